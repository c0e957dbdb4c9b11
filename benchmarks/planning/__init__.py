"""The planner's quality, safety and speed. Run `python -m benchmarks.planning` from the repository."""
