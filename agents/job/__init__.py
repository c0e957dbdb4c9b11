"""A training job: its folder, its checkpoints, its devices and its loop."""
