"""Damage that builds up over months and years, folded into the cell.

A long study cannot carry its damage in the `State`: in float32, one step's share would vanish into the total.
"""

import dataclasses
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp

from spmet_jax.cells.ageing import Ageing, age
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import capacity, equilibrium
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.state import State, lithium_lost, total

Wear: TypeAlias = dict[str, Damage]
"""By mechanism, since the cell was new. A share m of material lost stands as −ln(1 − m), which adds up."""


def unworn(cell: Cell) -> Wear:
    return equilibrium(cell, soc=0.5).damage


def material_lost(wear: Wear, effect: str) -> jax.Array:
    """The share of an electrode that is gone. `effect` is "anode_material" or "cathode_material"."""
    return -jnp.expm1(-total(wear, effect))


def as_ageing(cell: Cell, wear: Wear) -> Ageing:
    lithium = sum(map(lithium_lost, wear.values()))
    return Ageing(
        film_growth=total(wear, "film"),
        lithium_loss=lithium / cell.nominal_capacity,
        anode_material_loss=material_lost(wear, "anode_material"),
        cathode_material_loss=material_lost(wear, "cathode_material"),
    )


def worn(cell: Cell, wear: Wear) -> Cell:
    return age(cell, as_ageing(cell, wear))


def health(cell: Cell, wear: Wear) -> jax.Array:
    """The share of its capacity that the cell has left."""
    return capacity(worn(cell, wear)) / capacity(cell)


def resumed(aged: Cell, wear: Wear, soc: Scalar, temperature: Scalar) -> State:
    """A `worn` cell at rest. Its mechanisms keep their own states, and count their damage from zero."""
    state = equilibrium(aged, soc=soc, temperature=temperature)
    starts = state.origin.mechanism_states
    reached = {name: jax.tree.map(jnp.add, start, wear[name].state) for name, start in starts.items()}
    return dataclasses.replace(state, origin=dataclasses.replace(state.origin, mechanism_states=reached))


def negligible(cell: Cell, wear: Wear) -> Wear:
    """For each number in `wear`, an error too small to matter. A mechanism's state has no known scale."""
    lithium = 1e-5 * cell.nominal_capacity
    small = Damage(
        lithium, lithium, film=1e-10, anode_material=1e-5, cathode_material=1e-5, penalty=lithium, state=1e-18
    )

    def for_effect(name: str, part: Any) -> Any:
        return jax.tree.map(lambda _: getattr(small, name), part)

    return {
        name: Damage(**{effect: for_effect(effect, part) for effect, part in vars(damage).items()})
        for name, damage in wear.items()
    }
