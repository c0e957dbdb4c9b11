"""Damage that builds up over months and years, folded into the cell.

A long study cannot carry its damage in the `State`: in float32, one step's share would vanish into the total.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp

from spmet_jax.cells.ageing import Ageing, age
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import capacity, equilibrium
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.pores import pore_volume, pores_lost
from spmet_jax.physics.state import SIDES, State, lithium_lost, material_losses, total

Wear: TypeAlias = dict[str, Damage]
"""By mechanism, since the cell was new. A share m of material lost stands as −ln(1 − m), which adds up."""

_ALL_BUT_GONE = 7.0  # a thousandth is left, so that a blend still has two materials


def unworn(cell: Cell) -> Wear:
    return equilibrium(cell, soc=0.5).damage


def materials_lost(cell: Cell, wear: Wear, side: str) -> list[jax.Array]:
    """The share that is gone of each material of the "anode" or the "cathode"."""
    losses = material_losses(getattr(cell, side), wear, SIDES[side].material)
    return [-jnp.expm1(-jnp.minimum(each, _ALL_BUT_GONE)) for each in losses]


def material_lost(cell: Cell, wear: Wear, side: str) -> Scalar:
    """The share that is gone of the electrode's whole capacity."""
    parts = zip(getattr(cell, side).shares, materials_lost(cell, wear, side), strict=True)
    return sum(share * lost for share, lost in parts)


def as_ageing(cell: Cell, wear: Wear) -> Ageing:
    return _ageing(cell, wear, *(materials_lost(cell, wear, side) for side in SIDES))


def damaged(cell: Cell, damage: dict[str, Damage]) -> Cell:
    """The cell aged by the damage that a `State` holds, in which lost material is a plain share."""
    lost = (material_losses(getattr(cell, name), damage, side.material) for name, side in SIDES.items())
    return age(cell, _ageing(cell, damage, *lost))


def _ageing(cell: Cell, wear: Wear, anode: Sequence[Scalar], cathode: Sequence[Scalar]) -> Ageing:
    lithium = sum(map(lithium_lost, wear.values()))
    return Ageing(
        film_growth=total(wear, "film"),
        lithium_loss=lithium / cell.nominal_capacity,
        anode_material_loss=anode[0],
        cathode_material_loss=cathode[0],
        anode_blend_loss=None if cell.anode.blend is None else anode[1],
        cathode_blend_loss=None if cell.cathode.blend is None else cathode[1],
        pore_loss=pores_lost(cell, wear),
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
    # Over a life, lost material shows in the capacity itself, and needs no price.
    unpriced = jax.tree.map(jnp.zeros_like, state.origin.material_worth)
    origin = dataclasses.replace(state.origin, mechanism_states=reached, material_worth=unpriced)
    return dataclasses.replace(state, origin=origin)


def negligible(cell: Cell, wear: Wear) -> Wear:
    """For each number in `wear`, an error too small to matter. A mechanism's state has no known scale."""
    lithium = 1e-5 * cell.nominal_capacity
    small = Damage(
        lithium, lithium, film=1e-10, anode_material=1e-5, cathode_material=1e-5, penalty=lithium, state=1e-18
    )
    small = dataclasses.replace(small, pores=1e-5 * pore_volume(cell))

    def for_effect(name: str, part: Any) -> Any:
        return jax.tree.map(lambda _: getattr(small, name), part)

    return {
        name: Damage(**{effect: for_effect(effect, part) for effect, part in vars(damage).items()})
        for name, damage in wear.items()
    }
