"""The measurements behind docs/validation.md. The tests hold the same ones to their tolerances."""
