"""`Dissolution` in simulation, gradients, planning, fitting, training and life, with no edit to the package.

It writes into the folder that it is run from.
"""

import dataclasses
from pathlib import Path

import jax
import numpy as np
from dissolution import Dissolution

import spmet_jax as sj
from spmet_agents import load_config, load_policy, train

DAY = 86400.0
lgm50 = sj.load_cell("lgm50")


def with_dissolution(rate: float) -> sj.Cell:
    return dataclasses.replace(lgm50, mechanisms=lgm50.mechanisms | {"dissolution": Dissolution(rate)})


def lost_in_a_charge(rate: float) -> jax.Array:
    cell = with_dissolution(rate)
    return sj.simulate(cell, sj.equilibrium(cell, soc=0.2), np.full(720, 3.0)).lithium_loss["dissolution"][-1]


lost, slope = jax.jvp(lost_in_a_charge, (2e-9,), (2e-9,))
print(f"Simulated: {lost:.4f} C lost; it goes as the rate to the power {slope / lost:.2f}")

cell = with_dissolution(2e-9)
plan = sj.plan(cell, sj.equilibrium(cell, soc=0.2), sj.Request(3 * 3600.0), weights={"dissolution": 1.0})
losses = [each.outcome.lithium_loss["dissolution"] for each in (plan, plan.baselines["cc"])]
print(f"Planned: {losses[0] / losses[1]:.2f} of what CC loses")

# Storage tests of a cell that dissolves three times as fast stand in for measurements.
days, rows = np.array([0.0, 100.0, 300.0, 600.0]), ["Temperature [K],SOC,Time [days],Capacity [%]"]
for soc in (0.2, 0.6, 1.0):
    healths = sj.simulate_storage(with_dissolution(6e-9), soc, 308.15, DAY * days)
    rows += [f"308.15,{soc},{day},{100 * health}" for day, health in zip(days, healths, strict=True)]
Path("storage.csv").write_text("\n".join(rows), encoding="utf-8")
fitted = sj.fit_storage(cell, sj.read_storage("storage.csv"), parameters=["mechanisms.dissolution.rate"]).cell
sj.save_cell(fitted, "mine.json")
print(f"Fitted: rate {sj.load_cell('mine.json').mechanisms['dissolution'].rate:.1e}")

# As small as training gets. For a policy to use, change only the reward.
task = {"reward": {"mechanisms": {"sei": 1, "dissolution": 1}}, "safety_filter": False, "decisions": 8}
small = {"iterations": 2, "cells": 8, "updates": 10, "hidden": [8], "buffer": 1000}
run = train(load_config("quick", task=task, sac=small), "runs/dissolution", cell)
print(f"Trained: a policy for a cell with {', '.join(load_policy(run.path).cell.mechanisms)}")

life = sj.LifeStudy().run(cell, days=365, cells=2, only=["cc"], horizon=365)["cc"]
print(f"Aged: {life.lithium_loss['dissolution'].mean() / 3.6:.0f} mAh lost to it in a year")
