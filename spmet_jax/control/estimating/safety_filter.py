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
    """Every 5 s, cuts the current back to what a cautious model of the cell can take.

    Attributes:
        tuning: The settings under ``task.charger.filter``.
    """

    tuning: FilterTuning = eqx.field(static=True)

    def allowance(self, forecast: Forecast, last: jax.Array, dt: Scalar) -> jax.Array:
        """The most current for the next `dt` seconds, in A. `last` is about what it gave the step before.

        `forecast` has the cautious `cell`, its `state`, and the `voltage_error` of that model in V.
        """
        guess = jnp.maximum(last, self.tuning.least_guess * forecast.cell.limits.max_current)
        return allowance(self.tuning, forecast, guess, lambda _: dt)[0]
