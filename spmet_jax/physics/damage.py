"""What the mechanisms do to a cell, whatever its model."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from spmet_jax.compiler import stored
from spmet_jax.physics import reaction
from spmet_jax.physics.constants import Scalar, at_least
from spmet_jax.physics.mechanisms import Conditions, Damage, MaterialConditions
from spmet_jax.physics.mechanisms.checks import checked_rates
from spmet_jax.physics.open_circuit import blended_potential, evened_out, material_potential
from spmet_jax.physics.parameters import Parameters
from spmet_jax.physics.reversible import lasting, over_step
from spmet_jax.physics.state import (
    SIDES,
    Inventory,
    State,
    by_material,
    film_thickness,
    inventories,
    lithium_lost,
    material_losses,
    total,
)
from spmet_jax.physics.worth import state_key

_AGES = 1e8  # s


def damage_rates(cell: Parameters, conditions: Conditions, state: State) -> dict[str, Damage]:
    """What each mechanism adds to the damage per second, with the lithium that lost material holds."""
    if state.turning_point is not None:
        swing = jnp.abs(state.charge - state.turning_point) / cell.nominal_capacity
        conditions = dataclasses.replace(conditions, swing=swing)
    result: dict[str, Damage] = {}
    for name, mechanism in sorted(cell.mechanisms.items(), key=lambda each: each[1].reads_film_growth):
        if mechanism.reads_film_growth:
            conditions = dataclasses.replace(conditions, film_growth=total(result, "film"))
        rates = checked_rates(name, mechanism, conditions, state.mechanism_state(name))
        for side in SIDES:
            if getattr(rates, SIDES[side].material) is not None:
                rates = _with_material_lost(cell, conditions, state, side, rates)
        result[name] = _with_the_rest_priced(name, rates, state.origin.material_worth)
    return result


def _with_the_rest_priced(name: str, rates: Damage, worth: dict[str, tuple[Scalar, ...]]) -> Damage:
    """Add to the penalty the life cost of the film, the pores, and the mechanism's state for later days."""
    parts = {"film": rates.film, "pores": rates.pores, state_key(name): rates.state}
    costs = [
        price * leaf
        for key, part in parts.items()
        for price, leaf in zip(worth.get(key, ()), jax.tree.leaves(part), strict=False)
    ]
    if not costs:
        return rates
    penalty = sum(costs, total({"": rates}, "penalty"))
    if state_key(name) in worth:
        # A law may say that damage now spares more damage later. No plan should seek it on that word.
        penalty = at_least(penalty + lithium_lost(rates), 0.0) - lithium_lost(rates)
    return dataclasses.replace(rates, penalty=penalty)


def _with_material_lost(
    cell: Parameters, conditions: Conditions, state: State, side: str, rates: Damage
) -> Damage:
    """Rescale material losses from shares of what is left to shares of the `Cell`'s.

    Add the lithium inside the lost material, and its worth.
    """
    electrode, (lithium, effect, _) = getattr(cell, side), SIDES[side]
    names = [""] if electrode.blend is None else [each.name for each in electrode.materials]
    given = getattr(rates, effect)
    given = given if isinstance(given, dict) else dict.fromkeys(names, given)
    before, lost = material_losses(electrode, state.damage, effect), {}
    changes: dict[str, Any] = {}
    trapped, worth = total({"": rates}, lithium), state.origin.material_worth.get(side)
    for name, share in given.items():
        held = conditions.material(side, name).stoichiometry
        index = names.index(name) if name in names else 0
        lost[name] = share * (1 - before[index])
        trapped += lost[name] * (electrode.shares[index] * electrode.capacity(cell.area)) * held
        if worth is not None and index < len(worth):
            changes["penalty"] = (
                changes.get("penalty", total({"": rates}, "penalty")) + lost[name] * worth[index]
            )
    changes |= {lithium: trapped, effect: lost if electrode.blend is not None else next(iter(lost.values()))}
    return dataclasses.replace(rates, **changes)


def resting_conditions(cell: Parameters, state: State) -> Conditions:
    """The `Conditions` once the cell has relaxed and cooled, which are the same in every model.

    Args:
        cell: The `Cell`.
        state: Its `State`.

    Returns:
        The `Conditions` at no current and the ambient temperature.

    Example:
        >>> print(f"{sj.modelling.resting_conditions(cell, state).anode_potential:.3f} V")
        0.275 V
    """
    temperature = state.ambient_temperature
    anode, cathode = inventories(cell, state)
    x, y = reaction.within_range(anode.stoichiometry), reaction.within_range(cathode.stoichiometry)
    anode_potential, anode_materials = _resting(cell, state, "anode", anode)
    cathode_potential, cathode_materials = _resting(cell, state, "cathode", cathode)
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
        cathode_potential=cathode_potential,
        cathode_area=cathode.surface_area,
        cathode_capacity=cathode.capacity,
        cathode_stoichiometry=cathode.stoichiometry,
        cathode_surface_stoichiometry=y,
        electrolyte_concentration=cell.electrolyte.concentration,
        film_thickness=film_thickness(cell, state),
        anode_materials=anode_materials,
        cathode_materials=cathode_materials,
    )


def _resting(
    cell: Parameters, state: State, side: str, whole: Inventory
) -> tuple[Scalar, dict[str, MaterialConditions]]:
    """An electrode's potential, midway between the branches of any hysteresis, and its materials."""
    electrode, temperature = getattr(cell, side), state.ambient_temperature
    x, second = reaction.within_range(whole.stoichiometry), None
    if electrode.blend is None:
        potential = material_potential(cell, electrode, x, temperature)
    else:
        share = by_material(cell, state.damage, side, whole, 0.0)[1].capacity / whole.capacity
        first, second = evened_out(cell, electrode, x, temperature, share=share)
        potential = blended_potential(cell, electrode.materials[0], first, temperature, None)
    parts = zip(electrode.materials, by_material(cell, state.damage, side, whole, second), strict=True)
    return potential, {
        material.name: MaterialConditions(
            own.stoichiometry, own.stoichiometry, jnp.zeros_like(x), own.capacity, own.surface_area
        )
        for material, own in parts
        if electrode.is_composite
    }


def resting_damage_rates(cell: Parameters, state: State) -> dict[str, Damage]:
    """The rates of damage once the cell has relaxed, and so has any lithium that can return."""
    return lasting(cell, damage_rates(over_step(cell, _AGES), resting_conditions(cell, state), state))


def filling(
    cell: Parameters, side: str, inventory: Inventory, inserted: Scalar, rates: dict[str, Damage]
) -> Scalar:
    """dx̄/dt of a single material, when `inserted` amperes arrive and the mechanisms take a share."""
    lost = total(rates, SIDES[side].material) * getattr(cell, side).capacity(cell.area)
    gained = inserted - total(rates, SIDES[side].lithium)
    # Lithium that leaves inside lost material does not cross the surface of the rest.
    return stored((gained + lost * inventory.stoichiometry) / inventory.capacity)
