"""The cells that come with the package, and aged or edited copies of any cell."""
