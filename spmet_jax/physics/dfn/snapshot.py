"""Everything that follows at once from a DFN's state: currents, potentials, heat and the rates of ageing."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from spmet_jax.compiler import stored
from spmet_jax.physics import electrolyte, reaction
from spmet_jax.physics.composite import Composite
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.damage import damage_rates, filling
from spmet_jax.physics.dfn import salt
from spmet_jax.physics.dfn.distribution import Ladder, Reactions, distribute
from spmet_jax.physics.dfn.electrode import Porous
from spmet_jax.physics.dfn.element import Element
from spmet_jax.physics.mechanisms import Conditions, Damage, MaterialConditions, Mechanism
from spmet_jax.physics.mechanisms.checks import checked_rates
from spmet_jax.physics.model import Instant
from spmet_jax.physics.open_circuit import entropic_change
from spmet_jax.physics.parameters import Parameters
from spmet_jax.physics.state import State, film_thickness, inventories, total
from spmet_jax.physics.thermal import heat_at, power_stored

_LOCAL = (
    "anode_potential",
    "anode_area",
    "anode_capacity",
    "anode_stoichiometry",
    "anode_surface_stoichiometry",
    "electrolyte_concentration",
    "film_thickness",
    "anode_materials",
)


class ElectrodeSnapshot(NamedTuple):
    """An electrode, and what happens in it."""

    porous: Porous
    network: Ladder
    reactions: Reactions
    filling: jax.Array  # 1/s, of each particle's mean stoichiometry


class Snapshot(NamedTuple):
    anode: ElectrodeSnapshot
    cathode: ElectrodeSnapshot
    instant: Instant
    damage_rates: dict[str, Damage]  # at each of the anode's nodes


def electrodes(cell: Parameters, state: State) -> tuple[Porous, Porous]:
    local, temperature = by_anode_node(state), state.core_temperature
    by_cathode_node = dataclasses.replace(state, charge=state.charge - state.cathode.charge)
    film = cell.anode.film_resistance + cell.film.resistivity * film_thickness(cell, local)

    def porous(index: int, side: str, by_node: State, film: Scalar) -> Porous:
        material, nodes, salts = (getattr(each, side) for each in (cell, state, state.electrolyte))
        inventory, composite = inventories(cell, by_node)[index], None
        if material.is_composite:
            log_salt = jnp.log(salt.ratio(salts))
            composite = Composite.of(cell, by_node, side, inventory, nodes.particles, log_salt)
        return Porous(material, nodes, inventory, salts, temperature, film, composite)

    return porous(0, "anode", local, film), porous(
        1, "cathode", by_cathode_node, cell.cathode.film_resistance
    )


def by_anode_node(state: State) -> State:
    """The state with the charge and the damage of each of the anode's nodes, along a first axis."""
    damage = jax.tree.map(jnp.add, state.damage, state.anode.damage)
    return dataclasses.replace(state, charge=state.charge + state.anode.charge, damage=damage)


@jax.jit
def snapshot(cell: Parameters, state: State) -> Snapshot:
    problems = []
    for porous, current in zip(electrodes(cell, state), (state.current, -state.current), strict=True):
        surface = reaction.within_range(porous.surface(cell))
        network = porous.network(cell, current, surface, jnp.asarray(porous.ocp(cell, surface)))
        problems.append((porous, network, porous.guess(network)))
    return solved(cell, state, *problems)


def solved(
    cell: Parameters,
    state: State,
    anode_problem: tuple[Porous, Ladder, jax.Array],
    cathode_problem: tuple[Porous, Ladder, jax.Array],
) -> Snapshot:
    """Solve both electrodes for a `Snapshot`.

    Each problem is an electrode, its network, and a guess at its overpotentials.
    """
    (anode, anode_network, guess), (cathode, cathode_network, _) = anode_problem, cathode_problem
    mesh, local = anode.nodes.mesh, by_anode_node(state)
    positive = distribute(*cathode_problem[1:])

    conditions = _conditions(cell, local, anode, anode_network, cathode, positive)
    if cell.mechanisms:
        own = {name: local.mechanism_state(name) for name in cell.mechanisms}
        side_current = Partial(_side_current, cell.mechanisms, conditions, own)
        anode_network = anode_network._replace(side_current=side_current)
    negative = distribute(anode_network, guess)
    conditions = dataclasses.replace(
        conditions,
        anode_potential=negative.potential,
        face_potential=negative.potential[-1],
        anode_surface_stoichiometry=negative.surface,
        anode_materials=_materials(anode, negative.current),
    )

    def at_node(conditions: Conditions, damage: dict[str, Damage]) -> dict[str, Damage]:
        return damage_rates(cell, conditions, dataclasses.replace(state, damage=damage))

    rates = jax.vmap(at_node, (_node_axes(conditions), 0))(conditions, local.damage)
    rates = jax.tree.map(stored, rates)
    fillings = (
        _filling(cell, "anode", anode, negative.current, rates),
        _filling(cell, "cathode", cathode, positive.current, over_anode(mesh, rates)),
    )
    sides = (
        ElectrodeSnapshot(anode, anode_network, negative, jnp.asarray(fillings[0])),
        ElectrodeSnapshot(cathode, cathode_network, positive, jnp.asarray(fillings[1])),
    )
    voltage = positive.terminal - negative.terminal + _across_separator(cell, state)
    voltage += state.current * cell.contact_resistance
    means = dataclasses.replace(
        conditions, **{name: jax.tree.map(mesh.mean, getattr(conditions, name)) for name in _LOCAL}
    )
    return Snapshot(*sides, Instant(voltage, stored(_heat(cell, state, voltage, sides)), means), rates)


def over_anode(mesh: Element, damage: dict[str, Damage]) -> dict[str, Damage]:
    return jax.tree.map(mesh.mean, damage)


def _filling(
    cell: Parameters, side: str, porous: Porous, current: jax.Array, rates: dict[str, Damage]
) -> Scalar:
    if porous.composite is None:
        return filling(cell, side, porous.inventory, current, rates)
    return porous.composite.inserted(side, current, rates) / porous.inventory.capacity


def _materials(porous: Porous, current: Scalar) -> dict[str, MaterialConditions]:
    if porous.composite is None:
        return {}
    even = jnp.ones_like(porous.salt)
    return jax.tree.map(lambda value: value * even, porous.composite.conditions(current))


def _conditions(
    cell: Parameters, local: State, anode: Porous, network: Ladder, cathode: Porous, positive: Reactions
) -> Conditions:
    """The `Conditions` at each of the anode's nodes, still at its OCP, beside the cathode's average."""
    mean, even = cathode.nodes.mesh.mean, jnp.ones_like(anode.salt)
    return Conditions(
        current=local.current,
        temperature=local.core_temperature,
        reference_temperature=cell.reference_temperature,
        anode_potential=network.level + network.ocp,
        face_potential=network.level,
        anode_area=anode.inventory.surface_area * even,
        anode_capacity=anode.inventory.capacity * even,
        anode_stoichiometry=anode.inventory.stoichiometry,
        anode_surface_stoichiometry=network.surface,
        cathode_potential=mean(positive.potential),
        cathode_area=cathode.inventory.surface_area,
        cathode_capacity=cathode.inventory.capacity,
        cathode_stoichiometry=mean(cathode.inventory.stoichiometry),
        cathode_surface_stoichiometry=mean(positive.surface),
        electrolyte_concentration=cell.electrolyte.concentration * salt.ratio(anode.salt),
        film_thickness=film_thickness(cell, local) * even,
        anode_materials=_materials(anode, network.current),
        cathode_materials=jax.tree.map(mean, _materials(cathode, positive.current)),
    )


def _node_axes(conditions: Conditions) -> Any:
    axes: dict[str, Any] = {name: 0 if name in _LOCAL else None for name in vars(conditions)}
    return Conditions(**axes)


def _side_current(
    mechanisms: dict[str, Mechanism], conditions: Conditions, own: dict[str, Any], potential: jax.Array
) -> jax.Array:
    """The current of the side reactions at each node.

    Here each node is its own face, so that it stands alone.
    """

    def at_node(conditions: Conditions, own: dict[str, Any]) -> Scalar:
        conditions = dataclasses.replace(conditions, face_potential=conditions.anode_potential)
        rates = {name: checked_rates(name, each, conditions, own[name]) for name, each in mechanisms.items()}
        return total(rates, "lithium")

    conditions = dataclasses.replace(conditions, anode_potential=potential)
    return jnp.asarray(jax.vmap(at_node, (_node_axes(conditions), 0))(conditions, own))


def _across_separator(cell: Parameters, state: State) -> Scalar:
    """The electrolyte's potential at the cathode's face above that at the anode's."""
    profile, temperature = state.electrolyte.across_separator, state.core_temperature
    length = cell.separator.thickness / (cell.separator.transport_efficiency * cell.area * (len(profile) - 1))
    rise: Scalar = 0.0
    for a, b in itertools.pairwise(profile):
        between = salt.transport_concentration(cell, (a + b) / 2)
        nu = electrolyte.diffusion_potential(cell, between, temperature)
        rise += state.current * length * electrolyte.resistivity(cell, between, temperature)
        rise += nu * jnp.log(salt.ratio(b) / salt.ratio(a))
    return rise


def _heat(
    cell: Parameters, state: State, voltage: Scalar, sides: tuple[ElectrodeSnapshot, ElectrodeSnapshot]
) -> Scalar:
    means, temperature = [each.stoichiometry for each in inventories(cell, state)], state.core_temperature
    if cell.equations.bulk_heat and not cell.is_composite:
        return heat_at(cell, state, voltage, *means)
    heat = state.current * voltage
    for (porous, network, reactions, _), mean in zip(sides, means, strict=True):
        if porous.composite is not None:
            heat -= porous.nodes.mesh.mean(porous.composite.power_stored(reactions.current))
        elif cell.equations.bulk_heat:
            heat -= power_stored(cell, porous.material, network.current, mean, temperature)
        else:
            ocp = reactions.potential + network.kinetic_voltage * reactions.overpotential
            entropic = temperature * entropic_change(cell, porous.material, reactions.surface)
            heat += porous.nodes.mesh.mean(reactions.current * (ocp - entropic))
    return heat
