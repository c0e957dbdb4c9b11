"""The second line of defence: every 5 s, the most current that a cautious model of the cell can take.

It checks plating, voltage, temperature and salt at both ends of the step. Its margins on voltage and
temperature cover the sensors' offsets.
"""

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.control.estimating.allowance import allowance
from spmet_jax.control.estimating.estimator import Forecast
from spmet_jax.control.tuning import FilterTuning
from spmet_jax.physics.constants import Scalar


class SafetyFilter(eqx.Module):
    tuning: FilterTuning = eqx.field(static=True)

    def allowance(self, forecast: Forecast, last: jax.Array, dt: Scalar) -> jax.Array:
        """In A, for the next `dt` seconds. `last` is about what it gave for the step before."""
        guess = jnp.maximum(last, self.tuning.least_guess * forecast.cell.limits.max_current)
        return allowance(self.tuning, forecast, guess, lambda _: dt)[0]
