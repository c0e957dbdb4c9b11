"""A fleet's wear from day to day, without simulating most of the days.

One simulated day gives the wear's rate of change. An adaptive Runge–Kutta method integrates that over the
logarithm of time, in which both a film's √t and a steady loss are smooth.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from spmet_jax.cells.wear import Wear, negligible
from spmet_jax.errors import InputError
from spmet_jax.life.day import Day, Days, Member, Schedule
from spmet_jax.life.routine import END_OF_LIFE
from spmet_jax.physics.cell import Cell

_FIRST_DAYS = 4  # are all simulated, since a new film changes too much in a day to count as a rate
_SIMILAR_HEALTH = 0.02
_RELATIVE_TOLERANCE = 1e-3
_LONGEST_LEAP = math.log(6)  # in the logarithm of time
_FROZEN = 0.7  # health at which a cell, long past its end, stops ageing so that it stays within the model


class _Choice(NamedTuple):
    """A method's currents for the fleet at some health, and the day that they gave."""

    health: np.ndarray
    currents: Schedule | None  # None in a plain run, which uses none twice
    day: Day


class Trajectory:
    """One fleet of new cells under one method."""

    def __init__(self, days: Days, method: str, cell: Cell, members: Member, unworn: Wear) -> None:
        self._days, self._method, self.cell, self._members, self._unworn = (
            days,
            method,
            cell,
            members,
            unworn,
        )
        self._negligible = negligible(cell, unworn)
        self._in_use = np.ones(len(members.use), bool)  # above 80%, on the day last simulated
        self._choices: list[_Choice] = []
        self.simulated_days = 0

    def health(self, wear: Wear) -> np.ndarray:
        return np.asarray(self._days.health(self.cell, wear), float)

    def sampled_days(self) -> tuple[Day, np.ndarray]:
        """Each day that had currents of its own, along a first axis; and which cells were still in use."""
        days, healths = jax.tree.map(
            lambda *each: np.stack(each), *((c.day, c.health) for c in self._choices)
        )
        return days, healths >= END_OF_LIFE

    def follow(self, days: np.ndarray, plain_days: int = 0) -> Iterator[Wear]:
        """The wear after each of `days`, whole numbers from 0 up. The `plain_days` take no short cut."""
        wear, wanted, whole_days = _flat(self._unworn), set(days.tolist()), max(plain_days, _FIRST_DAYS)
        yield self._tree(wear)
        for day in range(1, min(whole_days, int(days[-1])) + 1):
            wear = wear + self._rate(wear, plain=day <= plain_days)
            if not np.isfinite(wear).all():
                raise InputError(
                    "A day's ageing is not finite. Check the cell's mechanisms and their parameters."
                )
            if day in wanted:
                yield self._tree(wear)
        if (later := days[days > whole_days]).size:
            yield from self._leap(wear, whole_days, later)

    def _leap(self, wear: np.ndarray, start: int, days: np.ndarray) -> Iterator[Wear]:
        from scipy.integrate import RK45

        def slope(log_day: float, wear: np.ndarray) -> np.ndarray:
            # A trial far from any real cell has no finite rate, and the solver then shortens its step.
            return math.exp(log_day) * self._rate(wear) if np.isfinite(wear).all() else wear * np.nan

        first, last = np.log([start, days[-1]])
        solver = RK45(
            slope,
            first,
            wear,
            last,
            rtol=_RELATIVE_TOLERANCE,
            atol=self._tolerances(),
            max_step=_LONGEST_LEAP,
            first_step=min(_LONGEST_LEAP, last - first),
        )
        for log_day in np.log(days):
            while solver.t < log_day:
                self._take_step(solver)
            yield self._tree(solver.dense_output()(log_day))

    def _take_step(self, solver: Any) -> None:
        """A trial that is rejected can lie far from any real cell, so what was chosen there is forgotten."""
        known, before = len(self._choices), self.health(self._tree(solver.y))
        if failure := solver.step():
            raise InputError(f"The ageing cannot be followed. {failure} Check the cell's mechanisms.")
        after = self.health(self._tree(solver.y))
        self._in_use = after >= END_OF_LIFE
        solver.atol = self._tolerances()

        def was_passed(choice: _Choice) -> bool:
            beyond = np.maximum(choice.health - before, after - choice.health)
            return np.max(beyond, where=choice.health >= END_OF_LIFE, initial=0) <= _SIMILAR_HEALTH / 2

        self._choices[known:] = filter(was_passed, self._choices[known:])

    def _day(self, wear: Wear, health: np.ndarray, plain: bool) -> Day:
        """Choosing currents costs far more than a day, so those chosen at about this health serve again."""

        def gap(choice: _Choice) -> float:
            return np.max(np.abs(health - choice.health), where=self._in_use, initial=0)

        fleet = self.cell, self._members, wear
        nearest = min((each for each in self._choices if each.currents is not None), key=gap, default=None)
        if not plain and nearest and nearest.currents is not None and gap(nearest) <= _SIMILAR_HEALTH:
            day = self._days.live(*fleet, nearest.currents)
            if not day.fault[self._in_use].any():
                return day
        currents = self._days.choose(self._method, *fleet)
        day = self._days.live(*fleet, currents, plain)
        self._choices.append(_Choice(health, None if plain else currents, day))
        return day

    def _rate(self, flat: np.ndarray, plain: bool = False) -> np.ndarray:
        wear = self._tree(flat)
        health = self.health(wear)
        self._in_use = health >= END_OF_LIFE
        day = self._day(wear, health, plain)
        self.simulated_days += 1
        rates = _flat(jax.tree.map(lambda rate: np.where(health > _FROZEN, rate.T, 0.0).T, day.wear))
        return np.where(np.isfinite(rates), rates, np.nan)

    def _tolerances(self) -> np.ndarray:
        """A cell past its end no longer holds the others to short steps."""

        def for_fleet(small: Any, leaf: np.ndarray) -> np.ndarray:
            return np.broadcast_to(np.where(self._in_use, small, np.inf), leaf.T.shape).T

        return _flat(jax.tree.map(for_fleet, self._negligible, self._unworn))

    def _tree(self, flat: np.ndarray) -> Wear:
        leaves, structure = jax.tree.flatten(self._unworn)
        parts = np.split(flat, np.cumsum([leaf.size for leaf in leaves])[:-1])
        return jax.tree.unflatten(structure, map(np.reshape, parts, map(np.shape, leaves)))


def _flat(wear: Wear) -> np.ndarray:
    """In float64, where a day's share does not vanish into the total."""
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(wear)], dtype=float)
