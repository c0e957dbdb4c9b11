"""A learned charger as C99, and as an FMU round that C."""
