"""Where one charge plates, and where it is slower than it need be."""

from typing import NamedTuple

import numpy as np

from spmet_jax.charging.limits import plating_potential
from spmet_jax.charging.request import STEP
from spmet_jax.planning.charge import Charge
from spmet_jax.planning.coarse import Problem
from spmet_jax.planning.planner import fastest_for


class Band(NamedTuple):
    """A part of a charge, up to the next tenth of SOC."""

    from_soc: float
    to_soc: float
    time: float  # s
    least_time: float  # that of the fastest charge within the limits; NaN where that does not get so far
    anode_potential: float  # V, the least


def bands(problem: Problem, charge: Charge) -> list[Band]:
    state, fastest = problem.state, np.asarray(fastest_for(problem).currents, float)
    start, held = float(state.soc), float(state.origin.capacity)
    flowed = np.asarray(charge.trace.onset.current) * charge.dt
    own, least = (start + np.append(0, np.cumsum(each)) / held for each in (flowed, STEP * fastest))
    if own[-1] < start + 1e-3:
        return []
    tenths = np.arange(1, 10) / 10
    edges = np.array([start, *tenths[(start + 0.01 < tenths) & (tenths < own[-1] - 0.01)], own[-1]])
    reached = np.maximum(edges - 1e-4, start)  # so that the rest after a charge is not counted
    time = np.diff(np.interp(reached, own, np.append(0, np.cumsum(charge.dt))))
    least_time = np.diff(np.interp(reached, least, STEP * np.arange(len(least)), right=np.nan))
    limits, trace = problem.cell.limits, charge.trace
    potential = np.minimum(plating_potential(limits, trace), plating_potential(limits, trace.onset))
    return [
        Band(low, high, took, needed, float(potential[(own[1:] > low) & (own[:-1] < high)].min()))
        for low, high, took, needed in zip(edges[:-1], edges[1:], time, least_time, strict=True)
    ]
