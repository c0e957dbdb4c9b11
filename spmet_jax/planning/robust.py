"""A plan that keeps the limits in every one of the cells that its cell might be.

The fastest charge that is safe in all of them gives the most current at each SOC. The planner optimises for
the cell itself, under that ceiling. Its charge is run in all, and the ceiling lowered until none is harmed.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from spmet_jax.charging.arrival import Arrival
from spmet_jax.charging.fastest import MOST_STEPS
from spmet_jax.charging.limits import Margins, scaled
from spmet_jax.charging.request import STEP, Request
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.planning.charge import Charge, run_charge
from spmet_jax.planning.coarse import UPPER_LIMITS, Problem
from spmet_jax.planning.legs import best_curve
from spmet_jax.planning.planner import Plan, earliest_reserve, make_problem, plan, reserve_in_time
from spmet_jax.planning.possible_cells import PossibleCells

_CEILINGS = (0.99, 0.96, 0.9, 0.8, 0.65)  # shares of the fastest charge's current


class Robust(NamedTuple):
    """The result of `plan_robust`.

    Attributes:
        plan: The `Plan`, as it runs in the cell itself. Its `shortest_deadline` is the shortest that is safe
            in all the cells, and its baselines have the least margins over them all.
        usual: That of `plan`, for the cell alone.
        margins: The least of each of the `Margins`, over all the cells.
    """

    plan: Plan
    usual: Plan
    margins: Margins

    @property
    def extra_time(self) -> float:
        """By how much the shortest deadline has grown, in s."""
        return self.plan.shortest_deadline - self.usual.shortest_deadline


def plan_robust(
    cell: Cell,
    state: State | Arrival,
    request: Request,
    *,
    weights: Mapping[str, float] | None = None,
    cells: int = 512,
    seed: int = 0,
) -> Robust:
    """Plan a charge that keeps the limits over the fit's uncertainty and the spread as made.

    The cells are drawn by `sample_cell`. All start at the same SOC, and get the same currents, so one that
    holds less ends fuller. Where the capacity is uncertain, a target near 100% is out of reach.

    Args:
        cell: The `Cell`, with the limits to keep.
        state: A `State` from `equilibrium`, or an `Arrival`.
        request: The `Request`. Its target and any reserve are those of the cell itself.
        weights: As in `plan`.
        cells: How many to draw, up to 4,096. With fewer, more of the cells not drawn would pass a limit.
        seed: For the draws.

    Returns:
        The plan and what it costs, as `Robust`.

    Example:
        >>> robust = sj.plan_robust(cell, state, sj.Request(10800.0))  # doctest: +SKIP
        >>> minutes = robust.extra_time / 60  # doctest: +SKIP
    """
    problem = make_problem(cell, state, request, weights)
    fleet = PossibleCells.like(problem.cell, state, cells, seed)
    state = problem.state
    usual, fastest = plan(cell, state, request, weights=weights), fleet.fastest(problem.charge)
    baselines = {name: fleet.judging(each) for name, each in usual.baselines.items()}
    shortest = math.inf if fastest.shortfall > 0 else float(fastest.finish)
    currents = np.asarray(fastest.currents, float)
    at_once, best = run_charge(cell, state, request, currents), None
    if shortest <= problem.deadline and reserve_in_time(problem, fastest):
        safe = [usual.baselines[name] for name, each in baselines.items() if each.feasible]
        # A cell that waits forgets how it arrived, so a late charge has the ceiling of a settled cell.
        late = [] if fleet.is_settled else [fleet.settled().fastest(problem.charge)]
        for guide in (fastest, *(each for each in late if each.shortfall == 0)):
            candidates = _candidates(problem, usual, np.asarray(guide.currents, float), at_once)
            safe += itertools.islice((each for each in candidates if fleet.judging(each).feasible), 1)
        best = min(safe, key=problem.cost, default=None)
    binding = None
    if best is None:
        least = scaled(fleet.least_margins(currents, np.full(MOST_STEPS, STEP)))
        binding = min((*UPPER_LIMITS, "max_current"), key=least._asdict().__getitem__)
        binding = usual.binding_limit if math.isinf(usual.shortest_deadline) else binding
    result = dataclasses.replace(
        usual,
        **{field.name: getattr(best or at_once, field.name) for field in dataclasses.fields(Charge)},
        shortest_deadline=max(shortest, usual.shortest_deadline),
        reachable_soc=float(at_once.outcome.final_soc),
        binding_limit=binding,
        baselines=baselines,
        robust_cells=int(cells),
        earliest_reserve=earliest_reserve(problem, fastest),
    )
    return Robust(result, usual, fleet.least_margins(result.currents, result.dt))


def _candidates(problem: Problem, usual: Plan, fastest: np.ndarray, at_once: Charge) -> Iterator[Charge]:
    """Yield candidate charges, from the best to the most cautious."""
    yield usual
    if fastest.any():
        steps = int(np.count_nonzero(fastest))
        for share in (each for each in _CEILINGS if steps * STEP / each < problem.deadline):
            if charge := best_curve(problem, fastest, 0.9 * share, ceiling=share):
                yield charge
        spare = max(int(problem.deadline // STEP) - steps, 0)
        yield run_charge(problem.cell, problem.state, problem.request, np.roll(fastest, spare))
    yield at_once
