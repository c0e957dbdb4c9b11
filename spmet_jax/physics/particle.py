"""Diffusion in a sphere: ∂x/∂t = r⁻² ∂/∂r (D r² ∂x/∂r), driven through the surface.

The mean stoichiometry follows from the charge passed, so only the departure from it is tracked here.
`filling` is the time derivative of that mean.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from spmet_jax.compiler import stored
from spmet_jax.physics.chain import Chain
from spmet_jax.physics.constants import Scalar, arrhenius
from spmet_jax.physics.curves import Curve
from spmet_jax.physics.parameters import Electrode, Material, Parameters
from spmet_jax.physics.state import MeshValues

_NEARLY_ZERO = 2e-9


class Modes(NamedTuple):
    """Particle diffusion as a sum of decaying modes.

    dqₖ/dt = −λₖ D/R² qₖ + wₖ dx̄/dt and x_surface = x̄ + Σ qₖ, for a constant diffusivity.
    """

    speed: Scalar  # D/R², 1/s
    size: int

    def surface_excess(self, profile: MeshValues) -> Scalar:
        return sum(profile[1:], profile[0])

    @property
    def unit_rates(self) -> MeshValues:
        """What one unit of filling adds to the rates."""
        return tuple(weight for _, weight in galerkin_modes(self.size))

    def rates(self, profile: MeshValues, mean: Scalar, filling: Scalar) -> MeshValues:
        return tuple(
            weight * filling - decay * self.speed * mode
            for mode, (decay, weight) in zip(profile, galerkin_modes(self.size), strict=True)
        )

    def mean_rates(self, profile: MeshValues, mean: Scalar, rates: MeshValues, dt: Scalar) -> MeshValues:
        """The exact mean of each rate over a step."""
        return tuple(
            rate * mean_of_decay(decay * (self.speed * dt))
            for rate, (decay, _) in zip(rates, galerkin_modes(self.size), strict=True)
        )


class Shells(NamedTuple):
    """Finite volumes around nodes that crowd towards the surface, for a diffusivity that varies."""

    speed: Scalar  # D/R² before `shape`, 1/s
    size: int
    shape: Curve

    def surface_excess(self, profile: MeshValues) -> Scalar:
        return profile[-1]

    @property
    def unit_rates(self) -> MeshValues:
        return (-1.0,) * (self.size - 1) + (1 / shell_geometry(self.size)[0][-1] - 1,)

    def rates(self, profile: MeshValues, mean: Scalar, filling: Scalar) -> MeshValues:
        sources = (0.0,) * (self.size - 1) + (filling,)
        return tuple(rate - filling for rate in self._chain(profile, mean).rates(profile, sources))

    def mean_rates(self, profile: MeshValues, mean: Scalar, rates: MeshValues, dt: Scalar) -> MeshValues:
        return self._chain(profile, mean).second_order_mean(rates, dt)

    def conductances(self, profile: jax.Array, mean: Scalar) -> jax.Array:
        """The conductances between neighbouring shells, along the first axis.

        The diffusivity is the mean over the stoichiometries between two nodes (Kirchhoff's transform). Its
        value halfway would miss the narrow peaks of graphite's, which costs tens of millivolts.
        """
        inner, rise = mean + profile[:-1], profile[1:] - profile[:-1]
        points, weights = (each.reshape(-1, *[1] * profile.ndim) for each in legendre.leggauss(3))
        shapes = stored(self.shape(jnp.clip(inner + (1 + points) / 2 * rise, 0.0, 1.0)))
        links = np.reshape(shell_geometry(self.size)[1], (-1, *[1] * (profile.ndim - 1)))
        return self.speed * stored(links * jnp.sum(weights / 2 * shapes, axis=0))

    def _chain(self, profile: MeshValues, mean: Scalar) -> Chain:
        return Chain(shell_geometry(self.size)[0], tuple(self.conductances(jnp.stack(profile), mean)))


def particle(cell: Parameters, electrode: Electrode | Material, temperature: Scalar) -> Modes | Shells:
    """The discretisation that suits the electrode's diffusivity."""
    warmth = arrhenius(electrode.diffusivity_activation_energy, temperature, cell.reference_temperature)
    # In micrometres: derivatives take powers of the divisor that would underflow float32.
    speed = 1e12 * electrode.diffusivity / (1e6 * electrode.particle_radius) ** 2 * warmth
    if electrode.diffusivity_shape is None:
        return Modes(stored(speed), cell.mesh.modes)
    return Shells(speed, cell.mesh.shells, electrode.diffusivity_shape)


@jax.jit
def mean_of_decay(z: Scalar) -> Scalar:
    """(1 − e^−z)/z, the mean over a step of a rate that decays from 1. It is for `Model.mean_rates`.

    Args:
        z: The step's length over the time constant; zero or more.

    Returns:
        That mean, through tanh, which is accurate near 0 and is vectorised where expm1 is not.

    Example:
        >>> print(f"{sj.modelling.mean_of_decay(1.0):.3f}")
        0.632
    """
    return _mean_of_decay(z)


@jax.custom_jvp
def _mean_of_decay(z: Scalar) -> Scalar:
    half = z / 2 + _NEARLY_ZERO / 2
    t = jnp.tanh(half)
    return t / (half * (1 + t))


_mean_of_decay.defjvps(lambda tangent, mean, z: tangent * ((1 - mean) / (z + _NEARLY_ZERO) - mean))


@functools.cache
def galerkin_modes(size: int) -> tuple[tuple[float, float], ...]:
    """The decay rates and weights (λₖ, wₖ) of the even polynomials up to degree 2·size.

    The slow ones are the sphere's own eigenmodes. The fast ones stand in for all the rest, so that the
    steady lag of the surface is exact, and the error falls faster than any power of `size`.
    """
    r, weights = legendre.leggauss(2 * size + 2)
    basis = np.eye(2 * size + 1)[:, ::2]
    values, slopes = legendre.legval(r, basis), legendre.legval(r, legendre.legder(basis))
    measure = weights * r**2 / 2
    whiten = np.linalg.inv(np.linalg.cholesky((values * measure) @ values.T))
    decays, vectors = np.linalg.eigh(whiten @ (slopes * measure) @ slopes.T @ whiten.T)
    at_surface = vectors.T @ whiten @ np.ones(size + 1)
    return tuple(zip(decays[1:].tolist(), (at_surface[1:] ** 2 / 3).tolist(), strict=True))


@functools.cache
def shell_geometry(size: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Each shell's share of the volume, and area over distance between neighbours, for R = 1."""
    nodes = np.sin(np.linspace(0, np.pi / 2, size))
    faces = (nodes[1:] + nodes[:-1]) / 2
    volumes = np.diff(np.concatenate([[0], faces, [1]]) ** 3)
    return tuple(volumes.tolist()), tuple((3 * faces**2 / np.diff(nodes)).tolist())
