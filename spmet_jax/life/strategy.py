"""A way to charge, as numbers that can be optimised."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.life.calendar import Calendar
from spmet_jax.life.day import NightSteps
from spmet_jax.life.routine import END_OF_LIFE
from spmet_jax.physics.constants import Scalar

_STEPS = 120  # at least, in which a night is simulated


class Strategy(eqx.Module):
    """How to charge each night: a few periods in a row from plug-in to the deadline, each at one current.

    It is a pytree, so `lifetime` can be differentiated by it. A period with no charge is a wait. The
    currents follow from the charge that the day took. Where the routine has a reserve that the periods
    would miss, what it lacks is moved into a steady current before it.

    Attributes:
        durations: Each period's share of the time on the charger. The shape is (periods,), or (ages,
            periods) to change with health, or (kinds of day, ages, periods) to change with the season or
            the weekday too. The ages are evenly spaced from new to 80% health, and interpolated.
        charges: Each period's share of the charge, in the same form. Both are scaled to add up to 1.
        target: The SOC to charge to, as one number or one for each age; None for the routine's.

    Example:
        >>> sj.Strategy.constant(start=0.75).durations.tolist()
        [0.75, 0.25, 0.0]
    """

    durations: Any
    charges: Any
    target: Any = None

    @classmethod
    def constant(cls, start: Scalar = 0.0, end: Scalar = 1.0) -> "Strategy":
        """One current, from `start` to `end`. Both are shares of the time on the charger, from 0 to 1."""
        if not any(isinstance(each, jax.core.Tracer) for each in (start, end)) and not 0 <= start < end <= 1:
            raise InputError(
                f"start={start} and end={end} must be shares of the night, with 0 ≤ start < end ≤ 1."
            )
        return cls(jnp.stack([start, end - start, 1.0 - end]), jnp.array([0.0, 1.0, 0.0]))

    def check(self, calendar: Calendar) -> None:
        """Refuse one that does not fit that routine, as far as the values are known."""
        shapes, kinds = [np.shape(self.durations), np.shape(self.charges)], len(calendar.frequency)
        if any(not 1 <= len(each) <= 3 or each[-1] != shapes[0][-1] or 0 in each for each in shapes):
            raise InputError(
                f"A strategy's durations and charges have shapes {shapes}. Give both the periods."
            )
        if any(len(each) == 3 and each[0] not in (1, kinds) for each in shapes):
            raise InputError(f"The strategy has shapes {shapes}, but the routine has {kinds} kind(s) of day.")
        if len({each[-2] for each in shapes if len(each) > 1} - {1}) > 1 or np.ndim(self.target) > 1:
            raise InputError(
                f"The strategy has shapes {shapes}. Give both the same ages, and a target for each."
            )
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((self, calendar))):
            return
        durations, charges = np.asarray(self.durations, float), np.asarray(self.charges, float)
        if not all(
            np.all((each >= 0) & (each < np.inf)) and each.sum(-1).all() for each in (durations, charges)
        ):
            raise InputError("A strategy's durations and charges must be finite, 0 or more, and not all 0.")
        if np.any((durations == 0) & (charges > 0)):
            raise InputError("A period of the strategy has charge but no time. Lengthen it.")
        if self.target is not None:
            target = np.atleast_1d(self.target)
            healths = ages(len(target)) if len(target) > 1 else END_OF_LIFE
            least = np.maximum(np.max(calendar.use) / healths, calendar.reserve.soc)
            if not np.all((target >= least - 1e-6) & (target <= 1)):
                raise InputError(
                    f"The strategy's target is {self.target}. Give an SOC of at most 1 that covers the day's "
                    f"use and any reserve: at 80% health, at least {np.max(least):.2f}."
                )

    def periods(self, calendar: Calendar, kind: Any, health: Scalar) -> NightSteps:
        """The night for that kind of day and health, a step a period. One is cut at the reserve's time."""

        def chosen(values: Any) -> jax.Array:
            table = jnp.array(values, float, ndmin=3)
            shares = table[jnp.minimum(kind, len(table) - 1)]
            return _at_health(shares / shares.sum(axis=-1, keepdims=True), health)

        target = (
            calendar.target
            if self.target is None
            else _at_health(jnp.atleast_1d(jnp.asarray(self.target)), health)
        )
        whole = NightSteps(chosen(self.charges), calendar.window * chosen(self.durations), target)
        return _cut(whole, calendar.reserve.by)

    def schedule(self, calendar: Calendar, kind: Any, health: Scalar) -> NightSteps:
        """The same in steps that are short enough to simulate."""
        shares, dt, target = self.periods(calendar, kind, health)
        each = math.ceil(_STEPS / len(dt))
        return NightSteps(jnp.repeat(shares / each, each), jnp.repeat(dt / each, each), target)


def ages(count: int) -> np.ndarray:
    """The healths at which a strategy with that many ages is given."""
    return np.linspace(1.0, END_OF_LIFE, count)


def _cut(schedule: NightSteps, time: Scalar) -> NightSteps:
    shares, dt, target = schedule
    ends, places = jnp.cumsum(dt), jnp.arange(len(dt) + 1)
    at = jnp.minimum(jnp.sum(ends < time), len(dt) - 1)
    after = jnp.clip((ends[at] - time) / jnp.maximum(dt[at], 1e-3), 0.0, 1.0)
    part = jnp.select([places == at, places == at + 1], [1 - after, after], 1.0)
    source = places - (places > at)
    return NightSteps(part * shares[source], part * dt[source], target)


def _at_health(by_age: jax.Array, health: Scalar) -> jax.Array:
    place = jnp.clip((1 - health) / (1 - END_OF_LIFE), 0.0, 1.0) * (len(by_age) - 1)
    weights = jnp.maximum(1 - jnp.abs(place - jnp.arange(len(by_age))), 0.0)
    return (weights * by_age.T).T.sum(axis=0)
