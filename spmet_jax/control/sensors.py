"""All that a charger may know of its cell."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.charging.request import STEP
from spmet_jax.control.task import Noise
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Reading
from spmet_jax.units import AMP_HOUR


class Measurement(NamedTuple):
    """One reading of the gauge and the three sensors."""

    soc: Scalar
    current: Scalar  # A, positive on charge
    voltage: Scalar  # V
    temperature: Scalar  # K, of the can


def draw_errors(key: jax.Array, *readings: int) -> jax.Array:
    """Standard normal errors for `measure`, with the given leading shape."""
    return jax.random.normal(key, (*readings, 3))


def measure(cell: Cell, noise: Noise, reading: Reading, errors: jax.Array, dt: Scalar = STEP) -> Measurement:
    """The reading with sensor noise. Over a step longer than 5 s, the noise averages down."""
    errors = errors * jnp.sqrt(STEP / jnp.maximum(dt, STEP))
    return Measurement(
        soc=reading.soc,
        current=reading.current + noise.current_c_rate * cell.nominal_capacity / AMP_HOUR * errors[0],
        voltage=reading.voltage + noise.voltage_v * errors[1],
        temperature=reading.can_temperature + noise.temperature_k * errors[2],
    )
