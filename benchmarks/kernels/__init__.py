"""What XLA compiles for a GPU, counted on a machine that has none."""
