"""The particles at an electrode's nodes, as one array: modes or shells by node."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.hints import once
from spmet_jax.physics.parameters import Electrode, Parameters
from spmet_jax.physics.particle import Modes, Shells, galerkin_modes, mean_of_decay, particle


class ModalParticles(NamedTuple):
    """`Modes` with all modes at once, which compiles in a fraction of the time."""

    decays: jax.Array  # 1/s, a column
    weights: np.ndarray

    def surface_excess(self, profiles: jax.Array) -> jax.Array:
        return profiles.sum(axis=0)

    def rates(self, profiles: jax.Array, mean: Scalar, filling: Scalar) -> jax.Array:
        return self.weights * filling - self.decays * profiles

    def change(self, profiles: jax.Array, mean: Scalar, filling: Scalar, dt: Scalar) -> jax.Array:
        """Over `dt`, at a constant filling."""
        return once(dt * mean_of_decay(self.decays * dt)) * self.rates(profiles, mean, filling)

    def response(self, profiles: jax.Array, mean: Scalar, dt: Scalar) -> jax.Array:
        """What one more unit of filling adds to that."""
        return once(dt * mean_of_decay(self.decays * dt)) * self.weights


class ShellParticles(NamedTuple):
    shells: Shells

    def surface_excess(self, profiles: jax.Array) -> jax.Array:
        return profiles[-1]

    def rates(self, profiles: jax.Array, mean: Scalar, filling: Scalar) -> jax.Array:
        return jnp.stack(self.shells.rates(tuple(profiles), mean, filling))

    def change(self, profiles: jax.Array, mean: Scalar, filling: Scalar, dt: Scalar) -> jax.Array:
        rates = self.shells.rates(tuple(profiles), mean, filling)
        return dt * jnp.stack(self.shells.mean_rates(tuple(profiles), mean, rates, dt))

    def response(self, profiles: jax.Array, mean: Scalar, dt: Scalar) -> jax.Array:
        return dt * jnp.stack(self.shells.mean_rates(tuple(profiles), mean, self.shells.unit_rates, dt))


def particles(cell: Parameters, electrode: Electrode, temperature: Scalar) -> ModalParticles | ShellParticles:
    one = particle(cell, electrode, temperature)
    if not isinstance(one, Modes):
        return ShellParticles(one)
    decays, weights = np.array(galerkin_modes(one.size)).T[..., None]
    return ModalParticles(one.speed * jnp.asarray(decays), weights)
