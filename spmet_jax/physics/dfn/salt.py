"""Salt in the electrolyte: ε ∂c/∂t = ∂/∂x (B D(c) ∂c/∂x) − (1 − t₊) j/F, with j into the particles."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.physics import electrolyte
from spmet_jax.physics.chain import Chain
from spmet_jax.physics.constants import FARADAY, Scalar
from spmet_jax.physics.dfn.element import Element, element
from spmet_jax.physics.electrolyte import DEPLETED, MICROMETRE
from spmet_jax.physics.hints import once
from spmet_jax.physics.parameters import Electrode, Parameters
from spmet_jax.physics.state import Profile

_GAMMA = 1 - math.sqrt(0.5)
_THINNEST = 0.01  # share of the concentration at rest at which transport is held, as in PyBaMM


class Salt(NamedTuple):
    """A value at each node. As a state, it is the concentration over that at rest, less 1."""

    anode: jax.Array  # from the collector to the separator, as in the cathode
    separator: Profile  # between the two faces
    cathode: jax.Array

    @property
    def across_separator(self) -> Profile:
        return self.anode[-1], *self.separator, self.cathode[-1]


class Diffusion(NamedTuple):
    """The pores' volumes, in µm, and the conductances between them, in µm/s, for one profile."""

    pores: Salt
    links: Salt  # at the points between the nodes

    @staticmethod
    def of(cell: Parameters, salt: Salt, temperature: Scalar) -> "Diffusion":
        factor, separator = electrolyte.diffusivity_factor(cell, temperature), cell.separator
        width = separator.thickness / (MICROMETRE * (len(salt.separator) + 1))

        def diffusivity(excess: Scalar) -> Scalar:
            return factor * cell.electrolyte.diffusivity(transport_concentration(cell, excess))

        def in_electrode(electrode: Electrode, excess: jax.Array) -> tuple[jax.Array, jax.Array]:
            mesh, thickness = element(len(excess)), electrode.thickness / MICROMETRE
            pores = electrode.porosity * thickness * mesh.weights + separator.porosity * width / 2 * mesh.face
            return pores, once(electrode.transport_efficiency / thickness * diffusivity(mesh.between(excess)))

        anode, cathode = in_electrode(cell.anode, salt.anode), in_electrode(cell.cathode, salt.cathode)
        links = tuple(
            once(separator.transport_efficiency / width * diffusivity((a + b) / 2))
            for a, b in itertools.pairwise(salt.across_separator)
        )
        pores = (separator.porosity * width,) * len(salt.separator)
        return Diffusion(Salt(anode[0], pores, cathode[0]), Salt(anode[1], links, cathode[1]))

    def rates(
        self, cell: Parameters, salt: Salt, anode_current: jax.Array, cathode_current: jax.Array
    ) -> Salt:
        """∂c/∂t under those currents into the nodes."""
        pairs = zip(self.links.separator, itertools.pairwise(salt.across_separator), strict=True)
        flows = [link * (b - a) for link, (a, b) in pairs]

        def gained(
            excess: jax.Array, links: jax.Array, current: jax.Array, through_face: Scalar
        ) -> jax.Array:
            mesh = element(len(excess))
            reacted = consumption(cell) * mesh.weights * current
            return through_face * mesh.face - mesh.gathered(once(links * mesh.slope(excess))) - reacted

        gains = Salt(
            gained(salt.anode, self.links.anode, anode_current, flows[0]),
            tuple(b - a for a, b in itertools.pairwise(flows)),
            gained(salt.cathode, self.links.cathode, cathode_current, -flows[-1]),
        )
        return jax.tree.map(lambda gain, pore: once(gain / pore), gains, self.pores)

    def change_to(self, other: "Diffusion") -> "Diffusion":
        return self._replace(links=jax.tree.map(jnp.subtract, other.links, self.links))

    def averaging(self, dt: Scalar) -> Callable[[Salt], Salt]:
        """From rates to their mean over an L-stable two-stage Rosenbrock step, with the conductances held."""
        solve = self._resolvent(_GAMMA * dt)
        return lambda rates: solve(
            jax.tree.map(lambda f, k: _GAMMA * f + (1 - _GAMMA) * k, rates, solve(rates))
        )

    def _resolvent(self, dt: Scalar) -> Callable[[Salt], Salt]:
        """(1 − dt J)⁻¹. With each electrode reduced to its face, a short chain is left."""
        pores, links = self
        anode = element(len(pores.anode)).condensed(pores.anode, dt * links.anode)
        cathode = element(len(pores.cathode)).condensed(pores.cathode, dt * links.cathode)
        chain = Chain((once(anode.mass), *pores.separator, once(cathode.mass)), links.separator)

        def solve(rates: Salt) -> Salt:
            loads = jax.tree.map(jnp.multiply, pores, rates)
            at_faces = anode.load(loads.anode) / anode.mass, cathode.load(loads.cathode) / cathode.mass
            first, *inner, last = chain.first_order_mean((at_faces[0], *rates.separator, at_faces[1]), dt)
            return Salt(
                anode.expanded(loads.anode, first), tuple(inner), cathode.expanded(loads.cathode, last)
            )

        return solve


def consumption(cell: Parameters) -> Scalar:
    """The salt that one coulomb of insertion takes, in µm of electrolyte at rest."""
    liquid = cell.electrolyte
    return (1 - liquid.transference_number) / (FARADAY * MICROMETRE * cell.area * liquid.concentration)


def uptake(cell: Parameters, electrode: Electrode, mesh: Element, links: jax.Array, dt: Scalar) -> jax.Array:
    """At most how far a node's salt falls in `dt` for each ampere moved to it from the others."""
    slowest_decay = math.pi**2 * jnp.sum(mesh.point_weights * links)
    return (
        consumption(cell) * dt / (electrode.porosity * electrode.thickness / MICROMETRE + dt * slowest_decay)
    )


def ratio(excess: Scalar) -> jax.Array:
    """c/c_rest, kept positive. A polynomial may dip below zero where the salt has run out."""
    return jnp.maximum(1 + excess, DEPLETED)


def transport_concentration(cell: Parameters, excess: Scalar) -> jax.Array:
    return cell.electrolyte.concentration * jnp.maximum(1 + excess, _THINNEST)
