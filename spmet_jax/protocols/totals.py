"""The totals and extremes that are accumulated over a protocol."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.physics.constants import at_least, at_most
from spmet_jax.protocols.doubling import Parabola
from spmet_jax.protocols.table import NEVER


class Totals(NamedTuple):
    charged: jax.Array  # C
    discharged: jax.Array  # C
    min_voltage: jax.Array
    max_voltage: jax.Array
    max_current: jax.Array  # in magnitude
    max_temperature: jax.Array  # of the core
    min_face_potential: jax.Array
    max_potential_spread: jax.Array

    @staticmethod
    def none(zero: jax.Array) -> "Totals":
        return Totals(zero, zero, zero + NEVER, zero, zero, zero, zero + NEVER, zero)

    def after(self, readings: Parabola) -> "Totals":
        """The totals after one more step."""
        samples, passed = [readings.start, readings.at(0.5), readings.at(1.0)], readings.rise["charge"]

        def least(so_far: jax.Array, name: str) -> jax.Array:
            return functools.reduce(at_most, (each[name] for each in samples), so_far)

        def most(so_far: jax.Array, name: str) -> jax.Array:
            return functools.reduce(at_least, (jnp.abs(each[name]) for each in samples), so_far)

        return Totals(
            self.charged + at_least(passed, 0.0),
            self.discharged + at_least(-passed, 0.0),
            least(self.min_voltage, "voltage"),
            most(self.max_voltage, "voltage"),
            most(self.max_current, "current"),
            most(self.max_temperature, "core_temperature"),
            least(self.min_face_potential, "face_potential"),
            at_least(
                self.max_potential_spread,
                jnp.abs(samples[2]["face_potential"] - samples[2]["anode_potential"]),
            ),
        )
