"""Cells that have already aged, one at a time or as a random fleet."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.physics.ageing import Ageing as Ageing
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import FARADAY, Scalar
from spmet_jax.physics.damage import resting_conditions
from spmet_jax.physics.equilibrium import capacity, equilibrium
from spmet_jax.physics.mechanisms import Fatigue, ReactionLimitedSEI, SolventDiffusionSEI
from spmet_jax.physics.pores import clogged, pore_volume

PRICED_HEALTHS = (1.0, 0.99, 0.97, 0.94, 0.9, 0.85, 0.805)

_RUN_IN_FADE = 0.01  # over which fatigue halves, about as in the LG M50T's full cycles


def age(cell: Cell, ageing: Ageing) -> Cell:
    """A copy of a cell that has already aged. `equilibrium` then finds its SOC window and capacity anew.

    Args:
        cell: The `Cell`.
        ageing: An `Ageing` of your own, or one from `typical_ageing` or `sample_ageing`.

    Returns:
        A `Cell`.

    Example:
        >>> used = sj.age(cell, sj.Ageing(lithium_loss=0.1))
        >>> print(f"{sj.capacity(used) / 3600:.1f} Ah")
        4.5 Ah
    """

    def worn(material: Any, loss: Scalar, kinetics: Scalar, blend_loss: Scalar | None = None) -> Any:
        changes = {
            "active_fraction": material.active_fraction * (1 - loss),
            "reaction_rate": material.reaction_rate * kinetics,
        }
        if (second := getattr(material, "blend", None)) is not None:
            changes["blend"] = worn(second, loss if blend_loss is None else blend_loss, kinetics)
        return dataclasses.replace(material, **changes)

    def seen_by(name: str) -> Ageing:
        run_in = ageing.run_in.get(name) if isinstance(ageing.run_in, dict) else ageing.run_in
        rates = {} if name == "sei" else {"sei_rate": 1.0, "sei_diffusivity": 1.0}
        return dataclasses.replace(ageing, run_in=run_in, **rates)

    mechanisms = {name: law.aged(seen_by(name)) for name, law in cell.mechanisms.items()}
    if ageing.pore_loss is not None:
        cell = clogged(cell, ageing.pore_loss)
    return dataclasses.replace(
        cell,
        anode=worn(cell.anode, ageing.anode_material_loss, ageing.anode_kinetics, ageing.anode_blend_loss),
        cathode=worn(
            cell.cathode, ageing.cathode_material_loss, ageing.cathode_kinetics, ageing.cathode_blend_loss
        ),
        film=dataclasses.replace(cell.film, thickness=cell.film.thickness + ageing.film_growth),
        lithium=cell.lithium - ageing.lithium_loss * cell.nominal_capacity / FARADAY,
        mechanisms=mechanisms,
    )


def typical_ageing(cell: Cell, health: Scalar) -> Ageing:
    """The ageing of a typical used cell: the middle of `sample_ageing`'s spread.

    Args:
        cell: The fresh `Cell`.
        health: The share of its capacity that is left.

    Returns:
        An `Ageing`.

    Example:
        >>> used = sj.age(cell, sj.typical_ageing(cell, health=0.85))
        >>> print(f"{sj.capacity(used) / sj.capacity(cell):.0%}")
        85%
    """
    return _ageing(cell, 1 - health, jnp.zeros(7))


def sample_ageing(cell: Cell, key: jax.Array, health: Scalar) -> Ageing:
    """One random way for a cell to have aged. Wrap it in `jax.vmap` for a fleet.

    The spread is an assumption, fitted to no data. For a loss f of capacity, each of these is drawn
    uniformly: 0.25 f to 0.75 f of the anode lost, and up to 0.5 f of the cathode; each reaction slower by 0.5
    f to 1.5 f; 10% to 30% of the film that f would form as SEI; and, in the logarithm, factors of up to 1.5
    either way on the SEI's two rates. Lost lithium then makes up the health.

    Args:
        cell: The fresh `Cell`.
        key: A JAX random key.
        health: The share of its capacity that is left.

    Returns:
        An `Ageing`.

    Example:
        >>> ageing = sj.sample_ageing(cell, jax.random.key(0), health=0.9)
        >>> print(0.025 <= ageing.anode_material_loss <= 0.075)
        True
    """
    return _ageing(cell, 1 - health, jax.random.uniform(key, (7,), minval=-1.0, maxval=1.0))


def worst_ageing(cell: Cell, health: Scalar) -> Ageing:
    """The corner of `sample_ageing`'s spread with the thickest film, least material and slowest kinetics."""
    return _ageing(cell, 1 - health, jnp.ones(7))


def typical_run_in(cell: Cell, fade: Scalar) -> Any:
    """Each fatigue law's run-in at that fade, as in the life that the cell's prices were found on.

    If the cell has no prices, one guess serves all.
    """
    names = [name for name, law in cell.mechanisms.items() if isinstance(law, Fatigue)]
    guess, known = jnp.log1p(jnp.maximum(fade, 0.0) / _RUN_IN_FADE), dict(cell.provenance.run_in_by_age)
    if not known:
        return guess if names else None
    fades = 1 - np.array(PRICED_HEALTHS)
    rows = {name: known.get(run_in_path(name), ()) for name in names}
    return {
        name: jnp.interp(fade, fades, np.array(row), right="extrapolate") if len(row) == len(fades) else guess
        for name, row in rows.items()
    }


def run_in_path(mechanism: str) -> str:
    return f"mechanisms.{mechanism}.run_in"


def pores_filled_by(cell: Cell, film: Scalar) -> Scalar | None:
    """The share of the anode's pores that so much film takes, by the mechanisms that follow its growth."""
    if not (laws := [law for law in cell.mechanisms.values() if law.reads_film_growth]):
        return None
    conditions = dataclasses.replace(resting_conditions(cell, equilibrium(cell, soc=0.5)), film_growth=film)
    filled = (law.rates(conditions, law.initial_state()).pores for law in laws)
    return sum(each for each in filled if each is not None) / pore_volume(cell)


@jax.jit
def _ageing(cell: Cell, fade: Scalar, draws: jax.Array) -> Ageing:
    film = 0.0
    laws = sorted(cell.mechanisms.items(), key=lambda named: named[0] != "sei")
    if sei := next(
        (law for _, law in laws if isinstance(law, ReactionLimitedSEI | SolventDiffusionSEI)), None
    ):
        molecules = fade * cell.nominal_capacity / (FARADAY * sei.lithium_per_molecule)
        film = molecules * sei.molar_volume / cell.anode.surface_area(cell.area)  # type: ignore[assignment]
    film = film * (0.2 + 0.1 * draws[0])  # type: ignore[assignment]
    ageing = Ageing(
        film_growth=film,
        anode_material_loss=fade * (0.5 + 0.25 * draws[1]),
        cathode_material_loss=fade * (0.25 + 0.25 * draws[2]),
        anode_kinetics=1 - fade * (1 + 0.5 * draws[3]),
        cathode_kinetics=1 - fade * (1 + 0.5 * draws[4]),
        sei_rate=1.5 ** draws[5],
        sei_diffusivity=1.5 ** draws[6],
        run_in=typical_run_in(cell, fade),
        pore_loss=pores_filled_by(cell, film),
        fade=fade,
    )
    wanted = (1 - fade) * capacity(cell)

    # Capacity falls nearly one for one with lithium, so this iteration converges at once.
    def improve(_: int, loss: jax.Array) -> jax.Array:
        left = capacity(age(cell, dataclasses.replace(ageing, lithium_loss=loss)))
        return loss + (left - wanted) / cell.nominal_capacity

    loss = jax.lax.fori_loop(0, 5, improve, jnp.asarray(fade, wanted.dtype))
    return dataclasses.replace(ageing, lithium_loss=loss)
