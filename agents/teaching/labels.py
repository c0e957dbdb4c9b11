"""The observer's hardest label: the most current that the true cell can take."""

from typing import Any

import jax
import jax.numpy as jnp

from spmet_jax.charging.limits import margins, scaled
from spmet_jax.compiler import shared_body
from spmet_jax.control.learned.observer import LIMIT_OFFSET, log_limit
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.solver.stepping import step_and_read
from spmet_jax.units import AMP_HOUR

HORIZON = 45.0
"""Seconds for which the current must keep every limit. The charger asks again after 30."""

_HALVINGS = 5
# Below this C-rate, a current must also be free of plating for this much more charge, or this long in s.
_LOW, _FURTHER, _LONGEST = 0.4, 0.02, 1800.0
# The anode's potential falls off a cliff where its salt runs out or its surface fills.
_LEAST_SALT, _FULLEST_SURFACE = 0.12, 0.985
# Nothing in the readings warns of a full surface, or of a hot core. So the limit tapers well before either.
_FILLING_TIME, _MOST_FILLING = 400.0, 0.06  # s, and the stoichiometry that it may count for
_WARMING_TIME, _COOLER = 200.0, 0.3  # s for which the warming is carried on, and K kept in hand


def true_log_limit(cell: Cell, state: State, one_c: Scalar) -> jax.Array:
    """The most current that the true cell can take, on the scale of `log_limit`.

    It is found by bisection, then along the line through the last bracket. `one_c` is in A.
    """

    def halve(bracket: tuple[jax.Array, ...], _: None) -> tuple[tuple[jax.Array, ...], None]:
        low, high, at_low, at_high = bracket
        middle = (low + high) / 2
        room = _least_room(cell, state, (jnp.exp(middle) - LIMIT_OFFSET) * one_c)
        ends = zip((middle, high, room, at_high), (low, middle, at_low, room), strict=True)
        return tuple(jnp.where(room >= 0, safe, unsafe) for safe, unsafe in ends), None

    one = jnp.ones_like(state.time)
    widest: tuple[jax.Array, ...] = (
        log_limit(0 * one),
        log_limit(1.3 * one * cell.limits.max_current / one_c),
        one,
        -one,
    )
    low, high, at_low, at_high = jax.lax.scan(halve, widest, length=_HALVINGS)[0]
    return low + (high - low) * at_low / (at_low - at_high)


def _least_room(cell: Cell, state: State, current: jax.Array) -> jax.Array:
    """The least scaled margin over the horizon."""
    filling = jnp.minimum(current * _FILLING_TIME / state.origin.capacity, _MOST_FILLING)

    def step(carry: tuple[State, jax.Array], row: tuple[jax.Array, jax.Array]) -> tuple[Any, None]:
        dt, is_within_horizon = row
        after, onset, end = step_and_read(cell, carry[0], current, dt)
        each = scaled(jax.tree.map(jnp.minimum, margins(cell.limits, onset), margins(cell.limits, end)))
        warming = (end.core_temperature - onset.core_temperature) * _WARMING_TIME / dt
        coolness = cell.limits.max_temperature - _COOLER - state.core_temperature - warming
        left = cell.model.reserves(cell, after)
        soon = jnp.minimum(jnp.minimum(each.max_voltage, coolness / 2), 10 * (left.anode_salt - _LEAST_SALT))
        soon = jnp.minimum(soon, 50 * (_FULLEST_SURFACE - left.anode_surface - filling))
        least = jnp.where(is_within_horizon, jnp.minimum(each.plating, soon), each.plating)
        least = jnp.where((end.fault == Fault.NONE) & (least > -5), least, -5.0)
        return (after, jnp.minimum(carry[1], least)), None

    hours = state.origin.capacity / (AMP_HOUR * current + 1e-9)
    further = jnp.clip(_FURTHER * AMP_HOUR * hours * jnp.minimum(_LOW * hours, 1.0) - HORIZON, 1.0, _LONGEST)
    rows = jnp.stack([HORIZON, further]), jnp.array([True, False])
    carry = state, jnp.full_like(state.time, 5.0)
    return jax.lax.scan(shared_body(step, carry, rows), carry, rows)[0][1]
