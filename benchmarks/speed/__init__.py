"""The simulator's speed beside PyBaMM's. Run `python -m benchmarks.speed` from the repository.

- Physics. Both sides solve the same model, with core and can temperatures and SEI growth, from the same
  parameters and with PyBaMM's form of heat. Only ours also computes plating and checks the valid range.
- Error is measured on 32 of the cells, or one for each core in closed loop, against a converged PyBaMM. Ours
  runs in float32 and PyBaMM in float64.
- PyBaMM's configuration is the winner of a race among solvers, meshes and tolerances, held in each run. It
  has a thread for each core, averaged side reactions and no stop events, and returns only the voltage.
  `CasadiSolver` and `ScipySolver` take about ten times as long, so they are not in the race.
- Times are medians of rounds in which the contenders take turns, and a ratio is the median of the rounds'.
- Set-up is tracing and compiling without a cache, or building PyBaMM's model and solver.
- Memory is what XLA reserves for arguments, results and scratch, or the rise of PyBaMM's resident set during
  a run, which misses memory that the process reuses. Neither counts the libraries or the compiler.
- A mesh is named by the electrolyte's volumes in anode, separator and cathode, then a particle's unknowns.
"""
