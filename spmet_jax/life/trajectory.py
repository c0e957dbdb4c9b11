"""One fleet's life under one method.

Choosing currents costs far more than living a day. So a life is cut into a few bands of health. A method
chooses its currents for the middle of a band, and `integration` ages every cell through it under them.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.wear import Wear, unworn
from spmet_jax.charging.request import STEP
from spmet_jax.errors import InputError
from spmet_jax.life.calendar import Calendar, kind_on
from spmet_jax.life.day import MOMENTS, Day, NightSteps, live
from spmet_jax.life.fleet import Member
from spmet_jax.life.integration import LONGEST_STEP, Age, Stretch, follow
from spmet_jax.life.living import mean_over_kinds
from spmet_jax.life.methods import Methods, WornFleet, fleet_with, merged, one_day
from spmet_jax.life.routine import END_OF_LIFE
from spmet_jax.physics.cell import Cell
from spmet_jax.solver.arrays import on_device, on_host
from spmet_jax.solver.batch import batched

_FIRST_DAYS = 4  # are all simulated, since a new film changes too much in a day to count as a rate
_FLOORS = np.array([0.98, 0.94, 0.9, 0.86, 0.83, END_OF_LIFE])  # so currents serve within 2 points of health
_TOLERANCE = 1e-2  # of a second-order estimate of each step's error, where the step is of third order
_CURVE_POWER = 0.7  # of time, in which capacity falls nearly in a straight line


@functools.partial(batched, in_axes=(None, None, None, 0, 0, 0, 0, 0, 0))
def _through_band(
    cell: Cell,
    calendar: Calendar,
    last_day: Any,
    member: Member,
    nights: NightSteps,
    wear: Wear,
    day: Any,
    floor: Any,
    step: Any,
) -> Stretch:
    def rate(age: Age) -> tuple[Wear, Any]:
        def of(each: tuple[Any, NightSteps]) -> tuple[Wear, Any]:
            done = live(cell, calendar, each[0], member, age, each[1])
            return done.wear, done.fault != 0

        kinds = jnp.arange(len(calendar.frequency))
        return mean_over_kinds(calendar.frequency, jax.lax.map(of, (kinds, nights)))

    return follow(
        cell, rate, wear, day, last_day, floor, first_step=step, tolerance=_TOLERANCE, with_curve=True
    )


class Trajectory:
    """Each cell has its own day, and stops at 80% health."""

    def __init__(self, methods: Methods, name: str, cell: Cell, members: Member) -> None:
        self._methods, self._name, cells = methods, name, len(members.use)
        self._kinds = range(len(methods.calendar.frequency))
        new = jax.tree.map(lambda leaf: np.zeros((cells, *leaf.shape)), jax.eval_shape(unworn, cell))
        self.wear, self.fleet = new, fleet_with(cell, members, new)
        self.day, self.ended = np.zeros(cells), np.zeros(cells, bool)
        self.faulted = np.zeros(cells, bool)  # on some day between those that were sampled
        self._memory = methods.first_memory(name, cells)
        self._points = [(self.day[:, None], np.ones((cells, 1)))]  # days and healths, by cell
        self._sampled: list[tuple[Day, np.ndarray]] = []
        self._missing = np.zeros((MOMENTS, cells))  # summed over the days
        self.simulated_days = 0

    def compilation(self) -> Callable[[], object]:
        """Trace the integration, and give the job that compiles it.

        That is the longest job. Threads trace only in turn, so this lets it begin before the others.
        """
        arguments = self._for_band([self._methods.steady(len(self.day))] * len(self._kinds), 1.0)
        _through_band.lower(*arguments)  # type: ignore[attr-defined]
        return functools.partial(_through_band, *arguments)

    def live_until(self, last: int, plain: bool, progress: Callable[[float], None]) -> None:
        """Go on to that day. `plain` takes no short cut."""
        while (today := int(self.day.max())) < (last if plain else min(last, _FIRST_DAYS)):
            if self.ended.all():
                return
            self._live_one_day(today, plain)
            progress(today / last * plain)
        while (going := ~self.ended & (self.day < last)).any():
            self._live_a_band(going, last)
            progress(min((1 - self.fleet.age.health.max()) / (1 - END_OF_LIFE), 1.0))

    def health_on(self, days: np.ndarray) -> np.ndarray:
        """By day and cell; NaN after a cell's end."""
        from scipy.interpolate import PchipInterpolator

        def curve(known: np.ndarray, health: np.ndarray) -> np.ndarray:
            known, first = np.unique(known, return_index=True)
            real = np.isfinite(known)
            through = PchipInterpolator(known[real] ** _CURVE_POWER, health[first][real], extrapolate=False)
            return through(days**_CURVE_POWER)

        known, healths = (np.concatenate(each, axis=1) for each in zip(*self._points, strict=True))
        return np.stack([curve(*each) for each in zip(known, healths, strict=True)], axis=1)

    def soc_missing(self) -> np.ndarray:
        """To the target, at each of the `MOMENTS` and by cell; the mean of all nights so far."""
        return self._missing / self.day

    def sampled_days(self) -> tuple[Day, np.ndarray]:
        """Each day that had currents of its own, along a first axis; and which cells were then in use."""
        return jax.tree.map(lambda *each: np.stack(each), *self._sampled)

    def _sample(
        self, fleet: WornFleet, kind: int, going: np.ndarray, plain: bool = False
    ) -> tuple[NightSteps, Day]:
        night, self._memory = self._methods.choose(self._name, fleet, kind, self._memory)
        calendar = Calendar.of(self._methods.routine, STEP) if plain else self._methods.calendar
        day = one_day(fleet, on_device(calendar), kind, night if plain else merged(night))
        self._sampled.append((day._replace(wear={}, arrival={}, soc_missing=None), going))
        self.simulated_days += 1
        return night, day

    def _live_one_day(self, today: int, plain: bool) -> None:
        going, kinds = ~self.ended, [kind_on(self._methods.routine, today)] if plain else self._kinds
        sampled = {kind: self._sample(self.fleet, kind, going, plain) for kind in kinds}
        added = self._mean({kind: day.wear for kind, (_, day) in sampled.items()})
        if not all(np.isfinite(leaf[going]).all() for leaf in jax.tree.leaves(added)):
            raise InputError(
                "A day's ageing is not finite. Check the cell's mechanisms and their parameters."
            )
        before, after = self.fleet.age.health, self._with(jax.tree.map(np.add, self.wear, added)).age.health
        # A cell that ends today takes only its share of the day.
        self.ended = self.ended | (after < END_OF_LIFE)
        share = np.where(self.ended, (before - END_OF_LIFE) / np.maximum(before - after, 1e-12), 1.0)
        wear = jax.tree.map(lambda old, new: old + (share * new.T).T, self.wear, added)
        self._move(going, wear, self.day + share)
        self._count_missing(sampled, going * share)

    def _live_a_band(self, going: np.ndarray, last: int) -> None:
        fade, floor = self._band()
        # A cell that has hardly aged does not show how it will.
        ahead = np.where(going & (fade > 0.01), (1 + (1 - floor) / np.maximum(fade, 0.01)) / 2, 1.0)
        middle = self._with(jax.tree.map(lambda each: (ahead * each.T).T, self.wear))
        sampled = {kind: self._sample(middle, kind, going) for kind in self._kinds}
        nights = [merged(night) for night, _ in sampled.values()]
        if len({each.dt.shape for each in nights}) > 1:
            nights = [night for night, _ in sampled.values()]
        stretch = on_host(_through_band(*self._for_band(nights, last)))
        if (going & (stretch.failed | ~(stretch.day > self.day))).any():
            raise InputError(
                "The ageing cannot be followed. Check the cell's mechanisms and their parameters."
            )
        self.simulated_days += int(stretch.simulated[going].max()) * len(self._kinds)
        self.ended = self.ended | (going & stretch.reached & (floor == END_OF_LIFE))
        self.faulted |= going & stretch.faulted
        days, healths = stretch.curve
        inside = going[:, None] & (days < 0.98 * stretch.day[:, None])
        self._points.append((np.where(inside, days, np.inf), healths))
        began = self.day
        self._move(going, stretch.wear, stretch.day)
        self.ended = self.ended | (self.fleet.age.health <= END_OF_LIFE)
        self._count_missing(sampled, self.day - began)

    def _band(self) -> tuple[np.ndarray, np.ndarray]:
        """For each cell, the share of capacity that it has lost, and the health at which its band ends."""
        health = self.fleet.age.health
        below = np.searchsorted(-_FLOORS, -(health - 0.002))
        return np.maximum(1 - health, 0), _FLOORS[np.minimum(below, len(_FLOORS) - 1)]

    def _for_band(self, nights: list[NightSteps], last: float) -> tuple[Any, ...]:
        going, (fade, floor) = ~self.ended & (self.day < last), self._band()
        step = np.minimum(1.6 * np.log((1 - floor) / np.maximum(fade, 1e-3)), LONGEST_STEP)
        # A cell that has ended is given a moment to live, so that it holds up no other.
        step, day, floor = np.where(going, [step, self.day, floor], [[0.1], [0.99 * last], [-1.0]])
        by_kind = jax.tree.map(lambda *each: np.stack(each, axis=1), *nights)
        arguments = self._methods.calendar, last, self.fleet.members, by_kind, self.wear, day, floor, step
        return self.fleet.cell, *on_device(arguments)

    def _mean(self, by_kind: dict[int, Any]) -> Any:
        frequency = np.asarray(self._methods.calendar.frequency, float)[list(by_kind)]
        stacked = jax.tree.map(lambda *each: np.stack(each), *by_kind.values())
        return mean_over_kinds(frequency / frequency.sum(), stacked)

    def _count_missing(self, sampled: dict[int, tuple[NightSteps, Day]], days: np.ndarray) -> None:
        self._missing += days * self._mean({kind: day.soc_missing.T for kind, (_, day) in sampled.items()})

    def _with(self, wear: Wear) -> WornFleet:
        return fleet_with(self.fleet.cell, self.fleet.members, wear)

    def _move(self, going: np.ndarray, wear: Wear, day: np.ndarray) -> None:
        # In float64, where a day's share does not vanish into the total.
        self.wear = jax.tree.map(lambda new, old: np.where(going, new.T, old.T).T, wear, self.wear)
        self.day, self.fleet = np.where(going, day, self.day), self._with(self.wear)
        self._points.append((np.where(going, self.day, np.inf)[:, None], self.fleet.age.health[:, None]))
