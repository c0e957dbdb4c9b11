"""The learners: SAC with hindsight relabelling, and training by gradients through the cell."""
