"""Everyday units in SI. Unlike the physics, this loads without JAX, so that files are read at once."""

ZERO_CELSIUS = 273.15  # K
AMP_HOUR = 3600.0  # C
MILLIAMP_HOUR = 3.6  # C
HOUR = 3600.0  # s
DAY = 86400.0  # s
YEAR = 365.25 * DAY
