"""The count of charge, and the running averages that sum up the readings between the observer's updates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.physics.constants import Scalar
from spmet_jax.units import AMP_HOUR

_FAST, _SLOW = 60.0, 400.0  # s


class Counter(NamedTuple):
    """The charge count and the running averages.

    Currents are C-rates, and charge is a share, both of the capacity of a fresh cell.
    """

    time: jax.Array  # s
    charge: jax.Array
    current: jax.Array
    fast_current: jax.Array  # averaged over about a minute
    slow_current: jax.Array  # over about seven
    voltage: jax.Array  # V
    temperature: jax.Array  # K
    first_voltage: jax.Array
    first_temperature: jax.Array

    @staticmethod
    def start(voltage: Scalar, temperature: Scalar) -> "Counter":
        volts, kelvin = jnp.asarray(voltage, float), jnp.asarray(temperature, float)
        zero = jnp.zeros_like(volts)
        return Counter(zero, zero, zero, zero, zero, volts, kelvin, volts, kelvin)

    def after(self, current: Scalar, voltage: Scalar, temperature: Scalar, dt: Scalar) -> "Counter":
        """The counter after the readings at a step's end.

        The current is taken to have flowed over the whole step.
        """
        return self._replace(
            time=self.time + dt,
            charge=self.charge + current * dt / AMP_HOUR,
            current=jnp.asarray(current),
            fast_current=averaged(self.fast_current, current, dt / _FAST),
            slow_current=averaged(self.slow_current, current, dt / _SLOW),
            voltage=jnp.asarray(voltage),
            temperature=jnp.asarray(temperature),
        )


def averaged(mean: jax.Array, value: Scalar, spans: Scalar) -> jax.Array:
    """An exponential average, after `value` has held for so many of its time constants."""
    return value + (mean - value) * jnp.exp(-spans)
