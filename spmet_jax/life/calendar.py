"""A routine as arrays, which `jit`, `vmap` and `grad` can take."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from spmet_jax.charging.outcome import SOC_TOLERANCE
from spmet_jax.charging.request import Reserve
from spmet_jax.life.routine import WEEK, Routine, Season
from spmet_jax.physics.constants import Scalar
from spmet_jax.units import DAY, YEAR

_CHARGE_A_STEP = 0.005  # of the capacity, in use
_LEAST_STEPS = 8  # of one use
_REST_STEPS = 12  # short at first, while the cell relaxes
_PADDED_TO = 128  # steps, so that most routines share what is compiled


class KindOfDay(NamedTuple):
    """The days of the week that have the same uses, in one season."""

    season: Season
    weekdays: tuple[int, ...]  # Monday is 0

    @property
    def name(self) -> str:
        """Such as "winter, Mon Tue"; empty if all days are alike."""
        days = " ".join(WEEK[each] for each in self.weekdays) if len(self.weekdays) < 7 else ""
        return ", ".join(filter(None, [self.season.name, days]))


def kinds_of_day(routine: Routine) -> list[KindOfDay]:
    week = routine.week
    groups = dict.fromkeys(tuple(day for day in range(7) if week[day] == uses) for uses in week)
    return [KindOfDay(season, weekdays) for season in routine.year for weekdays in groups]


def kind_on(routine: Routine, day: int) -> int:
    """The kind of a day, counted from 0. That is a Monday, and the first of the first season."""
    month = (day * DAY / YEAR) % 1 * 12
    season = routine.year[np.searchsorted(np.cumsum([each.months for each in routine.year]), month, "right")]
    return [kind.season == season and day % 7 in kind.weekdays for kind in kinds_of_day(routine)].index(True)


class Calendar(eqx.Module):
    """The numbers of a `Routine`, as a pytree. Make one with `Calendar.of`, to differentiate by them.

    A routine has a *kind of day* for each season and each distinct day of the week. The arrays have one row
    for each kind, season by season.

    Attributes:
        frequency: The share of all days that is of each kind.
        temperature: The ambient temperature, in K.
        use: The share of the new cell's capacity that the day takes.
        window: The time from plugging in to the deadline, in s.
        target: The SOC at the deadline.
        reserve: A `Reserve`, whose time counts from plugging in. An SOC of 0 is none.
        durations, shares, outdoors: For each step from the deadline to the next plug-in: its length in s,
            its share of the use, and what it adds to the ambient temperature in K.
        in_use: For each of those steps, 1 or 0. Rests stretch to fill the day, if `window` changes.

    Example:
        >>> sj.Calendar.of(sj.Routine(target="90%")).use
        array([0.4])
    """

    frequency: Any
    temperature: Any
    use: Any
    window: Scalar
    target: Scalar
    reserve: Reserve
    durations: Any
    shares: Any
    outdoors: Any
    in_use: Any

    @classmethod
    def of(cls, routine: Routine, step: float | None = None) -> "Calendar":
        """The calendar of a routine. `step`, in s, sets a longest step for the time unplugged."""
        kinds = kinds_of_day(routine)
        steps = [_steps_away(routine, kind.weekdays[0], step) for kind in kinds]
        size = _PADDED_TO * math.ceil(max(each.shape[1] for each in steps) / _PADDED_TO)
        durations, used, in_use = np.stack([np.pad(s, ((0, 0), (0, size - s.shape[1]))) for s in steps], 1)
        use, seasons, early = used.sum(axis=1), [kind.season for kind in kinds], routine.reserve
        colder = np.array([(each.outdoors or each.temperature) - each.temperature for each in seasons])
        return cls(
            frequency=np.array([kind.season.months / 12 * len(kind.weekdays) / 7 for kind in kinds]),
            temperature=np.array([each.temperature for each in seasons]),
            use=use,
            window=routine.window,
            target=min(routine.target, 1 - SOC_TOLERANCE / 2),  # a voltage hold only approaches 100%
            reserve=Reserve(early.soc, (early.by - routine.plug_in) % DAY) if early else Reserve(0.0, 0.0),
            durations=durations,
            shares=used / np.where(use > 0, use, 1.0)[:, None],
            outdoors=in_use * colder[:, None],
            in_use=in_use,
        )

    def away(self, kind: Any) -> Any:
        """The lengths of that kind's steps while unplugged, which with the window make up a day."""
        durations, in_use = jnp.asarray(self.durations)[kind], jnp.asarray(self.in_use)[kind]
        using, resting = durations * in_use, durations * (1 - in_use)
        left = jnp.maximum(DAY - self.window - using.sum(), 0.0)
        return using + resting * (left / jnp.maximum(resting.sum(), 1e-3))


def _steps_away(routine: Routine, weekday: int, step: float | None) -> np.ndarray:
    """Three rows: each step's length, the share of the capacity that it takes, and whether it is in use."""
    parts = []
    for index, duration in enumerate(routine.away(weekday)[1]):
        if index % 2:
            use = routine.week[weekday][index // 2]
            wanted = duration / step if step else max(use.charge / _CHARGE_A_STEP, _LEAST_STEPS)
            each = math.ceil(wanted / len(use.profile) - 1e-6)
            used = np.repeat(use.charge * use.shares / each, each)
            parts.append([np.full(len(used), duration / len(used)), used, np.ones(len(used))])
        elif duration > 0:
            edges = np.linspace(0, 1, 1 + (math.ceil(duration / step) if step else _REST_STEPS))
            lengths = duration * np.diff(edges if step else edges**2)
            parts.append([lengths, 0 * lengths, 0 * lengths])
    return np.concatenate(parts, axis=1)
