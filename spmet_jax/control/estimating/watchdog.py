"""Notices a dead sensor. The first fault stays for the rest of the charge, and no more current flows."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.charging.request import STEP
from spmet_jax.control.estimating.model import one_c
from spmet_jax.control.sensors import Measurement
from spmet_jax.control.status import SensorFault
from spmet_jax.control.tuning import WatchdogTuning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar


class Expected(NamedTuple):
    """What the charger's model says of the step that has just ended."""

    command: Scalar  # A
    voltage: Scalar  # V
    voltage_change: Scalar  # V
    heat: Scalar  # W


class Stillness(NamedTuple):
    reading: jax.Array  # from which the sensor has not moved
    expected_change: jax.Array  # since then

    def after(self, reading: Scalar, change: Scalar, band: float) -> "Stillness":
        moved = jnp.abs(reading - self.reading) > band
        return Stillness(
            jnp.where(moved, reading, self.reading), jnp.where(moved, 0.0, self.expected_change + change)
        )

    def belies(self, change: Scalar) -> jax.Array:
        """Whether the model has moved by more than `change`, and the reading has not."""
        return jnp.abs(self.expected_change) > change


class Watch(NamedTuple):
    fault: jax.Array  # a `SensorFault`
    current_strikes: jax.Array
    voltage: Stillness
    temperature: Stillness
    frozen_temperature: Stillness
    warmth: jax.Array  # K above the ambient, by the model's heat alone


class Watchdog(eqx.Module):
    """Stops the charge on a reading that is out of range, jumps, is far from the model, or is stuck.

    Attributes:
        cell: The `Cell` as rated.
        tuning: The settings under ``task.charger.watchdog``.
    """

    cell: Cell
    tuning: WatchdogTuning = eqx.field(static=True)

    def start(self, first: Measurement) -> Watch:
        """The watchdog's memory after the first reading."""
        zero = jnp.zeros_like(first.voltage)
        voltage, temperature = (Stillness(zero + value, zero) for value in (first.voltage, first.temperature))
        return Watch(jnp.int32(SensorFault.NONE), jnp.int32(0), voltage, temperature, temperature, zero)

    def check(self, watch: Watch, now: Measurement, expected: Expected, dt: Scalar) -> Watch:
        """The watchdog's memory after a step of `dt` seconds.

        A `fault` other than 0 in it stops the charge.
        """
        tuning, limits, thermal = self.tuning, self.cell.limits, self.cell.thermal
        mass = thermal.core_heat_capacity + thermal.can_heat_capacity
        warmth = (mass * watch.warmth + dt * expected.heat) / (mass + dt * thermal.can_to_ambient)
        warming, cooling_doubt = warmth - watch.warmth, tuning.cooling_share * jnp.abs(warmth)
        voltage = watch.voltage.after(now.voltage, expected.voltage_change, tuning.still_voltage_v)
        temperature = watch.temperature.after(now.temperature, warming, tuning.still_temperature_k)
        frozen = watch.frozen_temperature.after(now.temperature, warming, 0.0)
        allowed = tuning.current_share * expected.command + tuning.current_c_rate * one_c(self.cell)
        strikes = jnp.where(jnp.abs(now.current - expected.command) > allowed, watch.current_strikes + 1, 0)
        # The model runs on the measured current, so while that is in doubt its voltage proves nothing.
        trusted = strikes == 0
        surprise = jnp.abs(now.voltage - expected.voltage)
        jump = jnp.abs(now.temperature - watch.temperature.reading) / jnp.maximum(dt / STEP, 1.0)
        found = {
            SensorFault.VOLTAGE_OUT_OF_RANGE: _outside(
                now.voltage, limits.min_voltage, limits.max_voltage, tuning.voltage_slack_v
            ),
            SensorFault.TEMPERATURE_OUT_OF_RANGE: _outside(
                now.temperature, limits.min_temperature, limits.max_temperature, tuning.temperature_slack_k
            ),
            SensorFault.CURRENT_NOT_AS_COMMANDED: (strikes >= tuning.current_strikes)
            | (jnp.abs(now.current) > 2 * limits.max_current),
            SensorFault.VOLTAGE_IMPLAUSIBLE: trusted & (surprise > tuning.voltage_surprise_v),
            SensorFault.TEMPERATURE_JUMPED: jump > tuning.temperature_jump_k,
            SensorFault.VOLTAGE_STUCK: trusted & voltage.belies(tuning.expected_voltage_v),
            SensorFault.TEMPERATURE_STUCK: temperature.belies(tuning.expected_temperature_k + cooling_doubt)
            | frozen.belies(tuning.frozen_temperature_k + cooling_doubt),
        }
        fault = watch.fault
        for kind, applies in found.items():
            fault = jnp.where((fault == SensorFault.NONE) & applies, int(kind), fault)
        return Watch(fault, strikes, voltage, temperature, frozen, warmth)


def _outside(value: Scalar, low: Scalar, high: Scalar, slack: float) -> jax.Array:
    return ~(jnp.asarray(value >= low - slack) & (value <= high + slack))
