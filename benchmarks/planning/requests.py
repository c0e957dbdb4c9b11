"""The requests that are planned."""

from typing import NamedTuple

import jax
import numpy as np

import spmet_jax as sj
from spmet_jax.planning.planner import fastest_for, make_problem
from spmet_jax.solver.arrays import on_device
from spmet_jax.units import ZERO_CELSIUS

LONGEST = 12 * 3600.0  # s


class Case(NamedTuple):
    cell: sj.Cell
    state: sj.State
    request: sj.Request


def standard(deadline: float) -> Case:
    """A fresh LG M50 at 25 °C, from 3.3 V to 80%."""
    cell = on_device(sj.load_cell("lgm50"))
    return Case(cell, on_device(sj.equilibrium(cell, voltage=3.3)), sj.Request(deadline))


def seeded(seed: int) -> Case:
    """An LG M50 at 5 to 40 °C, from 0 to 50% SOC to at least 15% more. Odd seeds have lost up to 20%.

    The deadline is 1 to 18 times the shortest, and at most 12 h. Half are under twice the shortest.
    """
    random, cell = np.random.default_rng(seed), on_device(sj.load_cell("lgm50"))
    if seed % 2:
        cell = on_device(sj.age(cell, sj.sample_ageing(cell, jax.random.key(seed), random.uniform(0.8, 1))))
    start, ambient = random.uniform(0, 0.5), ZERO_CELSIUS + random.uniform(5, 40)
    target = min(random.uniform(start + 0.15, 1.05), 1.0)
    state = on_device(sj.equilibrium(cell, soc=start, temperature=ambient))
    shortest = float(fastest_for(make_problem(cell, state, sj.Request(LONGEST, target))).finish)
    deadline = round(shortest * np.exp(random.uniform(0, 1.7) ** 2))
    return Case(cell, state, sj.Request(min(float(deadline), LONGEST), target))
