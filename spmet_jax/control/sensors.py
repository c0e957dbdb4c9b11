"""All that a charger may know of its cell, and how a simulated cell is read."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.charging.request import STEP
from spmet_jax.control.task import Noise, Sensors
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Reading
from spmet_jax.units import AMP_HOUR

NO_GAUGE = float("nan")


class Measurement(NamedTuple):
    """One reading of the three sensors and, if there is one, of a gauge."""

    soc: Scalar  # or NO_GAUGE
    current: Scalar  # A, positive on charge
    voltage: Scalar  # V
    temperature: Scalar  # K, of the can


class Accuracy(NamedTuple):
    """`Noise` and `Sensors` as plain numbers, which can change without compiling anew."""

    current_c_rate: Scalar
    voltage_v: Scalar
    temperature_k: Scalar
    voltage_offset_v: Scalar
    current_gain: Scalar
    current_offset_c_rate: Scalar
    temperature_offset_k: Scalar
    temperature_lag_s: Scalar
    voltage_step_v: Scalar
    temperature_step_k: Scalar

    @staticmethod
    def of(noise: Noise, sensors: Sensors) -> "Accuracy":
        return Accuracy(**noise.model_dump(), **sensors.model_dump())


class Instruments(NamedTuple):
    """One charger's sensors, with the errors that stay fixed through a charge."""

    current_gain: Scalar
    current_offset: Scalar  # A
    voltage_offset: Scalar  # V
    temperature_offset: Scalar  # K
    temperature_lag: Scalar  # s
    probe_temperature: Scalar  # K, which trails the can's
    gauge_offset: Scalar | None = None  # of SOC; None or NaN for no gauge

    @staticmethod
    def draw(cell: Cell, accuracy: Accuracy, key: jax.Array, temperature: Scalar) -> "Instruments":
        """Draw sensors, with each error uniform within its bounds, on a cell at rest at `temperature`."""
        draws = jax.random.uniform(key, (5,), minval=-1.0, maxval=1.0)
        return Instruments(
            current_gain=1 + accuracy.current_gain * draws[0],
            current_offset=accuracy.current_offset_c_rate * cell.nominal_capacity / AMP_HOUR * draws[1],
            voltage_offset=accuracy.voltage_offset_v * draws[2],
            temperature_offset=accuracy.temperature_offset_k * draws[3],
            temperature_lag=accuracy.temperature_lag_s * jnp.abs(draws[4]),
            probe_temperature=jnp.asarray(temperature, float),
        )

    def after(self, can_temperature: Scalar, dt: Scalar) -> "Instruments":
        """Move the temperature probe on by a step.

        It uses backward Euler, under which a steady rise is read exactly `temperature_lag` late.
        """
        kept = self.temperature_lag / jnp.maximum(self.temperature_lag + dt, 1e-9)
        return self._replace(
            probe_temperature=can_temperature + kept * (self.probe_temperature - can_temperature)
        )


def draw_noise(key: jax.Array, *readings: int) -> jax.Array:
    """Standard normal errors for `measure`, with the given leading shape."""
    return jax.random.normal(key, (*readings, 3))


def measure(
    cell: Cell,
    accuracy: Accuracy,
    instruments: Instruments,
    reading: Reading,
    errors: jax.Array,
    dt: Scalar = STEP,
) -> Measurement:
    """What the sensors show. Over a step longer than 5 s, the noise averages down."""
    errors = errors * jnp.sqrt(STEP / jnp.maximum(dt, STEP))
    current = instruments.current_gain * reading.current + instruments.current_offset
    voltage = reading.voltage + instruments.voltage_offset
    temperature = instruments.probe_temperature + instruments.temperature_offset
    return Measurement(
        soc=jnp.asarray(NO_GAUGE)
        if instruments.gauge_offset is None
        else reading.soc + instruments.gauge_offset,
        current=current + accuracy.current_c_rate * cell.nominal_capacity / AMP_HOUR * errors[0],
        voltage=_in_steps(voltage + accuracy.voltage_v * errors[1], accuracy.voltage_step_v),
        temperature=_in_steps(temperature + accuracy.temperature_k * errors[2], accuracy.temperature_step_k),
    )


def _in_steps(value: jax.Array, step: Scalar) -> jax.Array:
    """Round a value to multiples of `step`, keeping the derivative of the value itself."""
    rounded = step * jnp.round(value / jnp.maximum(step, 1e-12))
    return value + jax.lax.stop_gradient(jnp.where(step > 0, rounded - value, 0.0))
