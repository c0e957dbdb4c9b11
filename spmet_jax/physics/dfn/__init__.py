"""The Doyle-Fuller-Newman model."""
