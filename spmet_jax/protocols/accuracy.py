"""The error of an adaptive step, over its tolerance. All quantities are counted as volts."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar, at_least
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.state import weighted_loss
from spmet_jax.protocols.doubling import Doubled, Parabola
from spmet_jax.units import AMP_HOUR

_VOLTS_A_KELVIN, _VOLTS_A_CURRENT, _VOLTS_A_CAPACITY = 0.005, 0.1, 0.5
_LOW_C_RATE = 0.1  # above which an error counts as a share of the current
_LEFT = 0.2  # of the halves' error, after extrapolating
_CURVATURE = 0.02  # V, times the square of a held current's correction
_AGEING = 5e-3  # V for all of a step's lithium, of which Simpson's rule misses far less than its bend
_TWIST = 0.048  # the most that the cubic term adds, at a unit coefficient
_UNKNOWN_TWIST = 0.25  # times the bend
_MOST_GROWTH = 5.0  # of a step over the last, beyond which the two say little of each other


def rounding(time: Scalar) -> jax.Array:
    """The rounding error by which two ways of counting to this time may differ."""
    return jax.lax.stop_gradient(4 * jnp.finfo(jnp.result_type(time)).eps * jnp.abs(time))


def step_error(
    cell: Cell, step: Doubled, dt: jax.Array, damage: dict[str, Damage], tolerance: Scalar
) -> jax.Array:
    """The error at a step's end, over the tolerance. `damage` is what the protocol had done before."""
    volts = jnp.maximum(
        _LEFT * _in_volts(cell, step.difference.readings, step.samples.start.readings),
        _CURVATURE * step.correction**2,
    )
    every = dict.fromkeys(damage, 1.0)
    rate, rise, bend = (weighted_loss(each.ageing, every) for each in step.samples)
    # Beside the damage so far, so that a rate which jumps can be passed.
    scale = dt * jnp.abs(rate + rise / 2) + 0.02 * jnp.abs(weighted_loss(damage, every))
    of_ageing = _AGEING * dt * jnp.abs(bend) / 12 / (scale + 1e-10 * cell.nominal_capacity)
    return jnp.maximum(volts, of_ageing) / tolerance


def twist(
    cell: Cell,
    readings: Parabola,
    length: jax.Array,
    last_bend: dict[str, Any],
    last_length: jax.Array,
    tolerance: Scalar,
) -> tuple[dict[str, Any], jax.Array]:
    """The readings' cubic term, from the bends of two steps; and the error of reading between the ends."""
    is_known = (last_length > 0) & (length <= _MOST_GROWTH * last_length)
    growth = jnp.where(is_known, length, 0.0) / at_least(last_length, 1e-6)
    weight = 4 / 3 * growth / (1 + growth)
    cubic = jax.tree.map(lambda now, last: weight * (now - last * growth**2), readings.bend, last_bend)
    volts = jnp.where(
        is_known,
        _TWIST * _in_volts(cell, cubic, readings.start),
        _UNKNOWN_TWIST * _in_volts(cell, readings.bend, readings.start),
    )
    return cubic, volts / tolerance


def _in_volts(cell: Cell, errors: dict[str, Any], readings: dict[str, Any]) -> jax.Array:
    weights: dict[str, Scalar] = {
        "voltage": 1.0,
        "face_potential": 1.0,
        "core_temperature": _VOLTS_A_KELVIN,
        "can_temperature": _VOLTS_A_KELVIN,
        "current": _VOLTS_A_CURRENT
        / (jnp.abs(readings["current"]) + _LOW_C_RATE * cell.nominal_capacity / AMP_HOUR),
        "charge": _VOLTS_A_CAPACITY / cell.nominal_capacity,
    }
    return functools.reduce(jnp.maximum, (weight * jnp.abs(errors[name]) for name, weight in weights.items()))
