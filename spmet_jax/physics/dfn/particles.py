"""The particles at an electrode's nodes, as one array: modes or shells by node."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.compiler import stored
from spmet_jax.physics.chain import stacked_second_order_mean
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.parameters import Electrode, Parameters
from spmet_jax.physics.particle import Modes, Shells, galerkin_modes, mean_of_decay, particle, shell_geometry


class ModalParticles(NamedTuple):
    """`Modes` with all modes at once, which compiles in a fraction of the time."""

    decays: jax.Array  # 1/s, a column
    weights: np.ndarray

    def surface_excess(self, profiles: jax.Array) -> jax.Array:
        return profiles.sum(axis=0)

    def rates(self, profiles: jax.Array, mean: Scalar, filling: Scalar) -> jax.Array:
        return self.weights * filling - self.decays * profiles

    def change(self, profiles: jax.Array, mean: Scalar, filling: Scalar, dt: Scalar) -> jax.Array:
        """The change of the modes over `dt`, at a constant rate of filling."""
        return stored(dt * mean_of_decay(self.decays * dt)) * self.rates(profiles, mean, filling)

    def response(self, profiles: jax.Array, mean: Scalar, dt: Scalar) -> jax.Array:
        """The change of the modes over `dt` for each unit of the rate of filling."""
        return stored(dt * mean_of_decay(self.decays * dt)) * self.weights


class ShellParticles(NamedTuple):
    """`Shells` with its recurrences as loops, which compiles faster."""

    shells: Shells

    def surface_excess(self, profiles: jax.Array) -> jax.Array:
        return profiles[-1]

    def rates(self, profiles: jax.Array, mean: Scalar, filling: Scalar) -> jax.Array:
        flows = self.shells.conductances(profiles, mean) * (profiles[1:] - profiles[:-1])
        flows = jnp.pad(flows, ((1, 1), (0, 0)))
        return (flows[1:] - flows[:-1]) / self._volumes + self._unit_rates * filling

    def change(self, profiles: jax.Array, mean: Scalar, filling: Scalar, dt: Scalar) -> jax.Array:
        return self._over(profiles, mean, self.rates(profiles, mean, filling), dt)

    def response(self, profiles: jax.Array, mean: Scalar, dt: Scalar) -> jax.Array:
        return self._over(profiles, mean, self._unit_rates * jnp.ones_like(profiles), dt)

    @property
    def _volumes(self) -> np.ndarray:
        return np.array(shell_geometry(self.shells.size)[0])[:, None]

    @property
    def _unit_rates(self) -> np.ndarray:
        return np.array(self.shells.unit_rates)[:, None]

    def _over(self, profiles: jax.Array, mean: Scalar, rates: jax.Array, dt: Scalar) -> jax.Array:
        volumes = jnp.broadcast_to(self._volumes, rates.shape)
        return dt * stacked_second_order_mean(volumes, self.shells.conductances(profiles, mean), rates, dt)


def particles(cell: Parameters, electrode: Electrode, temperature: Scalar) -> ModalParticles | ShellParticles:
    one = particle(cell, electrode, temperature)
    if not isinstance(one, Modes):
        return ShellParticles(one)
    decays, weights = np.array(galerkin_modes(one.size)).T[..., None]
    return ModalParticles(one.speed * jnp.asarray(decays), weights)
