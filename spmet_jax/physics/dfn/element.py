"""One spectral element across an electrode, from its collector at ξ = 0 to the separator at ξ = 1.

Values live on Lobatto's nodes, so the separator face is a node with a particle of its own. Flows live on
Gauss's points between them. What leaves one node enters the others, so salt and charge are conserved.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from spmet_jax.compiler import stored
from spmet_jax.physics.constants import Scalar


class Element(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray  # each node's share of the electrode
    point_weights: np.ndarray  # the same for the points
    interpolation: np.ndarray  # from the nodes to the points
    differentiation: np.ndarray

    @property
    def face(self) -> np.ndarray:
        """A mask that is true at the separator's node."""
        return self.nodes == 1

    def mean(self, values: Scalar) -> jax.Array:
        """The mean over the electrode, along the first axis."""
        assert isinstance(values, jax.Array)
        return product(self.weights, jnp.moveaxis(values, 0, -1))

    def between(self, values: jax.Array) -> jax.Array:
        return product(self.interpolation, values)

    def slope(self, values: jax.Array) -> jax.Array:
        """d/dξ at the points. Taken of differences, it is exactly zero for a level profile."""
        return product(self.differentiation, values - values[-1])

    def gathered(self, flows: jax.Array) -> jax.Array:
        """The net inflow at each node from flows towards the separator, none of which leaves the element."""
        return product(self.differentiation.T * self.point_weights, flows)

    def accumulated(self, taken: jax.Array) -> jax.Array:
        """The flows at the points that bring each node what it takes: the integral from the collector."""
        gathering = self.differentiation.T[:-1] * self.point_weights
        return product(-np.linalg.inv(gathering) * self.weights[:-1], taken[:-1])

    def condensed(self, masses: jax.Array, conductances: jax.Array) -> "Condensed":
        """(M + K) v = b, with K v = `gathered(conductances * slope(v))`, reduced to the face."""
        slopes = self.differentiation
        stiffness = product(
            np.einsum("g,gi,gj->ijg", self.point_weights, slopes[:, :-1], slopes), conductances
        )
        inverse = _inverse(jnp.where(np.eye(len(slopes), dtype=bool), masses[:-1], 0.0) + stiffness[:, :-1])
        following = stored(-product(inverse, stiffness[:, -1]))
        # K's rows add up to zero, which gives the Schur complement without a subtraction.
        return Condensed(inverse, following, masses[-1] + product(masses[:-1], following))


class Condensed(NamedTuple):
    """An electrode's linear system, as its face sees it: `mass` · v_face = `load(b)`."""

    inverse: jax.Array  # of the inner nodes' matrix
    following: jax.Array  # the inner nodes' values when the face's is 1 and nothing else acts
    mass: jax.Array

    def load(self, loads: jax.Array) -> jax.Array:
        return loads[-1] + product(loads[:-1], self.following)

    def expanded(self, loads: jax.Array, at_face: Scalar) -> jax.Array:
        """The values at all nodes."""
        inner = product(self.inverse, loads[:-1]) + self.following * at_face
        return stored(jnp.append(inner, at_face))

    def solve(self, loads: jax.Array) -> jax.Array:
        """Solve the system for an element that is joined to no other."""
        return self.expanded(loads, stored(self.load(loads) / self.mass))


def element(size: int) -> Element:
    """The element with so many nodes. Its error falls faster than any power of that number."""
    return _element(size, jnp.result_type(float))


@functools.cache
def _element(size: int, precision: np.dtype) -> Element:
    """Build an element for each precision, since JAX remembers the type that it gave an array."""
    highest = legendre.Legendre.basis(size - 1)
    nodes = np.concatenate([[-1.0], np.sort(highest.deriv().roots().real), [1.0]])
    points, point_weights = legendre.leggauss(size - 1)
    coefficients = np.linalg.inv(legendre.legvander(nodes, size - 1))
    return Element(
        nodes=(nodes + 1) / 2,
        weights=1 / (size * (size - 1) * highest(nodes) ** 2),
        point_weights=point_weights / 2,
        interpolation=legendre.legval(points, coefficients).T,
        differentiation=2 * legendre.legval(points, legendre.legder(coefficients)).T,
    )


def product(matrix: np.ndarray | jax.Array, values: jax.Array) -> jax.Array:
    """matrix @ values. Written out, it fuses with its neighbours, and no accelerator lowers its precision."""
    return jnp.sum(matrix * values, axis=-1)


def _inverse(matrix: jax.Array) -> jax.Array:
    """Invert a matrix by Gauss-Jordan sweeps. A positive definite matrix needs no pivoting."""
    for index, pivot in enumerate(np.eye(len(matrix), dtype=bool)):
        row = jnp.where(pivot, -1.0, matrix[index])
        others = jnp.where(pivot[:, None] | pivot, 0.0, matrix)
        matrix = stored(others - row[:, None] * (row / matrix[index, index]))
    return -matrix
