"""The exported C against Python, on absurd readings, on an emulated Cortex-M4, and as an FMU."""
