"""Time integration of the cell."""
