"""The model against cells that were charged fast: the onset of plating, and the A123's pulses and lives."""
