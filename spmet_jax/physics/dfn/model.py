"""Porous electrodes, with a particle and the ageing mechanisms at every node."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.physics.composite import particles_at_rest
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.dfn import salt, step
from spmet_jax.physics.dfn.electrode import Nodes
from spmet_jax.physics.dfn.particles import particles
from spmet_jax.physics.dfn.salt import Diffusion, Salt
from spmet_jax.physics.dfn.snapshot import ElectrodeSnapshot, by_anode_node, electrodes, over_anode, snapshot
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.model import ElectrodeProfile, Instant, Model, Profiles, Reserves, whole_cell_rates
from spmet_jax.physics.parameters import Parameters
from spmet_jax.physics.particle import particle
from spmet_jax.physics.pores import clogged, pores_lost
from spmet_jax.physics.spme.model import SPMe
from spmet_jax.physics.state import State, film_thickness, lithium_lost

MOST_NODES = 24
_OF_A_LAYER = ("thickness", "porosity", "transport_efficiency")
_UNDERSHOOT = 0.1  # share of the concentration at rest by which one node may pass zero


@dataclass(frozen=True)
class DFN(Model):
    """The Doyle-Fuller-Newman model, which resolves the reaction through each electrode.

    It takes the same cells and calls as the `SPMe`, and is slower to compile and to run. `Mesh` sets the
    resolution of its particles and separator.

    Attributes:
        anode_nodes, cathode_nodes: The Lobatto nodes through each electrode, from 3 to 24. Each has a
            particle of its own, and one lies at the separator.
    """

    anode_nodes: int = 10
    cathode_nodes: int = 6

    resolves_electrodes: ClassVar[bool] = True
    order: ClassVar[int] = 2

    def __post_init__(self) -> None:
        for name, count in vars(self).items():
            if not isinstance(count, int) or not 3 <= count <= MOST_NODES:
                raise InputError(f"{name}={count!r} must be a whole number from 3 to {MOST_NODES}.")

    @property
    def reduced(self) -> Model:
        return SPMe()

    def check(self, cell: Parameters) -> None:
        """Refuse a perfect conductor, or a layer without pores.

        An SPMe passes over them, but this model divides by them.
        """
        layers = dict.fromkeys(("anode", "cathode"), (*_OF_A_LAYER, "conductivity")) | {
            "separator": _OF_A_LAYER
        }
        needed = {
            f"{layer}.{name}": getattr(getattr(cell, layer), name)
            for layer in layers
            for name in layers[layer]
        }
        missing = [
            path
            for path, value in needed.items()
            if not isinstance(value, jax.core.Tracer)
            and (value is None or not np.all(np.isfinite(value) & np.greater(value, 0)))
        ]
        if missing:
            raise InputError(
                f"A DFN needs a finite value above zero for {', '.join(missing)}. Set them, or use the SPMe."
            )

    def at_rest(self, cell: Parameters, state: State) -> State:
        def nodes(side: str, count: int, damage: dict[str, Damage]) -> Nodes:
            zeros, material = jnp.zeros(count), getattr(cell, side)
            if material.is_composite:
                profiles = jax.tree.map(zeros.__add__, particles_at_rest(cell, state, side))
            else:
                profiles = jnp.zeros((particle(cell, material, state.core_temperature).size, count))
            damage = jax.tree.map(lambda leaf: jnp.zeros((count, *jnp.shape(leaf))), damage)
            return Nodes(zeros, profiles, damage, zeros, 0.0)

        anode = nodes("anode", self.anode_nodes, state.damage)
        cathode = nodes("cathode", self.cathode_nodes, {})
        salts = Salt(anode.charge, (0.0,) * (cell.mesh.separator - 1), cathode.charge)
        return dataclasses.replace(state, anode=anode, cathode=cathode, electrolyte=salts)

    def instant(self, cell: Parameters, state: State) -> Instant:
        return snapshot(_clogged(cell, state), state).instant

    def rates(self, cell: Parameters, state: State) -> State:
        cell = _clogged(cell, state)
        now, temperature = snapshot(cell, state), state.core_temperature
        rates = whole_cell_rates(cell, state, now.instant)

        def of_nodes(side: ElectrodeSnapshot, still: Nodes) -> Nodes:
            porous = side.porous
            within: Any
            if porous.composite is None:
                within = particles(cell, porous.material, temperature).rates(
                    porous.nodes.particles, porous.inventory.stoichiometry, side.filling
                )
            else:
                within = porous.composite.rates(side.filling * porous.inventory.capacity)
            return still._replace(charge=side.reactions.current - side.network.current, particles=within)

        damage = over_anode(state.anode.mesh, now.damage_rates)
        uneven = jax.tree.map(jnp.subtract, now.damage_rates, damage)
        currents = now.anode.reactions.current, now.cathode.reactions.current
        diffusion = Diffusion.of(cell, state.electrolyte, temperature)
        return dataclasses.replace(
            rates,
            anode=of_nodes(now.anode, rates.anode)._replace(damage=uneven),
            cathode=of_nodes(now.cathode, rates.cathode),
            electrolyte=diffusion.rates(cell, state.electrolyte, *currents),
            damage=damage,
        )

    def advance(self, cell: Parameters, state: State, dt: Scalar) -> State:
        return step.advance(_clogged(cell, state), state, dt)

    def reserves(self, cell: Parameters, state: State) -> Reserves:
        """The `Reserves` of each whole electrode, since a full or salt-free node passes its current on."""
        both = electrodes(cell, state)
        x, y = (each.nodes.mesh.mean(each.surface(cell)) for each in both)
        anode, cathode = (
            1 + jnp.minimum(each.nodes.mesh.mean(each.salt), each.salt.min() + _UNDERSHOOT) for each in both
        )
        return Reserves(
            x, y, jnp.minimum(anode, cathode), anode, 1 + jnp.minimum(*(each.salt.min() for each in both))
        )

    def profiles(self, cell: Parameters, state: State) -> Profiles:
        cell = _clogged(cell, state)
        now, local = snapshot(cell, state), by_anode_node(state)

        def through(side: ElectrodeSnapshot, collector: Scalar, thickness: Scalar) -> ElectrodeProfile:
            return ElectrodeProfile(
                position=collector + thickness * jnp.asarray(side.porous.nodes.mesh.nodes),
                concentration=cell.electrolyte.concentration * salt.ratio(side.porous.salt),
                potential=side.reactions.potential,
                stoichiometry=jnp.asarray(side.porous.inventory.stoichiometry),
                surface_stoichiometry=side.reactions.surface,
                current=side.reactions.current,
            )

        whole = cell.anode.thickness + cell.separator.thickness + cell.cathode.thickness
        even = jnp.ones_like(state.anode.charge)
        return Profiles(
            through(now.anode, 0.0, cell.anode.thickness),
            through(now.cathode, whole, -cell.cathode.thickness),
            film_thickness(cell, local) * even,
            {name: lithium_lost(done) * even for name, done in local.damage.items()},
        )


def _clogged(cell: Parameters, state: State) -> Parameters:
    """The cell with clogged anode pores: porosity at each node, and transport efficiency between them."""
    if (lost := pores_lost(cell, by_anode_node(state).damage)) is None:
        return cell
    mesh, by_node = state.anode.mesh, jnp.asarray(lost)
    whole = clogged(cell, mesh.mean(by_node))
    anode = dataclasses.replace(
        clogged(cell, mesh.between(by_node)).anode, porosity=clogged(cell, by_node).anode.porosity
    )
    return dataclasses.replace(whole, anode=anode)
