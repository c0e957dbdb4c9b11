"""Readings at any times, from a cubic over each adaptive step.

It interpolates the readings and not the state, so a reading costs no evaluation of the model.
"""

from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp

from spmet_jax.physics.constants import at_least, between
from spmet_jax.protocols.accuracy import rounding
from spmet_jax.protocols.progress import Progress
from spmet_jax.solver.arrays import select

_AT_ONCE, _MOST_COMPARED = 16, 4096  # steps


class Knots(NamedTuple):
    """The end of each step of a stage. Unused places hold infinity."""

    elapsed: jax.Array
    readings: dict[str, Any]
    bend: dict[str, Any]
    twist: dict[str, Any]

    @staticmethod
    def of(now: Progress) -> "Knots":
        return Knots(now.elapsed, now.sample.readings, now.bend, now.twist)


class Readings(NamedTuple):
    """The readings of each interval that ends at one of the times.

    At a switch, each side is seen from inside.
    """

    onset: dict[str, Any]
    end: dict[str, Any]
    stage: jax.Array

    @staticmethod
    def constant(readings: dict[str, Any], times: jax.Array) -> "Readings":
        same = jax.tree.map(lambda value: jnp.full_like(times, value), readings)
        return Readings(same, same, jnp.zeros_like(times))


def onsets(times: jax.Array) -> jax.Array:
    return jnp.concatenate([jnp.zeros_like(times[:1]), times[:-1]])


def with_stage(
    found: Readings,
    knots: Knots,
    times: jax.Array,
    clock: jax.Array,
    duration: jax.Array,
    stage: jax.Array,
) -> Readings:
    """Add a stage's readings.

    A stage that began at `clock` fills all later times, the last with its last reading.
    """
    has_run = duration > 0

    def read(times: jax.Array, side: int) -> tuple[jax.Array, dict[str, Any]]:
        nudged = times + side * rounding(times) - clock
        is_own = has_run & ((nudged > 0) | (clock == 0))
        return is_own, _interpolated(knots, between(times - clock, 0.0, duration), nudged, has_run)

    (is_onset, onset), (is_end, end) = read(onsets(times), 1), read(times, -1)
    return Readings(select(is_onset, onset, found.onset), *select(is_end, (end, stage), found[1:]))


def _interpolated(knots: Knots, times: jax.Array, nudged: jax.Array, has_run: jax.Array) -> dict[str, Any]:
    """Interpolate the readings at `times`, each by the cubic of the step that `nudged` falls in."""
    ends = jax.lax.stop_gradient(knots.elapsed)
    used = jnp.sum(jnp.isfinite(ends))
    index = jnp.clip(_count_below(ends, used, at_least(nudged, 1e-20)), 0, jnp.maximum(used - 1, 0))

    def of_step(values: jax.Array, *more: jax.Array) -> jax.Array:
        """The values at the step's start and end. One gather of a column is far faster than several."""
        rows = jnp.where(has_run, jnp.stack([jnp.concatenate([values[:1], values[:-1]]), values, *more]), 0.0)
        return rows.at[:, index].get(mode="promise_in_bounds", wrap_negative_indices=False)

    start, end = of_step(knots.elapsed)
    share = jnp.where(end > start, times - start, 1.0) / jnp.where(end > start, end - start, 1.0)

    def cubic(*rows: jax.Array) -> jax.Array:
        before, after, bend, twist = of_step(*rows)
        return after + (share - 1) * (after - before + share * (2 * bend + (share - 0.5) * twist))

    return jax.tree.map(cubic, *knots[1:])


def _count_below(ends: jax.Array, used: jax.Array, times: jax.Array) -> jax.Array:
    """`jnp.searchsorted`. Comparing with every step is vectorised, so for few it is far faster."""
    if len(ends) > _MOST_COMPARED:
        return jnp.searchsorted(ends, times)
    ends, times = jnp.pad(ends, (0, _AT_ONCE), constant_values=jnp.inf), jax.lax.stop_gradient(times)
    last = eqxi.unvmap_max(used)

    def compare(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        first, counts = carry
        some = jax.lax.dynamic_slice_in_dim(ends, first, _AT_ONCE)
        return first + _AT_ONCE, sum((some[each] < times for each in range(_AT_ONCE)), counts)

    none = jnp.zeros(times.shape, used.dtype)
    return jax.lax.while_loop(lambda carry: carry[0] < last, compare, (jnp.zeros_like(last), none))[1]
