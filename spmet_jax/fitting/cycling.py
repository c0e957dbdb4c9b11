"""Thousands of cycles, from a few dozen that are simulated.

One `protocols.cycle` of the cell, as worn as it is, gives the wear for each coulomb passed. The midpoint rule
integrates that over the throughput, with the wear at rest over the time that is left.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax import protocols
from spmet_jax.cells.wear import Wear, material_lost, materials_lost, resumed, unworn, worn
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import FARADAY, Scalar
from spmet_jax.physics.damage import resting_damage_rates
from spmet_jax.physics.equilibrium import capacity, cathode_stoichiometry, equilibrium, soc_window
from spmet_jax.physics.state import SIDES, State
from spmet_jax.protocols import above, after, below
from spmet_jax.protocols.table import NEVER
from spmet_jax.solver.arrays import as_floats, select
from spmet_jax.units import AMP_HOUR

_LEAST_LEGS = 10  # even in the square root of progress, since a new cell changes fastest
_SETTLING_LEGS = 5  # of no length, since a slow material and its hysteresis take many cycles to settle
_TOLERANCE = 2e-3  # V
_CLAMP = 1e3  # W/K for each J/K, which holds the can at the test's temperature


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
    cooled = dataclasses.replace(cell.thermal, can_to_ambient=_CLAMP * cell.thermal.can_heat_capacity)
    cell, tolerance = dataclasses.replace(cell, thermal=cooled), _TOLERANCE / refine**3
    rested = equilibrium(cell, soc=cycle.soc_high, temperature=cycle.temperature)
    stages = _stages(cell, cycle, rested.origin.capacity)

    def added(wear: Wear, last: State, time: Scalar, throughput: Scalar) -> tuple[Wear, State]:
        aged = worn(cell, wear)
        one = protocols.cycle(aged, _at_top(aged, wear, cycle, last), stages, 1, tolerance=tolerance)
        cycles = jnp.where(one.completed == 1, throughput / (one.charged + one.discharged + 1e-6)[0], jnp.nan)
        rest = jnp.maximum(time - cycles * one.time[0], 0.0)
        resting = resting_damage_rates(
            aged, resumed(aged, wear, (cycle.soc_low + cycle.soc_high) / 2, cycle.temperature)
        )
        end = one.final_state
        return jax.tree.map(lambda done, rate: cycles * done + rest * rate, end.damage, resting), end

    # The rule's two stages are turns of one loop, so that a cycle is compiled once.
    def stage(carry: tuple[Wear, Wear, State], row: Any) -> tuple[tuple[Wear, Wear, State], Wear]:
        (start, trial, last), (time, throughput, is_last) = carry, row
        share = jnp.where(is_last, 1.0, 0.5)
        more, last = added(trial, last, share * time, share * throughput)
        trial = jax.tree.map(jnp.add, start, more)
        return (select(is_last, trial, start), trial, last), trial

    time, throughput = (jnp.pad(each, (_SETTLING_LEGS, 0)).repeat(2) for each in (legs.time, legs.throughput))
    first, rows = (
        as_floats((unworn(cell), unworn(cell), rested)),
        (time, throughput, jnp.arange(len(time)) % 2 == 1),
    )
    wear = jax.tree.map(
        lambda leaf: leaf[2 * (_SETTLING_LEGS + legs.ends) + 1], jax.lax.scan(stage, first, rows)[1]
    )
    return jax.vmap(losses, (None, 0), axis_size=len(legs.ends))(cell, wear)


def _stages(cell: Cell, cycle: Any, capacity: Scalar) -> list[protocols.Stage]:
    """An end of the window is a fixed charge, unless it is at SOC 0 or 1: then it is the voltage limit."""
    one_c, limits = cell.nominal_capacity / AMP_HOUR, cell.limits
    window = (cycle.soc_high - cycle.soc_low) * capacity
    holds = (cycle.soc_high == 1) & (cycle.hold_until < cycle.charge_rate)
    down, up = (jnp.where(is_inside, window, NEVER) for is_inside in (cycle.soc_low > 0, cycle.soc_high < 1))
    empty = [below("voltage", limits.min_voltage), above("charge", down)]
    full = [above("voltage", limits.max_voltage), above("charge", up)]
    tapered = [below("current", one_c * cycle.hold_until), after(jnp.where(holds, NEVER, 0.0))]
    return [
        protocols.constant_current(-one_c * cycle.discharge_rate, until=empty),
        protocols.constant_current(one_c * cycle.charge_rate, until=full),
        protocols.constant_voltage(limits.max_voltage, max_current=one_c * cycle.charge_rate, until=tapered),
    ]


def _at_top(aged: Cell, wear: Wear, cycle: Any, settled: State) -> State:
    """The worn cell at the end of a charge, with the profiles that the last cycle left."""
    anchor = jnp.where((cycle.soc_low == 0) & (cycle.soc_high < 1), 0.0, cycle.soc_high)
    soc = jnp.clip(anchor + (settled.soc - anchor) * settled.origin.capacity / capacity(aged), 0.0, 1.0)
    soc = jnp.where((cycle.soc_low > 0) & (cycle.soc_high < 1), cycle.soc_high, soc)
    rested = resumed(aged, wear, soc, cycle.temperature)
    counts = ("origin", "damage", "time", "charge", "charge_roundoff", "turning_point")
    return dataclasses.replace(settled, **{name: getattr(rested, name) for name in counts})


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
    before, now = (FARADAY * each.lithium - kept * each.cathode.capacity(each.area) for each in (cell, aged))
    # The search for the SOC window would give a finite capacity even if the wear were not.
    lost = {"capacity": 1 - capacity(aged) / new + 0 * now, "lithium": (before - now) / new}
    for side in SIDES:
        lost[side] = jnp.asarray(material_lost(cell, wear, side))
        if (electrode := getattr(cell, side)).blend is not None:
            names = (each.key for each in electrode.materials)
            lost = dict(zip(names, materials_lost(cell, wear, side), strict=True)) | lost
    return lost
