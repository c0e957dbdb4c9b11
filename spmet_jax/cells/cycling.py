"""Thousands of cycles, from a few dozen that are simulated.

One cycle of the cell, as worn as it is, gives the wear for each coulomb passed. The midpoint rule integrates
that over the throughput, with the wear at rest over the time that is left.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from spmet_jax.cells.ageing import Ageing, age
from spmet_jax.cells.cycle import Sample, Settled, sample_cycle, settle
from spmet_jax.cells.wear import Wear, as_ageing, material_lost, materials_lost, resumed, unworn, worn
from spmet_jax.derivatives import sparse_jvp
from spmet_jax.physics.cell import Cell, Provenance
from spmet_jax.physics.constants import FARADAY, Scalar
from spmet_jax.physics.damage import damage_rates, resting_damage_rates
from spmet_jax.physics.equilibrium import capacity, cathode_stoichiometry, soc_window
from spmet_jax.physics.mechanisms import Conditions
from spmet_jax.physics.state import SIDES

_LEAST_LEGS = 10  # even in the square root of progress, since a new cell changes fastest
_MOVED = (
    "film_growth",
    "lithium_loss",
    "anode_material_loss",
    "cathode_material_loss",
    "anode_blend_loss",
    "cathode_blend_loss",
)


class Legs(NamedTuple):
    """The integrator's steps, by test. Each check-up ends one."""

    time: np.ndarray  # s
    throughput: np.ndarray  # C
    ends: np.ndarray  # for each check-up, the leg that it ends

    @staticmethod
    def between(times: Sequence[np.ndarray], throughputs: Sequence[np.ndarray], refine: int = 1) -> "Legs":
        """From each test's check-ups. Tests are padded with legs of no length."""
        tests = []
        for time, throughput in zip(times, throughputs, strict=True):
            progress = np.r_[0.0, np.maximum(time / time[-1], throughput / max(throughput[-1], 1.0))]
            root = np.sqrt(progress + 1e-9 * np.arange(len(progress)))
            counts = refine * np.ceil(_LEAST_LEGS * np.diff(root)).astype(int)
            marks = np.r_[0, np.cumsum(counts)]
            edges = np.interp(np.arange(marks[-1] + 1), marks, root) ** 2
            lengths = (np.diff(np.interp(edges, root**2, np.r_[0.0, each])) for each in (time, throughput))
            tests.append((*lengths, marks[1:] - 1))
        time, throughput, ends = (_padded(rows) for rows in zip(*tests, strict=True))
        return Legs(time, throughput, ends)


def _padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    width = max(map(len, rows))
    return np.stack([np.pad(row, (0, width - len(row))) for row in rows])


@functools.partial(jax.jit, static_argnames="refine")
def cycled(cell: Cell, cycle: Any, legs: Legs, refine: int = 1) -> dict[str, jax.Array]:
    """`losses` at each check-up of one test. It is pure, and differentiable in forward mode."""
    ageless = dataclasses.replace(cell, mechanisms={}, provenance=Provenance())
    settled = settle(ageless, cycle, refine)

    def added(wear: Wear, time: Scalar, throughput: Scalar) -> Wear:
        aged = worn(cell, wear)
        state = resumed(aged, wear, (cycle.soc_low + cycle.soc_high) / 2, cycle.temperature)
        ageing = as_ageing(cell, wear)
        sample = _sample(refine, {name: getattr(ageing, name) for name in _MOVED}, (ageless, cycle, settled))
        cycles = throughput / jnp.maximum(
            jnp.abs(sample.conditions.current) @ sample.dt, 1e-6 * cell.nominal_capacity
        )
        rest = jnp.maximum(time - cycles * sample.dt.sum(), 0.0)

        def rates(conditions: Conditions, swing: jax.Array) -> Wear:
            return damage_rates(aged, conditions, dataclasses.replace(state, turning_point=swing))

        return jax.tree.map(
            lambda working, resting: cycles * jnp.tensordot(sample.dt, working, 1) + rest * resting,
            jax.vmap(rates)(sample.conditions, sample.swing),
            resting_damage_rates(aged, state),
        )

    # The rule's two stages are turns of one loop, so that a cycle is compiled once.
    def stage(carry: tuple[Wear, Wear], row: Any) -> tuple[tuple[Wear, Wear], Wear]:
        (start, trial), (time, throughput, is_last) = carry, row
        share = jnp.where(is_last, 1.0, 0.5)
        trial = jax.tree.map(jnp.add, start, added(trial, share * time, share * throughput))
        return (jax.tree.map(functools.partial(jnp.where, is_last), trial, start), trial), trial

    new = unworn(cell)
    rows = jnp.repeat(legs.time, 2), jnp.repeat(legs.throughput, 2), jnp.arange(2 * len(legs.time)) % 2 == 1
    wear = jax.tree.map(lambda leaf: leaf[2 * legs.ends + 1], jax.lax.scan(stage, (new, new), rows)[1])
    return jax.vmap(losses, (None, 0), axis_size=len(legs.ends))(cell, wear)


def loss_names(cell: Cell) -> list[str]:
    blends = (each for each in (cell.anode, cell.cathode) if each.blend is not None)
    return list(
        dict.fromkeys(
            ["capacity", "lithium", *SIDES, *(material.key for each in blends for material in each.materials)]
        )
    )


def losses(cell: Cell, wear: Wear) -> dict[str, jax.Array]:
    """What a check-up reports: the capacity, the lithium, each electrode and each material of a blend.

    Lithium counts against the new cell's capacity, without what the cathode keeps even when the cell is full.
    """
    aged, new = worn(cell, wear), capacity(cell)
    kept = cathode_stoichiometry(cell, soc_window(cell)[1])
    before, after = (
        FARADAY * each.lithium - kept * each.cathode.capacity(each.area) for each in (cell, aged)
    )
    # The search for the SOC window would give a finite capacity even if the wear were not.
    lost = {"capacity": 1 - capacity(aged) / new + 0 * after, "lithium": (before - after) / new}
    for side in SIDES:
        lost[side] = jnp.asarray(material_lost(cell, wear, side))
        if (electrode := getattr(cell, side)).blend is not None:
            names = (each.key for each in electrode.materials)
            lost = dict(zip(names, materials_lost(cell, wear, side), strict=True)) | lost
    return lost


def _sample_plainly(refine: int, moved: dict[str, Any], fixed: tuple[Cell, Any, Settled]) -> Sample:
    cell, cycle, settled = fixed
    return sample_cycle(age(cell, Ageing(**moved)), cycle, settled, refine)


_sample = jax.custom_jvp(_sample_plainly, nondiff_argnums=(0,))


@functools.partial(_sample.defjvp, symbolic_zeros=True)
def _sample_jvp(refine: int, primals: Any, tangents: Any) -> tuple[Sample, Sample]:
    """Ageing parameters reach a cycle through five or six numbers. Only those go through its steps."""
    (moved, fixed), (changes, others) = primals, tangents
    if not all(isinstance(each, SymbolicZero) for each in jax.tree.leaves(others)):
        return sparse_jvp(lambda both: _sample_plainly(refine, *both), primals, tangents)
    values, unravel = ravel_pytree(moved)
    change = jnp.stack([0.0 if isinstance(each, SymbolicZero) else each for each in jax.tree.leaves(changes)])
    slopes, sample = jax.jacfwd(lambda at: (_sample_plainly(refine, unravel(at), fixed),) * 2, has_aux=True)(
        values
    )
    return sample, jax.tree.map(lambda slope: jnp.sum(slope * change, axis=-1), slopes)
