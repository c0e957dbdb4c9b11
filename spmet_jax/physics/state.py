"""The state of a cell, and the totals that follow from it."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.errors import InputError
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.parameters import Electrode, Parameters

MeshValues: TypeAlias = tuple[Scalar, ...]
"""Values along a mesh. As separate numbers, not an array, they leave the batch as the innermost axis
under `jax.vmap`, which is the one that the compiler vectorises."""


class Side(NamedTuple):
    """An electrode's fields in `Damage`, and the sign with which a charging current enters it."""

    lithium: str
    material: str
    sign: int


SIDES = {
    "anode": Side("lithium", "anode_material", 1),
    "cathode": Side("cathode_lithium", "cathode_material", -1),
}


class Origin(eqx.Module):
    """The equilibrium from which a simulation started."""

    anode_stoichiometry: Scalar
    cathode_stoichiometry: Scalar
    soc: Scalar
    capacity: Scalar  # C, between SOC 0 and 1
    mechanism_states: dict[str, Any] = eqx.field(default_factory=dict)  # of those that have one
    history: Scalar | None = None  # 1 after a charge and −1 after a discharge, in a cell with hysteresis
    material_worth: dict[str, tuple[Scalar, ...]] = eqx.field(default_factory=dict)  # C, see `worth`


class State(eqx.Module):
    """Everything that changes in a simulation. Make one with `equilibrium`, and read it with `observe`.

    A state belongs to one model and mesh, so make it from the cell that it will run in.

    Attributes:
        origin: The equilibrium from which it started, with its `soc` and its `capacity` in C. Changes are
            kept apart from that, in which float32 would lose them.
        time: Since the start, in s.
        current: Now flowing, in A; positive on charge.
        ambient_temperature, core_temperature, can_temperature: In K.
        charge: ∫I dt since the start, in C.
        charge_roundoff: What rounding has added to that, in C.
        anode, cathode, electrolyte: The model's own departures from rest, in the form that it chooses.
        damage: For each mechanism by name, its `Damage` since the start.
        turning_point: The charge when the current last reversed, in C; None unless a mechanism reads the
            swing.
    """

    origin: Origin
    time: Scalar
    current: Scalar
    ambient_temperature: Scalar
    charge: Scalar
    charge_roundoff: Scalar
    anode: Any
    cathode: Any
    electrolyte: Any
    core_temperature: Scalar
    can_temperature: Scalar
    damage: dict[str, Damage]
    turning_point: Scalar | None = None

    @property
    def soc(self) -> Scalar:
        """The SOC at the start, by OCV, plus the charge passed over the capacity at the start."""
        return self.origin.soc + self.charge / self.origin.capacity

    def mechanism_state(self, name: str) -> Any:
        """The present state of the named mechanism, or None if it has none."""
        return jax.tree.map(jnp.add, self.origin.mechanism_states.get(name), self.damage[name].state)

    def under(self, current: Scalar) -> "State":
        """The same state just after a switch to `current`."""
        current, turn = jnp.asarray(current, jnp.result_type(self.current)), self.turning_point
        if turn is not None:
            turn = jnp.where(current * (self.charge - turn) < 0, self.charge, turn)
        return dataclasses.replace(self, current=current, turning_point=turn)


class Inventory(eqx.Module):
    """The capacity, surface area and stoichiometry of what is left of one electrode."""

    capacity: Scalar  # C, between stoichiometry 0 and 1
    surface_area: Scalar  # m²
    stoichiometry: Scalar  # mean over the particle


def total(damage: dict[str, Damage], effect: str) -> Scalar:
    """The sum of one field of `Damage` over the mechanisms that have it."""
    parts = [part for each in damage.values() if (part := getattr(each, effect)) is not None]
    return sum(parts[1:], parts[0]) if parts else 0.0


def material_losses(electrode: Electrode, damage: dict[str, Damage], effect: str) -> tuple[Scalar, ...]:
    """`total` for each of the electrode's materials."""
    if electrode.blend is None:
        return (total(damage, effect),)
    parts = [part for each in damage.values() if (part := getattr(each, effect)) is not None]
    return tuple(sum(part.get(each.name, 0.0) for part in parts) for each in electrode.materials)


def lithium_lost(damage: Damage) -> Scalar:
    """What one mechanism has taken from both electrodes, in C."""
    return total({"": damage}, "lithium") + total({"": damage}, "cathode_lithium")


def weighted_loss(damage: dict[str, Damage], weights: Mapping[str, Scalar]) -> Scalar:
    """What plans and policies minimise: each mechanism's lithium and penalty, times its weight; in C."""

    def counted(done: Damage) -> Scalar:
        return lithium_lost(done) if done.penalty is None else lithium_lost(done) + done.penalty

    return sum(weight * counted(damage[name]) for name, weight in weights.items())


def default_weights(cell: Parameters) -> dict[str, float]:
    """A weight of 1 for every mechanism but plating, which the limits rule out."""
    return {name: 1.0 for name in cell.mechanisms if name != "plating"}


def check_weighable(damage: dict[str, Damage], weights: Mapping[str, float]) -> None:
    """Refuse a weight that would count for nothing."""
    for name, weight in weights.items():
        if (done := damage.get(name)) is None:
            raise InputError(
                f"The mechanism {name!r} cannot be weighed: the cell's mechanisms are {list(damage)}."
            )
        if weight and all(part is None for part in (done.lithium, done.cathode_lithium, done.penalty)):
            raise InputError(
                f"The mechanism {name!r} takes no lithium, so its weight would count for nothing. Say what "
                "its harm is worth, in coulombs a second: return Damage(..., penalty=...) from its rates."
            )


def inventories(cell: Parameters, state: State) -> tuple[Inventory, Inventory]:
    """The `Inventory` of each electrode after the charge passed and the damage done.

    Args:
        cell: The `Cell`.
        state: Its `State`.

    Returns:
        For the anode and then the cathode, its `capacity` between stoichiometry 0 and 1 in C, its
        `surface_area` in m² and its mean `stoichiometry`.

    Example:
        >>> anode, cathode = sj.modelling.inventories(cell, state)
        >>> print(f"{anode.capacity / 3600:.1f} Ah")
        5.8 Ah
    """
    damage, origin = state.damage, state.origin
    electrodes = (
        (cell.anode, origin.anode_stoichiometry, state.charge, SIDES["anode"]),
        (cell.cathode, origin.cathode_stoichiometry, -state.charge, SIDES["cathode"]),
    )
    result = []
    for electrode, start, inserted, side in electrodes:
        capacity, areas = electrode.capacity(cell.area), electrode.surface_areas(cell.area)
        left = [1 - lost for lost in material_losses(electrode, damage, side.material)]
        kept, area = left[0], areas[0] * left[0]
        if electrode.blend is not None:
            kept, area = kept + electrode.shares[1] * (left[1] - left[0]), area + areas[1] * left[1]
        stoichiometry = (start + (inserted - total(damage, side.lithium)) / capacity) / kept
        result.append(Inventory(capacity * kept, area, stoichiometry))
    return result[0], result[1]


def by_material(
    cell: Parameters, damage: dict[str, Damage], side: str, whole: Inventory, second: Scalar | None
) -> tuple[Inventory, ...]:
    """Split an electrode's inventory by material. `second` is the stoichiometry of a blend's second one."""
    if second is None:
        return (whole,)
    electrode = getattr(cell, side)
    left = 1 - material_losses(electrode, damage, SIDES[side].material)[1]
    capacity = electrode.shares[1] * electrode.capacity(cell.area) * left
    area, rest = electrode.surface_areas(cell.area)[1] * left, whole.capacity - capacity
    first = whole.stoichiometry + (whole.stoichiometry - second) * (capacity / rest)
    return Inventory(rest, whole.surface_area - area, first), Inventory(capacity, area, second)


def film_thickness(cell: Parameters, state: State) -> Scalar:
    """The thickness of the anode's film, in m."""
    return cell.film.thickness + total(state.damage, "film")
