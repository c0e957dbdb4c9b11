"""What the mechanisms do to a cell, whatever its model."""

import dataclasses

import jax.numpy as jnp

from spmet_jax.physics import reaction
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.hints import stored
from spmet_jax.physics.mechanisms import Conditions, Damage
from spmet_jax.physics.mechanisms.checks import checked_rates
from spmet_jax.physics.parameters import Parameters
from spmet_jax.physics.state import Inventory, State, film_thickness, inventories, total


def damage_rates(cell: Parameters, conditions: Conditions, state: State) -> dict[str, Damage]:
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


def resting_conditions(cell: Parameters, state: State) -> Conditions:
    """Those of the cell once it has relaxed and cooled, which are the same in every model."""
    temperature = state.ambient_temperature
    anode, cathode = inventories(cell, state)
    x, y = reaction.within_range(anode.stoichiometry), reaction.within_range(cathode.stoichiometry)
    anode_potential = reaction.open_circuit_potential(cell, cell.anode, x, temperature)
    return Conditions(
        current=jnp.zeros_like(temperature),
        temperature=temperature,
        reference_temperature=cell.reference_temperature,
        anode_potential=anode_potential,
        face_potential=anode_potential,
        anode_area=anode.surface_area,
        anode_capacity=anode.capacity,
        anode_stoichiometry=anode.stoichiometry,
        anode_surface_stoichiometry=x,
        cathode_potential=reaction.open_circuit_potential(cell, cell.cathode, y, temperature),
        cathode_area=cathode.surface_area,
        cathode_capacity=cathode.capacity,
        cathode_stoichiometry=cathode.stoichiometry,
        cathode_surface_stoichiometry=y,
        electrolyte_concentration=cell.electrolyte.concentration,
        film_thickness=film_thickness(cell, state),
    )


def resting_damage_rates(cell: Parameters, state: State) -> dict[str, Damage]:
    return damage_rates(cell, resting_conditions(cell, state), state)


def anode_filling(cell: Parameters, anode: Inventory, inserted: Scalar, rates: dict[str, Damage]) -> Scalar:
    """dx̄/dt, when `inserted` amperes arrive and the mechanisms take their share."""
    lost = total(rates, "anode_material") * cell.anode.capacity(cell.area)
    return _filling(anode, inserted - total(rates, "lithium"), lost)


def cathode_filling(
    cell: Parameters, cathode: Inventory, inserted: Scalar, rates: dict[str, Damage]
) -> Scalar:
    lost = total(rates, "cathode_material") * cell.cathode.capacity(cell.area)
    return _filling(cathode, inserted - total(rates, "cathode_lithium"), lost)


def _filling(inventory: Inventory, gained: Scalar, capacity_lost: Scalar) -> Scalar:
    # Lithium that leaves inside lost material does not cross the surface of the rest.
    return stored((gained + capacity_lost * inventory.stoichiometry) / inventory.capacity)
