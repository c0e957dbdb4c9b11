"""`Circuit` in simulation, planning and training, with no edit to the package.

It writes into the folder that it is run from.
"""

import numpy as np
from circuit import Circuit

import spmet_jax as sj
from spmet_agents import load_config, load_policy, train

cell = sj.load_cell("lgm50", model=Circuit())
state = sj.equilibrium(cell, soc=0.2)

trace = sj.simulate(cell, state, np.full(360, 5.0))
print(f"Simulated: {trace.voltage[-1]:.3f} V at {trace.soc[-1]:.0%}")

plan = sj.plan(cell, state, sj.Request(3 * 3600.0))
print(f"Planned: {plan.outcome.sei_loss / plan.baselines['cc'].outcome.sei_loss:.2f} of CC's SEI")

# As small as training gets.
small = {"iterations": 2, "cells": 8, "updates": 10, "hidden": [8], "buffer": 1000}
run = train(load_config("quick", task={"decisions": 8}, sac=small), "runs/circuit", cell)
print(f"Trained: a policy for {load_policy(run.path, model=Circuit()).cell.model}")
