"""What the observer believes of a cell, and how a hint changes that.

The observer describes a cell by its health and by a few *traits* of its own choosing: whatever about this
cell, once known, helps to find its SOC in another charge. It also says how far its SOC would move with each.
A hint then needs no network: it is weighed against the readings as two Gaussians are.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.physics.constants import Scalar

UNKNOWNS = ("health", "trait_1", "trait_2", "trait_3", "trait_4", "trait_5")
HEALTH = np.eye(len(UNKNOWNS), dtype=np.float32)[0]
"""Picks the health out of the unknowns."""
TYPICAL, SPREAD = 0.9 * HEALTH, 0.08
"""The mean and the standard deviation of the unknowns, before any reading."""
LIMIT_OFFSET = 0.05
"""In C-rate. A limit is learned as the logarithm of itself plus this."""

_CUT_OFF = 0.02  # C-rate; the network cannot tell a lower limit from none
_USUAL_DOUBT = 0.25
_LEAST_HEALTH = 0.3  # on wild readings, the network may say anything
_KEPT = 0.75  # of a hint's weight; cells age, and the errors of one charge recur in the next
_DISCORD = 3.5  # standard deviations between its health and the readings', at which a hint counts half


def log_limit(c_rate: Scalar) -> jax.Array:
    return jnp.log(c_rate + LIMIT_OFFSET)


def usable_health(unknowns: jax.Array) -> jax.Array:
    return jnp.maximum(unknowns[..., 0], _LEAST_HEALTH)


class Hint(NamedTuple):
    """What is known of each unknown from outside this charge. A precision of zero says nothing."""

    mean: jax.Array
    precision: jax.Array

    @staticmethod
    def of(mean: jax.Array, variance: jax.Array) -> "Hint":
        """From an estimate, less the prior that every estimate holds. A variance of zero means unknown."""
        is_known = (variance > 0) & (variance < 0.999 * SPREAD**2)
        variance = jnp.where(is_known, variance, SPREAD**2 / 2)
        learned = 1 - variance / SPREAD**2
        return Hint(TYPICAL + is_known * (mean - TYPICAL) / learned, is_known * _KEPT * learned / variance)


class Belief(NamedTuple):
    """What the observer makes of the readings so far. Its arrays may have any leading axes."""

    soc: jax.Array
    unexplained: jax.Array  # the variance that the SOC would have, were the unknowns known
    sway: jax.Array  # the derivative of the SOC by each unknown
    unknowns: jax.Array  # as named in `UNKNOWNS`
    variances: jax.Array  # of the unknowns
    log_limit: jax.Array  # the median of the greatest safe C-rate, as `log_limit` gives it
    doubt: jax.Array  # how far below that the truth may lie

    @property
    def soc_std(self) -> jax.Array:
        return jnp.sqrt(self.unexplained + jnp.sum(self.sway**2 * self.variances, -1))

    @property
    def health(self) -> jax.Array:
        return usable_health(self.unknowns)

    @property
    def health_std(self) -> jax.Array:
        return jnp.sqrt(self.variances[..., 0])

    def told(self, hint: Hint) -> "Belief":
        """With the hint weighed in, as far as the readings bear it out. The limit does not change."""
        gap, weight = hint.mean - self.unknowns, hint.precision * self.variances
        discord = jax.lax.stop_gradient(gap**2 * hint.precision / (1 + weight))[..., :1]
        weight /= 1 + (discord / _DISCORD**2) ** 3
        change = gap * weight / (1 + weight)
        return self._replace(
            soc=self.soc + jnp.sum(self.sway * change, -1),
            unknowns=self.unknowns + change,
            variances=self.variances / (1 + weight),
        )

    def limit(self, caution: Scalar) -> jax.Array:
        """The C-rate that lies so many doubts below the median.

        Those after the first only scale it, and no more than a usual doubt would. So they slow a charge, but
        do not end it sooner.
        """
        c_rate = jnp.exp(self.log_limit - jnp.minimum(caution, 1.0) * self.doubt) - LIMIT_OFFSET
        further = jnp.maximum(caution - 1, 0.0) * jnp.minimum(self.doubt, _USUAL_DOUBT)
        return jnp.clip(3 * (c_rate - _CUT_OFF), 0.0, jnp.maximum(c_rate, 0.0)) * jnp.exp(-further)
