"""Plans over a range of deadlines, to show how much ageing a longer one saves."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spmet_jax.charging.arrival import Arrival
from spmet_jax.charging.fastest import shortest_deadline
from spmet_jax.charging.request import Request, Reserve, grid
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.planning.charge import run_charge
from spmet_jax.planning.planner import Plan, make_problem, plan

_HALF_HOUR = 1800.0  # s
_HALF_HOURS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40)  # by which to extend the shortest deadline


class SweepRow(NamedTuple):
    """One deadline of a `sweep`. A longer one has more time in which to age, which its losses allow for.

    Attributes:
        deadline: In s.
        plan: The `Plan` for it.
        loss_by_longest: The weighted loss if the cell then rests until the longest deadline, in C.
        half_hour_saves: What taking 30 min longer saves of that, in C; NaN in the last row.
    """

    deadline: float
    plan: Plan
    loss_by_longest: float
    half_hour_saves: float


def sweep(
    cell: Cell, state: State | Arrival, longest: Request, weights: Mapping[str, float] | None = None
) -> list[SweepRow]:
    """Plan for a range of deadlines, from the shortest that works through whole half hours.

    Args:
        cell: The `Cell`.
        state: The `State` or `Arrival` from which it starts.
        longest: The `Request` with the last deadline. An earlier deadline brings a reserve forward.
        weights: As in `plan`.

    Returns:
        A list of `SweepRow`, by rising deadline.

    Example:
        >>> [round(row.deadline / 3600, 1) for row in sj.sweep(cell, state, sj.Request(5400.0))]
        [0.6, 1.0, 1.5]
    """
    problem = make_problem(cell, state, longest, weights)
    cell, state, horizon = problem.cell, problem.state, float(longest.deadline)
    shortest = min(float(shortest_deadline(cell, state, problem.request.target_soc)), horizon)
    first = math.floor(shortest / _HALF_HOUR)
    between = (_HALF_HOUR * (first + count) for count in _HALF_HOURS)
    deadlines = sorted({each for each in (shortest, *between) if 0 < each < horizon} | {horizon})

    def by(deadline: float) -> Request:
        reserve = longest.reserve and Reserve(longest.reserve.soc, min(float(longest.reserve.by), deadline))
        return Request(deadline, longest.target_soc, reserve)

    plans = [plan(cell, state, by(each), weights=weights) for each in deadlines]

    def with_rest(one: Plan, deadline: float) -> float:
        rest = grid(horizon - deadline)
        currents, dt = np.pad(one.currents, (0, len(rest))), np.append(one.dt, rest)
        return problem.cost(run_charge(cell, state, longest, currents, dt))

    totals = [with_rest(*pair) for pair in zip(plans, deadlines, strict=True)]
    savings = np.append(-np.diff(totals) / np.diff(deadlines) * _HALF_HOUR, np.nan)
    return [SweepRow(*row) for row in zip(deadlines, plans, totals, savings.tolist(), strict=True)]
