"""The SPMeT as a whole: what a state looks like from outside, and how it changes."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.physics import electrolyte, reaction
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.chain import Chain
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.hints import once
from spmet_jax.physics.mechanisms import Conditions, Damage
from spmet_jax.physics.mechanisms.checks import checked_rates
from spmet_jax.physics.particle import particle
from spmet_jax.physics.state import Inventory, State, film_thickness, inventories, total


class Instant(NamedTuple):
    """The algebraic part of the model: everything that follows at once from the state."""

    voltage: Scalar  # V
    heat: Scalar  # W, made in the core
    conditions: Conditions


# A step calls these several times. Under jit, they are traced, batched and differentiated once.
@jax.jit
def surface_stoichiometries(cell: Cell, state: State) -> tuple[Scalar, Scalar]:
    """At the surface of the anode's particle and of the cathode's."""
    anode, cathode = inventories(cell, state)
    temperature = state.core_temperature
    return (
        once(anode.stoichiometry + particle(cell, cell.anode, temperature).surface_excess(state.anode)),
        once(cathode.stoichiometry + particle(cell, cell.cathode, temperature).surface_excess(state.cathode)),
    )


@jax.jit
def instant(cell: Cell, state: State) -> Instant:
    """V = U₊ − U₋ + η₊ − η₋ + Δφ_e + I R,  Q = I (V − OCV + T ∂OCV/∂T)."""
    current, temperature = state.current, state.core_temperature
    anode, cathode = inventories(cell, state)
    x, y = map(reaction.within_range, surface_stoichiometries(cell, state))
    liquid = electrolyte.liquid(cell, state.electrolyte, temperature)
    film = film_thickness(cell, state)

    anode_ocp = reaction.open_circuit_potential(cell, cell.anode, x, temperature)
    cathode_ocp = reaction.open_circuit_potential(cell, cell.cathode, y, temperature)
    anode_potential = once(
        anode_ocp
        - reaction.overpotential(
            cell, cell.anode, x, liquid.anode_log_ratio, temperature, current / anode.surface_area
        )
    )
    cathode_potential = cathode_ocp + reaction.overpotential(
        cell, cell.cathode, y, liquid.cathode_log_ratio, temperature, current / cathode.surface_area
    )
    ohmic = current * _solid_resistance(cell, anode, cathode, film)
    voltage = cathode_potential - anode_potential + liquid.across.at(current) + ohmic

    conditions = Conditions(
        current=current,
        temperature=temperature,
        reference_temperature=cell.reference_temperature,
        anode_potential=anode_potential,
        face_potential=anode_potential - liquid.face.at(current),
        anode_area=anode.surface_area,
        anode_capacity=anode.capacity,
        anode_stoichiometry=anode.stoichiometry,
        anode_surface_stoichiometry=x,
        cathode_potential=cathode_potential,
        cathode_area=cathode.surface_area,
        cathode_capacity=cathode.capacity,
        cathode_stoichiometry=cathode.stoichiometry,
        cathode_surface_stoichiometry=y,
        electrolyte_concentration=liquid.anode_concentration,
        film_thickness=film,
    )
    ocv = cathode_ocp - anode_ocp
    if cell.equations.bulk_heat:
        x, y = reaction.within_range(anode.stoichiometry), reaction.within_range(cathode.stoichiometry)
        ocv = open_circuit_voltage(cell, x, y, temperature)
    entropic = reaction.entropic_change(cell.cathode, y) - reaction.entropic_change(cell.anode, x)
    return Instant(voltage, once(current * (voltage - ocv + temperature * entropic)), conditions)


def open_circuit_voltage(cell: Cell, x: Scalar, y: Scalar, temperature: Scalar) -> Scalar:
    """U₊(y) − U₋(x)."""
    cathode = reaction.open_circuit_potential(cell, cell.cathode, y, temperature)
    return cathode - reaction.open_circuit_potential(cell, cell.anode, x, temperature)


def heat_chain(cell: Cell) -> Chain:
    """Core and can, as temperatures above the ambient."""
    thermal = cell.thermal
    capacities = (thermal.core_heat_capacity, thermal.can_heat_capacity)
    return Chain(capacities, (thermal.core_to_can,), leak=thermal.can_to_ambient)


def damage_rates(cell: Cell, conditions: Conditions, state: State) -> dict[str, Damage]:
    """What each mechanism adds to the damage per second, with the lithium that lost material holds."""
    trapping = (
        ("anode_material", "lithium", cell.anode, conditions.anode_stoichiometry),
        ("cathode_material", "cathode_lithium", cell.cathode, conditions.cathode_stoichiometry),
    )
    result = {}
    for name, mechanism in cell.mechanisms.items():
        rates = checked_rates(name, mechanism, conditions, state.mechanism_state(name))
        for material, lithium, electrode, stoichiometry in trapping:
            if (share := getattr(rates, material)) is not None:
                lost = share * (1 - total(state.damage, material))
                trapped = total({name: rates}, lithium) + lost * electrode.capacity(cell.area) * stoichiometry
                rates = dataclasses.replace(rates, **{material: lost, lithium: trapped})
        result[name] = rates
    return result


def vector_field(time: Scalar, state: State, cell: Cell) -> State:
    """d(state)/dt, in the form that Diffrax takes. The current and the ambient temperature are held."""
    current, temperature, ambient = state.current, state.core_temperature, state.ambient_temperature
    now = instant(cell, state)
    damage = damage_rates(cell, now.conditions, state)
    anode, cathode = inventories(cell, state)

    def filling(inventory: Inventory, inserted: Scalar, lithium: str, material: str, full: Scalar) -> Scalar:
        # Lithium that leaves inside lost material does not cross the surface of the rest.
        trapped = total(damage, material) * full * inventory.stoichiometry
        return once((inserted - total(damage, lithium) + trapped) / inventory.capacity)

    anode_filling = filling(anode, current, "lithium", "anode_material", cell.anode.capacity(cell.area))
    cathode_filling = filling(
        cathode, -current, "cathode_lithium", "cathode_material", cell.cathode.capacity(cell.area)
    )
    core, can = heat_chain(cell).rates(
        (temperature - ambient, state.can_temperature - ambient), (now.heat, 0.0)
    )
    return dataclasses.replace(
        jax.tree.map(jnp.zeros_like, state),
        time=jnp.ones_like(state.time),
        charge=current,
        anode=particle(cell, cell.anode, temperature).rates(state.anode, anode.stoichiometry, anode_filling),
        cathode=particle(cell, cell.cathode, temperature).rates(
            state.cathode, cathode.stoichiometry, cathode_filling
        ),
        electrolyte=electrolyte.salt_rates(cell, state.electrolyte, temperature, current),
        core_temperature=core,
        can_temperature=can,
        damage=damage,
    )


def _solid_resistance(cell: Cell, anode: Inventory, cathode: Inventory, film: Scalar) -> Scalar:
    """The films, the contacts, and L/3σ in each electrode; in Ω."""
    films = (cell.anode.film_resistance + cell.film.resistivity * film) / anode.surface_area
    resistance = films + cell.cathode.film_resistance / cathode.surface_area + cell.contact_resistance
    if cell.equations.collector_drop:
        return resistance
    solids = (
        cell.anode.thickness / cell.anode.conductivity + cell.cathode.thickness / cell.cathode.conductivity
    )
    return resistance + solids / (3 * cell.area)
