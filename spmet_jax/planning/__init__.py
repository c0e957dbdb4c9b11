"""The charge that ages a cell least, found with the simulator's gradients."""
