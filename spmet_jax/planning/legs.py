"""A charge around a reserve: one leg to the reserve, and one from there to the target.

Where the best charge without the reserve misses it, the best with it reaches it just in time. So each leg has
a fixed time and a fixed charge, like a whole request. They are optimised together, since the first leaves the
cell warm and unrested for the second.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spmet_jax.charging.outcome import SOC_TOLERANCE
from spmet_jax.charging.request import STEP, Request, grid
from spmet_jax.planning.charge import Charge, judged
from spmet_jax.planning.coarse import CHARGING_STEPS, Leg, Problem, rest_shares
from spmet_jax.planning.current_curve import CurrentCurve
from spmet_jax.planning.refine import GridShape, optimise

_PAUSE = rest_shares(8)


def without_reserve(problem: Problem) -> Problem:
    return dataclasses.replace(problem, request=dataclasses.replace(problem.request, reserve=None))


def legs_of(problem: Problem) -> list[Problem]:
    """Split a problem at its reserve into two legs.

    There is one if the reserve is the target itself, and none if it leaves nothing to divide.
    """
    if (reserve := problem.request.reserve) is None:
        return []
    split, charge = STEP * (float(reserve.by) // STEP), float(reserve.soc - problem.state.soc)
    charge *= (capacity := float(problem.state.origin.capacity))
    if charge <= SOC_TOLERANCE * capacity or not 0 < split < problem.deadline:
        return []
    steps = CHARGING_STEPS - len(_PAUSE)
    first = dataclasses.replace(problem, request=Request(split, reserve.soc), steps=steps)
    if problem.charge - charge < SOC_TOLERANCE / 2 * capacity:
        return [first]
    return [
        dataclasses.replace(first, charge=charge, steps=steps // 2),
        dataclasses.replace(
            problem,
            request=Request(problem.deadline - split, problem.request.target_soc),
            charge=problem.charge - charge,
            charge_before=charge,
            steps=steps // 2,
        ),
    ]


def best_curve(
    problem: Problem, fastest: np.ndarray, share: float, ceiling: float | None = None
) -> Charge | None:
    """The best smooth charge, from a start at `share` of the fastest's current, and under `ceiling` of it."""

    def guess(leg: Problem) -> tuple[GridShape, np.ndarray]:
        guide = fastest[leg.own_steps(fastest)]
        shape = CurrentCurve.suiting(leg, guide)
        if ceiling is not None:
            shape = dataclasses.replace(shape, ceiling=ceiling * shape.at_knots(guide))
        return shape, shape.following(guide, share)

    return optimise_in_legs(problem, guess)


def optimise_in_legs(
    problem: Problem, guess: Callable[[Problem], tuple[GridShape, np.ndarray]], most_legs: int = 2
) -> Charge | None:
    """`optimise` in one piece if that meets the reserve, else in legs. `guess` gives a shape and a start."""
    whole = without_reserve(problem)
    charge = optimise(whole, *guess(whole))
    if charge is None or problem.request.reserve is None:
        return charge
    if (charge := judged(problem.cell, problem.request, charge.currents, charge.dt, charge.trace)).feasible:
        return charge
    if not 0 < len(legs := legs_of(problem)) <= most_legs:
        return None
    shapes, starts = zip(*map(guess, legs), strict=True)
    return optimise(problem, InLegs(problem, *shapes), np.concatenate(starts))


@dataclass(frozen=True)
class InLegs:
    """A charge in two legs.

    The variables are those of the first leg, then those of the second. Without a second, the cell rests.
    """

    problem: Problem
    first: GridShape
    second: GridShape | None = None

    @property
    def legs(self) -> tuple[Leg, ...]:
        if self.second is None:
            return self.first.legs
        return *self.first.legs, Leg(len(self.first.bounds), CHARGING_STEPS, self._time_left)

    @property
    def bounds(self) -> np.ndarray:
        return np.concatenate([shape.bounds for shape in (self.first, self.second) if shape])

    def steps(self, variables: np.ndarray) -> np.ndarray:
        each = [shape.steps(own) for shape, own in self._parts(variables)]
        if self.second is None:
            each.append(np.full_like(variables[..., :1], self._time_left))
        (wait, early, early_dt), (pause, late, late_dt) = (
            np.split(steps, (1, 1 + steps.shape[-1] // 2), axis=-1) for steps in each
        )
        pause = pause * _PAUSE
        return np.concatenate([wait, early, 0 * pause, late, early_dt, pause, late_dt], axis=-1)

    def roughness(self, variables: np.ndarray) -> np.ndarray:
        return np.sum([shape.roughness(own) for shape, own in self._parts(variables)], axis=0)

    def snapped(self, variables: np.ndarray) -> np.ndarray:
        return np.concatenate([shape.snapped(own) for shape, own in self._parts(variables)])

    def laid_out(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        each = [shape.laid_out(own) for shape, own in self._parts(variables)]
        if self.second is None:
            each.append((0 * (rest := grid(self._time_left)), rest))
        currents, dt = map(np.concatenate, zip(*each, strict=True))
        return currents, dt

    @property
    def _time_left(self) -> float:
        return self.problem.deadline - self.first.legs[0].duration

    def _parts(self, variables: np.ndarray) -> list[tuple[GridShape, np.ndarray]]:
        parts = np.split(variables, [len(self.first.bounds)], axis=-1)
        return [(shape, own) for shape, own in zip((self.first, self.second), parts, strict=True) if shape]
