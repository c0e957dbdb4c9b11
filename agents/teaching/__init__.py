"""Supervised training of the observer and the timer, and the calibration of the margin."""
