"""The simulator's speed beside PyBaMM's. Run `python -m benchmarks.speed` from the repository."""
