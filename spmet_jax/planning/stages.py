"""A charge as a rest and a few constant currents, which any cycler can run."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spmet_jax.charging.arrival import Arrival
from spmet_jax.charging.request import Request, Reserve, subdivided
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.planning.charge import Charge, run_charge
from spmet_jax.planning.coarse import CHARGING_STEPS, MOST_VARIABLES, Leg, Problem
from spmet_jax.planning.legs import InLegs, legs_of, optimise_in_legs
from spmet_jax.planning.planner import Plan, make_problem, plan
from spmet_jax.planning.possible_cells import PossibleCells

MOST_STAGES = (MOST_VARIABLES - 1) // 2
_USUAL_COUNTS = (5, 8, 12, MOST_STAGES)
_EVENNESS = 0.005  # weight of a penalty that keeps a stage from shrinking to nothing
_DIGITS = 5  # significant, of a current


class CurrentStep(NamedTuple):
    current: float  # A; zero is a rest
    duration: float  # s


def stages_of(charge: Charge) -> list[CurrentStep]:
    """The charge as constant-current stages, one for each run of equal currents."""
    firsts = np.append(0, np.flatnonzero(np.diff(charge.currents)) + 1)
    durations = np.add.reduceat(charge.dt, firsts)
    return [
        CurrentStep(float(current), round(float(duration), 3))
        for current, duration in zip(charge.currents[firsts], durations, strict=True)
    ]


def in_stages(
    cell: Cell,
    state: State | Arrival,
    request: Request,
    currents: np.ndarray,
    dt: np.ndarray,
    count: int | None = None,
    weights: Mapping[str, float] | None = None,
    robust_cells: int = 0,
) -> tuple[Plan, Charge | None]:
    """The free optimum for a charge's request, and the best rest and `count` currents that meet it, if any.

    Without a `count`, it is five, or more where the limits need it. A charge that already has no more than
    that, and keeps the limits, is returned as it is. With `robust_cells`, it must keep them in all those.
    A reserve may add a second rest.
    """
    # The target is read off the charge, so it may lie a little below a reserve that equals it.
    target = float(np.clip(request.target_soc, 0, 1))
    reserve = request.reserve and Reserve(
        min(float(request.reserve.soc), target), min(float(request.reserve.by), float(request.deadline))
    )
    problem = make_problem(cell, state, Request(request.deadline, target, reserve), weights)
    free = plan(problem.cell, problem.state, problem.request, weights=weights)
    counts = _USUAL_COUNTS if count is None else (count,)
    given = run_charge(problem.cell, problem.state, problem.request, currents, dt)
    cells = PossibleCells.like(problem.cell, state, robust_cells) if robust_cells else None
    is_safe = (given if cells is None else cells.judging(given)).feasible
    if is_safe and sum(stage.current > 0 for stage in stages_of(given)) <= counts[0]:
        return free, given
    if not (free.feasible and free.currents.any()):
        return free, free if free.feasible else None
    found = (
        _best_stages(problem, free, each) if cells is None else _robust_stages(problem, given, each, cells)
        for each in counts
    )
    return free, next(filter(None, found), None)


def _robust_stages(problem: Problem, given: Charge, count: int, cells: PossibleCells) -> Charge | None:
    """The best staged charge that is safe in all the cells.

    It tries the given charge's means, and stairs under the cells' fastest charge.
    """
    waits = not given.currents[0]  # and so has time to cool
    fastest = (cells.settled() if waits else cells).fastest(problem.charge)
    ceiling = np.asarray(fastest.currents, float) * (fastest.shortfall == 0)

    def tried(leg: Problem) -> tuple[Staircase, list[np.ndarray]]:
        shape = Staircase(leg, _share_of(count, leg), time_unit=leg.deadline)
        found = [shape.following(given, np.linspace(0, 1, shape.count + 1), blend) for blend in (0.0, 1.0)]
        # The last step only makes up the charge.
        if len(most := ceiling[leg.own_steps(ceiling)][:-1]) >= shape.count:
            spans = np.array_split(most, shape.count)
            lowest, parts = (np.array([of(span) for span in spans]) for of in (np.min, np.sum))
            needed = leg.charge * np.sum(parts / lowest) / parts.sum() / leg.deadline
            for share in (each for each in (0.98, 0.9, 0.75, needed) if needed <= each < 1):
                logs = np.log([*share * lowest, *parts / parts.mean()])
                found.append(np.append(1 - needed / share, logs))
        return shape, found

    whole, guesses = tried(problem)
    steps = [whole.laid_out(whole.snapped(each)) for each in guesses]
    if 0 < len(legs := legs_of(problem)) <= count:
        shapes, of_each = zip(*map(tried, legs), strict=True)
        both = InLegs(problem, *shapes)
        steps += [both.laid_out(both.snapped(np.concatenate(each))) for each in itertools.product(*of_each)]
    charges = (run_charge(problem.cell, problem.state, problem.request, *each) for each in steps)
    cheapest_first = sorted((each for each in charges if each.feasible), key=problem.cost)
    return next((each for each in cheapest_first if cells.judging(each).feasible), None)


def _best_stages(problem: Problem, free: Charge, count: int) -> Charge | None:
    def guess(late: bool, blend: float, leg: Problem) -> tuple[Staircase, np.ndarray]:
        charging = free.dt[leg.own_steps(free.currents, free.dt)].sum()
        shape = Staircase(leg, own := _share_of(count, leg), time_unit=math.sqrt(charging * leg.deadline))
        edges = np.append(0.0, np.linspace(1, 0.55, own)[::-1]) if late else np.linspace(0, 1, own + 1)
        return shape, shape.following(free, edges, blend)

    # Where the stages change matters most, and has several local optima.
    starts = itertools.product((False, True), (0.0, 0.5))
    found = (optimise_in_legs(problem, functools.partial(guess, *each), count) for each in starts)
    return min(filter(None, found), key=problem.cost, default=None)


def _share_of(count: int, leg: Problem) -> int:
    """The number of stages for one leg.

    Two legs halve the stages; the second, where plating binds, has any odd one.
    """
    if 2 * leg.steps > CHARGING_STEPS:
        return count
    return (count + (leg.charge_before > 0)) // 2


@dataclass(frozen=True)
class Staircase:
    """A wait and a few constant currents.

    The variables are the wait in `time_unit`s, each stage's ln(current in A), then each ln(charge).
    """

    problem: Problem
    count: int
    time_unit: float  # s

    @property
    def legs(self) -> tuple[Leg, ...]:
        return (Leg(0, self.problem.steps, self.problem.deadline),)

    @property
    def bounds(self) -> np.ndarray:
        wait, currents = self.problem.variable_bounds(self.time_unit)
        return np.array([wait, *[currents] * self.count, *[(-3.0, 3.0)] * self.count])

    def steps(self, variables: np.ndarray) -> np.ndarray:
        currents, durations = self._stages(variables)
        stage = np.arange(self.problem.steps) * self.count // self.problem.steps
        dt = durations[..., stage] / np.bincount(stage)[stage]
        return np.concatenate([variables[..., :1] * self.time_unit, currents[..., stage], dt], axis=-1)

    def roughness(self, variables: np.ndarray) -> np.ndarray:
        return _EVENNESS * np.sum(variables[..., -self.count :] ** 2, axis=-1)

    def following(self, free: Charge, edges: np.ndarray, blend: float) -> np.ndarray:
        """The variables for a charge's mean currents between `edges`.

        These are shares of its charge (`blend` 0) or of its time (1).
        """
        on = self.problem.own_steps(free.currents, free.dt)
        times, charges = (np.append(0.0, np.cumsum(each[on])) for each in (free.dt, free.dt * free.currents))
        progress = blend * times / times[-1] + (1 - blend) * charges / charges[-1]
        durations, parts = (np.diff(np.interp(edges, progress, each)) for each in (times, charges))
        wait = max(self.problem.deadline - times[-1], 0.0) / self.time_unit
        return np.concatenate([[wait], np.log(parts / durations), np.log(parts / parts.mean())])

    def snapped(self, variables: np.ndarray) -> np.ndarray:
        """Stages that begin on whole seconds, each with the charge that it had."""
        currents, durations = self._stages(variables)
        deadline, wait = self.problem.deadline, variables[0] * self.time_unit
        starts = (wait + np.cumsum(durations) - durations) * deadline / (wait + durations.sum())
        starts = np.round(starts) if durations.min() >= 2 else starts
        logs = np.log(currents * durations / np.diff(starts, append=deadline))
        return np.concatenate([starts[:1] / self.time_unit, logs, variables[-self.count :]])

    def laid_out(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        currents, durations = self._stages(variables)
        capped = np.minimum(
            currents, float(self.problem.cell.limits.max_current) * (1 - 10.0 ** (1 - _DIGITS))
        )
        rounded = [float(f"{current:.{_DIGITS}g}") for current in capped]
        return subdivided(np.append(0.0, rounded), np.append(variables[0] * self.time_unit, durations))

    def _stages(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        currents, parts = np.split(np.exp(variables[..., 1:]), 2, axis=-1)
        return currents, self.problem.charge * parts / parts.sum(axis=-1, keepdims=True) / currents
