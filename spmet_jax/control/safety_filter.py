"""The safety filter, which has the last word on the current at every step."""

from typing import Protocol

import equinox as eqx
import jax

from spmet_jax.control.tuning import FilterTuning
from spmet_jax.physics.constants import Scalar


class Bound(Protocol):
    """What a charger knows of how much current its cell can take."""

    def allowance(self, tuning: FilterTuning, last: jax.Array, dt: Scalar) -> jax.Array: ...


class SafetyFilter(eqx.Module):
    """At every step, cuts the current back to what the cell can safely take.

    Attributes:
        tuning: The settings under ``task.charger.filter``.
    """

    tuning: FilterTuning = eqx.field(static=True)

    def allowance(self, forecast: Bound, last: jax.Array, dt: Scalar) -> jax.Array:
        """The most current for the next `dt` seconds, in A. `last` is about what it gave the step before.

        In a learned charger, `forecast` has the observer's `limit` in A, and the readings `current`,
        `voltage` and `temperature`. In a Kalman charger it has the cautious `cell`, its `state`, and the
        `voltage_error` of that model in V.
        """
        return forecast.allowance(self.tuning, last, dt)
