"""A request met by any method, with the checks that were asked for."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

from spmet_jax.charging.arrival import Arrival
from spmet_jax.charging.baselines import Method
from spmet_jax.charging.request import MAX_DEADLINE, Request
from spmet_jax.errors import InputError
from spmet_jax.physics.state import State
from spmet_jax.planning.cell_setup import Setup, warn_of_doubts
from spmet_jax.planning.planner import Plan, charge_by
from spmet_jax.planning.robust import Robust, plan_robust
from spmet_jax.planning.verification import Verdict, plan_verified, verify

_MOST_DEADLINES = 5  # each replay in the DFN can widen the margins, and so lengthen the shortest


class Wishes(NamedTuple):
    method: str | Method
    weights: Mapping[str, float] | None
    verify: bool
    robust: bool
    fastest: bool


class Answer(NamedTuple):
    wishes: Wishes
    setup: Setup  # with the margins that the plan was made to
    start: State | Arrival
    request: Request  # with the deadline that was found, if it was to be the fastest
    plan: Plan
    verdict: Verdict | None = None
    replays: int = 0
    robust: Robust | None = None
    unreserved: Plan | None = None  # the same method's charge without the reserve, under the same margins

    @property
    def feasible(self) -> bool:
        return self.plan.feasible and (self.verdict is None or self.verdict.agrees)


def answer(wishes: Wishes, setup: Setup, start: State | Arrival, request: Request) -> Answer:
    if wishes.fastest and start.soc >= request.target_soc:
        raise InputError("--fastest has nothing to do: the start is not below the target.")
    found = _planned(wishes, setup, start, request)
    for _ in range(_MOST_DEADLINES if wishes.fastest else 0):
        # With no deadline that works, the longest shows how far the cell can come.
        deadline = min(found.plan.shortest_deadline, MAX_DEADLINE)
        if found.plan.feasible or found.request.deadline == deadline:
            break
        found = _planned(wishes, found.setup, start, dataclasses.replace(request, deadline=deadline))
    warn_of_doubts(found.setup.cell, found.plan, model=not wishes.verify)
    if request.reserve is None or not found.plan.feasible:
        return found
    free = dataclasses.replace(found.request, reserve=None)
    return found._replace(unreserved=_planned(wishes._replace(verify=False), found.setup, start, free).plan)


def _planned(wishes: Wishes, setup: Setup, start: State | Arrival, request: Request) -> Answer:
    if wishes.robust:
        robust = plan_robust(setup.planning_cell, start, request, weights=wishes.weights)
        found = Answer(wishes, setup, start, request, robust.plan, robust=robust)
        if not wishes.verify:
            return found
        verdict = verify(setup.cell, start, robust.plan.currents, robust.plan.dt, reserve=request.reserve)
        return found._replace(verdict=verdict, replays=1)
    if wishes.verify:
        checked = plan_verified(setup, start, request, weights=wishes.weights, method=wishes.method)
        return Answer(wishes, checked.setup, start, request, checked.plan, checked.verdict, checked.replays)
    plan = charge_by(wishes.method, setup.planning_cell, start, request, wishes.weights)
    return Answer(wishes, setup, start, request, plan)
