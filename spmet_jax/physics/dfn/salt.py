"""Salt in the electrolyte: ε ∂c/∂t = ∂/∂x (B D(c) ∂c/∂x) − (1 − t₊) j/F, with j into the particles."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.compiler import stored
from spmet_jax.physics import electrolyte
from spmet_jax.physics.chain import GAMMA, Chain, rosenbrock_mean
from spmet_jax.physics.constants import FARADAY, Scalar
from spmet_jax.physics.dfn.element import Element, element, product
from spmet_jax.physics.electrolyte import DEPLETED, MICROMETRE
from spmet_jax.physics.parameters import Electrode, Parameters
from spmet_jax.physics.particle import mean_of_decay
from spmet_jax.physics.state import MeshValues

_THINNEST = 0.01  # share of the concentration at rest at which transport is held, as in PyBaMM


class Salt(NamedTuple):
    """A salt value at each node. As a state, it is the concentration over that at rest, less 1."""

    anode: jax.Array  # from the collector to the separator, as in the cathode
    separator: MeshValues  # between the two faces
    cathode: jax.Array

    @property
    def across_separator(self) -> MeshValues:
        return self.anode[-1], *self.separator, self.cathode[-1]


class Diffusion(NamedTuple):
    """The pores' volumes, in µm, and the conductances between them, in µm/s, for one profile."""

    pores: Salt
    links: Salt  # at the points between the nodes
    spared: Salt | None  # there, how far t₊ is above its nominal value, if it varies

    @staticmethod
    def of(cell: Parameters, salt: Salt, temperature: Scalar) -> "Diffusion":
        separator = cell.separator
        width = separator.thickness / (MICROMETRE * (len(salt.separator) + 1))

        def diffusivity(excess: Scalar) -> Scalar:
            return electrolyte.diffusivity(cell, transport_concentration(cell, excess), temperature)

        def in_electrode(electrode: Electrode, excess: jax.Array) -> tuple[jax.Array, jax.Array]:
            mesh, thickness = element(len(excess)), electrode.thickness / MICROMETRE
            pores = electrode.porosity * thickness * mesh.weights + separator.porosity * width / 2 * mesh.face
            return pores, stored(
                electrode.transport_efficiency / thickness * diffusivity(mesh.between(excess))
            )

        anode, cathode = in_electrode(cell.anode, salt.anode), in_electrode(cell.cathode, salt.cathode)
        links = tuple(
            stored(separator.transport_efficiency / width * diffusivity((a + b) / 2))
            for a, b in itertools.pairwise(salt.across_separator)
        )
        pores = (separator.porosity * width,) * len(salt.separator)
        return Diffusion(
            Salt(anode[0], pores, cathode[0]),
            Salt(anode[1], links, cathode[1]),
            _spared(cell, salt, temperature),
        )

    def rates(
        self, cell: Parameters, salt: Salt, anode_current: jax.Array, cathode_current: jax.Array
    ) -> Salt:
        """∂c/∂t under those currents into the nodes."""
        gains = self._diffused(salt)
        taken = [
            consumption(cell) * element(len(each)).weights * each for each in (anode_current, cathode_current)
        ]
        gains = gains._replace(anode=gains.anode - taken[0], cathode=gains.cathode - taken[1])
        if self.spared is not None:
            gains = jax.tree.map(jnp.add, gains, _drift(cell, self.spared, anode_current, cathode_current))
        return jax.tree.map(lambda gain, pore: stored(gain / pore), gains, self.pores)

    def change_to(self, other: "Diffusion") -> "Diffusion":
        return self._replace(links=jax.tree.map(jnp.subtract, other.links, self.links))

    def averaging(self, dt: Scalar) -> Callable[[Salt], Salt]:
        """A function from rates to their mean over a step.

        The step is an L-stable two-stage Rosenbrock step, with the conductances held.
        """
        return functools.partial(rosenbrock_mean, self._resolvent(GAMMA * dt))

    def _diffused(self, salt: Salt) -> Salt:
        """The salt that each node gains from its neighbours by diffusion."""
        pairs = zip(self.links.separator, itertools.pairwise(salt.across_separator), strict=True)
        flows = [link * (b - a) for link, (a, b) in pairs]

        def gained(excess: jax.Array, links: jax.Array, through_face: Scalar) -> jax.Array:
            mesh = element(len(excess))
            return through_face * mesh.face - mesh.gathered(stored(links * mesh.slope(excess)))

        return Salt(
            gained(salt.anode, self.links.anode, flows[0]),
            tuple(b - a for a, b in itertools.pairwise(flows)),
            gained(salt.cathode, self.links.cathode, -flows[-1]),
        )

    def _resolvent(self, dt: Scalar) -> Callable[[Salt], Salt]:
        """A function that applies (1 − dt J)⁻¹.

        With each electrode reduced to its face, a short chain is left.
        """
        pores, links, _ = self
        anode = element(len(pores.anode)).condensed(pores.anode, dt * links.anode)
        cathode = element(len(pores.cathode)).condensed(pores.cathode, dt * links.cathode)
        masses = stored(anode.mass), *pores.separator, stored(cathode.mass)
        chain = Chain(masses, links.separator).resolvent(dt)

        def loaded(values: Salt) -> Salt:
            return jax.tree.map(
                lambda pore, x, gain: pore * x - dt * gain, pores, values, self._diffused(values)
            )

        def solve(_: object, loads: Salt) -> Salt:
            loads = jax.tree.map(stored, loads)
            along = anode.load(loads.anode), *loads.separator, cathode.load(loads.cathode)
            first, *inner, last = chain(tuple(load / mass for load, mass in zip(along, masses, strict=True)))
            return Salt(
                anode.expanded(loads.anode, first), tuple(inner), cathode.expanded(loads.cathode, last)
            )

        # So derivatives solve the same system again, and do not go through its factorisation.
        return lambda rates: jax.lax.custom_linear_solve(
            loaded, jax.tree.map(jnp.multiply, pores, rates), solve, symmetric=True
        )


def _spared(cell: Parameters, salt: Salt, temperature: Scalar) -> Salt | None:
    if not electrolyte.transference_varies(cell):
        return None
    anode, cathode = (element(len(each)).between(each) for each in (salt.anode, salt.cathode))
    between = Salt(anode, tuple((a + b) / 2 for a, b in itertools.pairwise(salt.across_separator)), cathode)

    def above_nominal(excess: Scalar) -> Scalar:
        share = electrolyte.transference_number(cell, transport_concentration(cell, excess), temperature)
        return stored(share - cell.electrolyte.transference_number)

    return jax.tree.map(above_nominal, between)


def _drift(cell: Parameters, spared: Salt, anode_current: jax.Array, cathode_current: jax.Array) -> Salt:
    """The gains from the flux t₊ i/F, beyond those that the nominal t₊ accounts for."""
    molar = 1 / (FARADAY * MICROMETRE * cell.area * cell.electrolyte.concentration)
    whole = molar * element(len(anode_current)).mean(anode_current)
    flows = [share * whole for share in spared.separator]

    def gained(shares: jax.Array, current: jax.Array, through_face: Scalar) -> jax.Array:
        mesh = element(len(current))
        return through_face * mesh.face - mesh.gathered(stored(molar * shares * mesh.accumulated(current)))

    return Salt(
        gained(spared.anode, anode_current, flows[0]),
        tuple(b - a for a, b in itertools.pairwise(flows)),
        gained(spared.cathode, cathode_current, -flows[-1]),
    )


def consumption(cell: Parameters) -> Scalar:
    """The salt that one coulomb of insertion takes, in µm of electrolyte at rest."""
    liquid = cell.electrolyte
    return (1 - liquid.transference_number) / (FARADAY * MICROMETRE * cell.area * liquid.concentration)


def uptake(cell: Parameters, electrode: Electrode, mesh: Element, links: jax.Array, dt: Scalar) -> jax.Array:
    """How far the salt falls in `dt` for each ampere moved from one side of the electrode to the other."""
    pores = electrode.porosity * electrode.thickness / MICROMETRE
    slowest_decay = math.pi**2 * product(mesh.point_weights, links) / pores
    return stored(consumption(cell) * dt / pores * mean_of_decay(slowest_decay * dt))


def ratio(excess: Scalar) -> jax.Array:
    """c/c_rest, kept positive. A polynomial may dip below zero where the salt has run out."""
    return jnp.maximum(1 + excess, DEPLETED)


def transport_concentration(cell: Parameters, excess: Scalar) -> jax.Array:
    return cell.electrolyte.concentration * jnp.maximum(1 + excess, _THINNEST)
