"""The strategies among which `optimise_life` chooses, and their variables.

A night is a wait and then some periods of current, up to the deadline. With a reserve it is two of those,
the first up to the reserve's time. Each period has a fixed share of its leg's charge, so every value of the
variables reaches the target on time.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.life.calendar import Calendar
from spmet_jax.life.strategy import Strategy, ages

AGES = 3

_ONE_LEG, _TWO_LEGS = (13,), (4, 8)  # periods; with their waits they are as many, and so compile once
_NEARLY_FULL = 0.95  # SOC, above which the voltage limit tapers the current
_LEAST_TIME = 2e-3  # of a leg, in which it may charge
_LEAST_EARLY = 1e-3  # of the charge. What the reserve still lacks comes as a steady current
_SLOPE_WEIGHT = 0.02  # in percent of life, which breaks ties in favour of a calm current


class Variables(NamedTuple):
    """By kind of day and age, but for the target, which is by age."""

    time: Any  # by leg, ln(the share of it in which current flows)
    current: Any  # by period, its logarithm, beside that of the leg's others
    early: Any  # the first leg's share of the charge, beyond what the reserve needs of a typical cell
    target: Any  # ten times the SOC, which is as telling as the others


@dataclass(frozen=True)
class Shapes:
    """For one routine."""

    calendar: Calendar
    least_target: np.ndarray | None  # by age; None keeps the routine's

    @property
    def legs(self) -> list[tuple[float, np.ndarray]]:
        """Each one's share of the night, and its periods' shares of its charge."""
        by = float(self.calendar.reserve.by / self.calendar.window)
        lengths, counts = ((by, 1 - by), _TWO_LEGS) if 0 < by < 1 else ((1.0,), _ONE_LEG)
        powers = [*[1] * (len(counts) - 1), 3 if self._tapers else 1]
        shares = (
            -np.diff(np.linspace(1, 0, n + 1) ** power) for n, power in zip(counts, powers, strict=True)
        )
        return list(zip(lengths, shares, strict=True))

    @property
    def bounds(self) -> tuple[Variables, Variables]:
        usual = self.constant(1.0)
        least, most = usual.target, usual.target
        if self.least_target is not None:
            least, most = 10 * self.least_target, 10 * np.maximum(self.least_target, _NEARLY_FULL)
        ends = Variables(np.log(_LEAST_TIME), -6.0, -1.0, least), Variables(0.0, 3.0, 1.0, most)
        low, high = (Variables(*map(np.broadcast_to, each, map(np.shape, usual))) for each in ends)
        return low, high

    def constant(self, share: float, target: Any = None) -> Variables:
        """One current in the last `share` of the last leg; and a steady one before any reserve."""
        size, legs = (len(self.calendar.frequency), AGES), self.legs
        time = np.log([*[1.0] * (len(legs) - 1), share])
        if target is None:
            target = np.full(AGES, 10 * float(self.calendar.target))
        periods = sum(len(charges) for _, charges in legs)
        return Variables(np.tile(time, (*size, 1)), np.zeros((*size, periods)), np.zeros(size), target)

    def start(self, share: float) -> Variables:
        """`constant`, within the bounds, and tapered as a voltage hold would be if the target is full."""
        variables, last = self.constant(share), self.legs[-1][1]
        if self._tapers:
            left = np.cumsum(last[::-1])[::-1] - last / 2
            variables.current[..., -len(last) :] = np.log(np.minimum(left / 0.15 + 0.02, 1.0))
        return jax.tree.map(np.clip, variables, *self.bounds)

    def strategy(self, variables: Variables) -> Strategy:
        legs, durations, charges = self.legs, [], []
        used = np.maximum(self.calendar.use, 1e-6)[:, None] / ages(AGES)
        needed = jnp.clip(1 - (variables.target / 10 - self.calendar.reserve.soc) / used, 0.0, 1.0)
        early = jnp.clip(needed + variables.early, _LEAST_EARLY, 1 - _LEAST_EARLY)[..., None]
        for index, ((length, shares), current) in enumerate(zip(legs, self._by_leg(variables), strict=True)):
            charging, slowness = jnp.exp(variables.time[..., index, None]), shares * jnp.exp(-current)
            part = jnp.ones_like(early) if len(legs) == 1 else (early, 1 - early)[index]
            durations += [
                length * (1 - charging),
                length * charging * slowness / slowness.sum(-1, keepdims=True),
            ]
            charges += [0 * part, part * shares]
        return Strategy(jnp.concatenate(durations, -1), jnp.concatenate(charges, -1), variables.target / 10)

    def roughness(self, variables: Variables) -> jax.Array:
        slopes = sum(jnp.sum(jnp.diff(each) ** 2, axis=(1, 2)) for each in self._by_leg(variables))
        return _SLOPE_WEIGHT * jnp.sum(self.calendar.frequency * slopes) * (0.1 if self._tapers else 1.0)

    @property
    def _tapers(self) -> bool:
        return (
            float(self.calendar.target if self.least_target is None else self.least_target.max())
            > _NEARLY_FULL
        )

    def _by_leg(self, variables: Variables) -> list[jax.Array]:
        return jnp.split(variables.current, np.cumsum([len(shares) for _, shares in self.legs])[:-1], axis=-1)


def least_target(calendar: Calendar, hardest_use: float, leave: float) -> np.ndarray:
    """At each age, the SOC from which the hardest day leaves that much."""
    needed = leave + hardest_use * np.max(calendar.use) / ages(AGES)
    return np.maximum(needed, float(calendar.reserve.soc))
