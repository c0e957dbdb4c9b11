"""What a charger has learned of its cell, in the same form for every kind of charger."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.compiler import stored
from spmet_jax.physics.constants import Scalar


class Gaussian(NamedTuple):
    mean: jax.Array
    covariance: jax.Array

    def deviation(self, direction: jax.Array) -> jax.Array:
        """The standard deviation of direction · value."""
        return jnp.sqrt(jnp.maximum(dot(direction, dot(self.covariance, direction)), 0.0) + 1e-10)

    def given(self, direction: jax.Array, shift: Scalar) -> "Gaussian":
        """The Gaussian conditioned on direction · value lying `shift` above its mean.

        The other entries follow by their correlation, so the result still explains the readings.
        """
        deviation = self.deviation(direction)
        along = stored(dot(self.covariance, direction) / deviation)
        return Gaussian(self.mean + along * shift / deviation, self.covariance - along[:, None] * along)


class StateEstimate(NamedTuple):
    """The state of a cell, with one standard deviation of each figure."""

    soc: jax.Array
    soc_std: jax.Array
    capacity: jax.Array  # C
    capacity_std: jax.Array
    unknowns: Gaussian  # from which the next charge can start


def dot(left: jax.Array, right: jax.Array) -> jax.Array:
    """A dot product, written out to fuse into a vectorised loop.

    As a reduction it is several times slower.
    """
    return functools.reduce(jnp.add, (a * b for a, b in zip(left, right, strict=True)))
