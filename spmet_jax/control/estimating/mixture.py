"""A weighted sum of Gaussians, and its update by one reading. It knows nothing of batteries."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from spmet_jax.compiler import stored
from spmet_jax.control.estimate import Gaussian, dot
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.roots import bisect


class Mixture(NamedTuple):
    """A Gaussian mixture. The components lie along the last axis, which the compiler vectorises."""

    log_weights: jax.Array
    means: jax.Array
    covariances: jax.Array

    @property
    def weights(self) -> jax.Array:
        return stored(jax.nn.softmax(self.log_weights))

    @property
    def mean(self) -> jax.Array:
        return (self.means * self.weights).sum(-1)

    @property
    def variances(self) -> jax.Array:
        within = self.covariances.diagonal().T
        return ((within + (self.means - self.mean[:, None]) ** 2) * self.weights).sum(-1)

    def collapsed(self) -> Gaussian:
        """The one Gaussian with the same mean and covariance."""
        apart = self.means - self.mean[:, None]
        about_mean = self.covariances + apart[:, None] * apart
        return Gaussian(self.mean, jnp.matmul(about_mean, self.weights, precision="highest"))

    def moments(self, values: jax.Array, slopes: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The mean and standard deviation of a quantity, from its value and gradient at each component."""
        mean = (values * self.weights).sum()
        within = dot(slopes, _times(self.covariances, slopes))
        return mean, jnp.sqrt(((jnp.maximum(within, 0.0) + (values - mean) ** 2) * self.weights).sum())

    def upper_bound(self, direction: jax.Array, deviations: Scalar) -> jax.Array:
        """How far above its mean direction · value may lie, with the risk of so many normal deviations."""
        column, weights = direction[:, None], self.weights
        centres = dot(column, self.means - self.mean[:, None])
        widths = jnp.sqrt(jnp.maximum(dot(column, _times(self.covariances, column)), 0.0) + 1e-10)
        return bisect(
            lambda bound: ndtr(-deviations) - (weights * ndtr((centres - bound) / widths)).sum(),
            0.0,
            jnp.max(centres + deviations * widths),
            halvings=10,
        )

    def updated(
        self, surprises: jax.Array, slopes: jax.Array, variance: Scalar, drift: jax.Array, gate: float
    ) -> "Mixture":
        """A Kalman update of each component, which gains weight as it foresaw the reading.

        `drift` is the variance that each entry has gained since the last.
        After Alspach and Sorenson 1972 (IEEE Trans. Autom. Control 17, 439). A surprise of more than `gate`
        standard deviations means that the slopes do not hold that far, so it moves the component less.
        """
        slopes, drift = stored(slopes), stored(drift)[:, None]
        along = stored(_times(self.covariances, slopes) + drift * slopes)
        expected = jnp.maximum(dot(slopes, along), 0.0) + variance
        expected = stored(jnp.maximum(expected, (surprises / gate) ** 2))
        log_weights = self.log_weights - (surprises**2 / expected + jnp.log(expected)) / 2
        scaled = stored(along / jnp.sqrt(expected))
        return Mixture(
            log_weights - log_weights.max(),
            self.means + along * (surprises / expected),
            self.covariances
            + np.eye(len(drift), dtype=drift.dtype)[..., None] * drift
            - scaled[:, None] * scaled,
        )


def _times(symmetric: jax.Array, vector: jax.Array) -> jax.Array:
    return stored(dot(symmetric, vector))
