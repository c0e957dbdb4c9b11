"""The free profile: a wait, then a current whose logarithm is piecewise linear in the charge delivered.

Against charge, not time, the target is met by construction, and each limit stays with the same few
variables however long the wait: graphite's stages and the plating limit lie at fixed SOC.
"""

import functools
from dataclasses import dataclass

import numpy as np

from spmet_jax.charging.request import STEP, grid
from spmet_jax.planning.coarse import CHARGING_STEPS, Leg, Problem

_STEPS_A_SEGMENT = 4
# The objective is about 60, so these weights trade a few hundredths of a percent for a calmer current.
_SLOPE_WEIGHT = 0.002
_BEND_WEIGHT = 0.05

_BY_TIME = 0.35  # the share of knots that are spaced in time, or a hold up to 100% would get none
_DENSE = 32  # steps for each coarse one, when a curve is laid on the true steps


@dataclass(frozen=True)
class CurrentCurve:
    """A wait and a smooth current.

    The variables are the wait in `time_unit`s, then ln(current in A) at each knot.
    """

    problem: Problem
    time_unit: float  # s
    knots: np.ndarray  # shares of the charge
    ceiling: np.ndarray | None = None  # A at each knot, beside the cell's own limit

    @classmethod
    def suiting(cls, problem: Problem, fastest: np.ndarray) -> "CurrentCurve":
        """A curve whose knots and units suit the currents of the fastest charge."""
        even, crowded = _spacings(problem.steps // _STEPS_A_SEGMENT + 1)
        delivered = np.append(0.0, np.cumsum(fastest[fastest > 0], dtype=float))
        steps, shares = len(delivered) - 1, np.union1d(delivered / delivered[-1], crowded)
        elapsed = np.interp(shares, delivered / delivered[-1], np.linspace(0, 1, steps + 1))
        progress = (1 - _BY_TIME) * np.interp(shares, crowded, even) + _BY_TIME * elapsed
        return cls(
            problem, float(np.sqrt(STEP * steps * problem.deadline)), np.interp(even, progress, shares)
        )

    @property
    def legs(self) -> tuple[Leg, ...]:
        return (Leg(0, self.problem.steps, self.problem.deadline),)

    @property
    def bounds(self) -> np.ndarray:
        wait, currents = self.problem.variable_bounds(self.time_unit)
        bounds = np.array([wait, *[currents] * len(self.knots)])
        if self.ceiling is not None:
            bounds[1:, 1] = np.clip(np.log(self.ceiling), *currents)
        return bounds

    def steps(self, variables: np.ndarray) -> np.ndarray:
        dt = self._durations(variables, self.problem.steps)
        wait = variables[..., :1] * self.time_unit
        return np.concatenate(
            [wait, self.problem.charge * np.diff(self._edges(self.problem.steps)) / dt, dt], axis=-1
        )

    def roughness(self, variables: np.ndarray) -> np.ndarray:
        logs = variables[..., 1:]
        slopes, bends = np.diff(logs) ** 2 / np.diff(_spacings(len(self.knots))[1]), np.diff(logs, 2) ** 2
        # A leg has a share of the objective, and fewer knots, between which the same curve bends more.
        share = self.problem.steps / CHARGING_STEPS
        return share * (_SLOPE_WEIGHT * slopes.sum(axis=-1) + share**3 * _BEND_WEIGHT * bends.sum(axis=-1))

    def at_knots(self, currents: np.ndarray) -> np.ndarray:
        """Interpolate whole-step currents at the knots' shares of their charge."""
        currents = currents[currents > 0]
        delivered = (np.cumsum(currents) - currents / 2) / currents.sum()
        # The last step only makes up the charge, so its current says nothing.
        known = slice(max(len(currents) - 1, 1))
        return np.interp(self.knots, delivered[known], currents[known])

    def following(self, currents: np.ndarray, share: float = 1.0) -> np.ndarray:
        """The variables for that `share` of some whole-step currents, sped up if it would end too late."""
        variables = np.append(0.0, np.log(share * self.at_knots(currents)))
        spare = self.problem.deadline - self._durations(variables, self.problem.steps).sum()
        variables[0] = max(spare, 0.0) / self.time_unit
        variables[1:] += np.log1p(max(-spare, 0.0) / self.problem.deadline)
        return variables

    def snapped(self, variables: np.ndarray) -> np.ndarray:
        """The same shape, stretched to run from the start of a step to the deadline."""
        spare = self.problem.deadline - self._durations(variables, self.problem.steps).sum()
        wait = min(spare, variables[0] * self.time_unit) if spare > 0 else 0.0
        wait = STEP * np.floor(wait / STEP + 0.1)
        wait = min(wait, STEP * (len(grid(self.problem.deadline)) - 1))
        stretch = (self.problem.deadline - wait) / (self.problem.deadline - spare)
        return np.append(wait / self.time_unit, variables[1:] - np.log(stretch))

    def laid_out(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean current in each step to the deadline."""
        wait, dt = STEP * round(variables[0] * self.time_unit / STEP), grid(self.problem.deadline)
        dense = _DENSE * self.problem.steps
        elapsed = np.append(0.0, np.cumsum(self._durations(variables, dense)))
        times = wait + elapsed * (self.problem.deadline - wait) / elapsed[-1]
        delivered = np.interp(np.append(0.0, np.cumsum(dt)), times, self.problem.charge * self._edges(dense))
        return np.minimum(np.diff(delivered) / dt, float(self.problem.cell.limits.max_current)), dt

    def _edges(self, steps: int) -> np.ndarray:
        return np.interp(np.linspace(0, 1, steps + 1), _spacings(len(self.knots))[0], self.knots)

    def _durations(self, variables: np.ndarray, steps: int) -> np.ndarray:
        """Each step's duration, ∫ dq / I, to fourth order."""
        left, along = _places(steps, len(self.knots) - 1)
        logs = variables[..., 1 + left] + np.diff(variables[..., 1:])[..., left] * along
        pace = np.exp(-(logs[..., 1:] + logs[..., :-1]) / 2) * (1 + np.diff(logs) ** 2 / 24)
        return self.problem.charge * np.diff(self._edges(steps)) * pace


@functools.cache
def _spacings(knots: int) -> tuple[np.ndarray, np.ndarray]:
    """Shares of the charge: even ones, and ones that crowd at the ends, where the current changes fastest."""
    even = np.linspace(0, 1, knots)
    return even, even - 0.7 * np.sin(2 * np.pi * even) / (2 * np.pi)


@functools.cache
def _places(steps: int, segments: int) -> tuple[np.ndarray, np.ndarray]:
    """For each edge of that many steps, its segment and how far along it."""
    place = np.linspace(0, segments, steps + 1)
    left = np.minimum(place.astype(int), segments - 1)
    return left, place - left
