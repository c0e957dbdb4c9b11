"""Cells that have lost their capacity in any mix of lithium, material and film."""

import dataclasses

import jax
import jax.numpy as jnp

from spmet_jax.cells.ageing import Ageing, age, pores_filled_by, typical_run_in
from spmet_jax.cells.side_reactions import default_mechanisms
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import FARADAY, Scalar
from spmet_jax.physics.equilibrium import capacity, soc_window

# The most of each, for each share of capacity lost. Together they cover the cells of a life study.
ANODE_LOSS = 1.9
CATHODE_LOSS = 0.75
KINETICS_LOSS = 1.5
FILM = 1.1  # times the film that would hold all the lost capacity


@jax.jit
def sample_mixed_ageing(cell: Cell, key: jax.Array, health: Scalar) -> Ageing:
    """One random way to have that share of the capacity left, with each mode uniform from none to its most.

    Lost lithium makes up the rest. Where so much anode would be lost that it could not hold that capacity,
    the anode is what limits the cell, and the excess is lithium that it has kept but cannot use.
    """
    fade, draws = 1 - health, jax.random.uniform(key, (7,))
    wanted = health * capacity(cell)
    anode_loss = ANODE_LOSS * fade * draws[1]
    most_anode_loss = 1 - wanted / ((1 - soc_window(cell)[0]) * cell.anode.capacity(cell.area))
    excess = jnp.maximum(anode_loss - most_anode_loss, 0.0)
    film = FILM * _film_holding(cell, fade * cell.nominal_capacity) * draws[0]
    ageing = Ageing(
        film_growth=film,
        anode_material_loss=anode_loss - excess,
        cathode_material_loss=CATHODE_LOSS * fade * draws[2],
        anode_kinetics=1 - KINETICS_LOSS * fade * draws[3],
        cathode_kinetics=1 - KINETICS_LOSS * fade * draws[4],
        sei_rate=1.5 ** (2 * draws[5] - 1),
        sei_diffusivity=1.5 ** (2 * draws[6] - 1),
        run_in=typical_run_in(cell, fade),
        pore_loss=pores_filled_by(cell, film),
        fade=fade,
    )

    # Capacity falls nearly one for one with lithium, so this iteration converges at once.
    def improve(_: int, loss: jax.Array) -> jax.Array:
        left = capacity(age(cell, dataclasses.replace(ageing, lithium_loss=loss)))
        return loss + (left - wanted) / cell.nominal_capacity

    loss = jax.lax.fori_loop(0, 4, improve, jnp.asarray(fade, wanted.dtype))
    return dataclasses.replace(ageing, lithium_loss=jnp.maximum(loss - excess, 0.0))


def _film_holding(cell: Cell, lithium: Scalar) -> Scalar:
    """The thickness of SEI that holds so many coulombs, in m."""
    own, usual = cell.mechanisms.get("sei"), default_mechanisms()["sei"]
    volume, per_molecule = (
        getattr(own, name, getattr(usual, name)) for name in ("molar_volume", "lithium_per_molecule")
    )
    return lithium / (FARADAY * per_molecule) * volume / cell.anode.surface_area(cell.area)
