"""The model against measurements: replaying logs, and calibrating a cell to them."""
