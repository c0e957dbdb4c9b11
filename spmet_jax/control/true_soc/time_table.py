"""A table of the observer's fastest charges."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.charging.fastest import track_limits
from spmet_jax.control.task import LEAST_HEALTH
from spmet_jax.control.time_to_charge import TimeToCharge
from spmet_jax.control.true_soc.observer import Family
from spmet_jax.physics.cell import Cell, Limits
from spmet_jax.physics.constants import ROOM_TEMPERATURE, Scalar

TABLE_SHAPE = (4, 10, 10, 40)  # healths, ambient temperatures, starting SOCs, points on the way

# Added to the model's time, for the error of the estimates, and for the warmth that a gentle start forgoes.
# Ageing makes the estimates worse and an early finish cheaper, so the reserve grows with it.
_RESERVE = 0.025
_RESERVE_PER_FADE = 0.6
_RESERVE_PER_KELVIN = 0.003  # below room temperature, where that warmth counts for more
_LAST_START = 0.9
_PROGRESS = np.sin(np.linspace(0, np.pi / 2, TABLE_SHAPE[-1]))  # towards SOC 1, crowded where it is slow
_STEP_LENGTHS = np.repeat([5.0, 10.0, 30.0, 120.0], [240, 240, 240, 270])  # s, 12 h in all


def tabulate(cell: Cell, limits: Limits, family: Family) -> jax.Array:
    """ln(1 + seconds) of the fastest charge from rest, by health, ambient, start and progress."""
    cell = dataclasses.replace(cell, limits=limits)
    axes = [np.linspace(*ends, count) for ends, count in zip(_table_ends(cell), TABLE_SHAPE, strict=False)]
    points = np.reshape(np.meshgrid(*axes, indexing="ij"), (3, -1))
    # One cell at a time on a CPU, which then skips the steps after each charge and compiles twice as fast.
    at_once = None if jax.default_backend() == "cpu" else len(points.T)

    def all_points() -> jax.Array:
        return jax.lax.map(lambda point: _log_times(cell, family, *point), points.T, batch_size=at_once)

    return jax.jit(all_points)().reshape(TABLE_SHAPE)


def _log_times(cell: Cell, family: Family, health: Scalar, ambient: Scalar, start: Scalar) -> jax.Array:
    aged, state = family.at_rest(cell, health, start, ambient)
    room, lengths = (1 - start) * state.origin.capacity, jnp.asarray(_STEP_LENGTHS)
    currents = track_limits(aged, state, cell.limits, room, lengths).currents
    # What cannot be reached comes after the last step; the slight slope keeps the curve rising.
    progress = jnp.cumsum(jnp.append(0.0, currents * lengths / room + 1e-7))
    times = jnp.interp(_PROGRESS, progress, np.cumsum([0.0, *_STEP_LENGTHS]))
    return jnp.log1p(times + jnp.maximum(_PROGRESS - progress[-1], 0.0) * _STEP_LENGTHS.sum())


def look_up(table: jax.Array, cell: Cell, health: Scalar, ambient: Scalar, start: Scalar) -> TimeToCharge:
    """The curve for a charge that began, from rest, at SOC `start`."""
    neighbours = []
    for value, (low, high), count in zip(
        (health, ambient, start), _table_ends(cell), table.shape, strict=False
    ):
        position = jnp.clip((value - low) / (high - low), 0.0, 1.0) * (count - 1)
        below = jnp.minimum(position.astype(jnp.int32), count - 2)
        neighbours.append(((below, below + 1 - position), (below + 1, position - below)))
    log_times = sum(u * v * w * table[i, j, k] for (i, u), (j, v), (k, w) in itertools.product(*neighbours))
    start = jnp.minimum(start, 0.99)
    stretch = 1 + _RESERVE + _RESERVE_PER_FADE * jnp.maximum(1 - health, 0.0)
    stretch += _RESERVE_PER_KELVIN * jnp.maximum(ROOM_TEMPERATURE - ambient, 0.0)
    return TimeToCharge(start + (1 - start) * _PROGRESS, stretch * (jnp.exp(log_times) - 1))


def _table_ends(cell: Cell) -> tuple[tuple[Scalar, Scalar], ...]:
    return (LEAST_HEALTH, 1.0), (cell.limits.min_temperature, cell.limits.max_temperature), (0.0, _LAST_START)
