"""Time to the same quality: our SAC beside SBX's. It needs the `bench` extra.

Both sides have two critics of 2 × 64, and the same number of updates, buffer, Huber loss, annealing and
returns over several steps. Quality is the mean cost of 40 charges, violations included, above the planner's.
A time is that from which a run stays within the level. Both sides spend most of their time in the same JAX
updates, so on a CPU little is gained by simulating inside the compiled loop.
"""
