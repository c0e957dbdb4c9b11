"""Logs and tests of real cells, as arrays in SI units."""
