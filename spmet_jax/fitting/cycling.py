"""Thousands of cycles, from a few dozen that are simulated.

One `protocols.cycle` of the cell, as worn as it is, gives the wear of a cycle at that age. The midpoint rule
adds that up over the test, with the wear at rest over the time that is left.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax import protocols
from spmet_jax.cells.wear import Wear, material_lost, materials_lost, resumed, unworn, worn
from spmet_jax.measured.cycling import Cycle, CyclingTest
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import FARADAY, Scalar
from spmet_jax.physics.damage import resting_damage_rates
from spmet_jax.physics.equilibrium import capacity, cathode_stoichiometry, equilibrium, soc_window
from spmet_jax.physics.reversible import lasting
from spmet_jax.physics.state import SIDES, State
from spmet_jax.protocols import above, after, below
from spmet_jax.protocols.table import NEVER
from spmet_jax.solver.arrays import as_floats
from spmet_jax.units import AMP_HOUR

_LEAST_LEGS = 10  # even in the square root of progress, since a new cell changes fastest
_TOLERANCE = 2e-3  # V
_CLAMP = 1e3  # W/K for each J/K, which holds the can at the test's temperature
_STALLED = 0.01  # the C-rate at which a step that the voltage limit holds back gives up


class Legs(NamedTuple):
    """The steps from one age to the next, by test. Each check-up ends one."""

    time: np.ndarray  # s
    throughput: np.ndarray  # C
    cycles: np.ndarray  # where the throughput is not known
    middle: np.ndarray  # the share of the leg that lies before its middle in the square root of progress
    ends: np.ndarray  # for each check-up, the leg that it ends

    @staticmethod
    def of(tests: Sequence[CyclingTest], refine: int = 1) -> "Legs":
        """The legs of the given tests, padded with legs of no length."""
        rows = []
        for test in tests:
            totals = test.time, test.throughput, 0 * test.time if test.cycles is None else test.cycles
            progress = np.r_[0.0, np.max([each / max(each[-1], 1.0) for each in totals], axis=0)]
            root = np.sqrt(progress + 1e-9 * np.arange(len(progress)))
            marks = np.r_[
                0, np.cumsum(refine * np.ceil(_LEAST_LEGS * np.diff(root) - 1e-6).clip(1), dtype=int)
            ]
            edges = np.interp(np.arange(marks[-1] + 1), marks, root)
            lengths = (np.diff(np.interp(edges**2, root**2, np.r_[0.0, each])) for each in totals)
            rows.append((*lengths, 1 / 4 + edges[:-1] / (edges[:-1] + edges[1:]) / 2, marks[1:] - 1))
        return Legs(*map(_padded, zip(*rows, strict=True)))


def _padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    width = max(map(len, rows))
    return np.stack([np.pad(row, (0, width - len(row))) for row in rows])


def charge_steps(tests: Sequence[CyclingTest]) -> np.ndarray:
    """The C-rate and the SOC of each charging step, by test.

    Tests are padded with steps that pass no charge.
    """
    width = max(len(test.charge_steps) for test in tests)
    rows = (np.array([(test.cycle.charge_rate, test.cycle.soc_low), *test.charge_steps]) for test in tests)
    return np.stack([np.pad(row, ((0, width + 1 - len(row)), (0, 0)), "edge")[1:] for row in rows])


class _Rates(NamedTuple):
    """How fast a cell of one age wears."""

    cycling: Wear  # in one cycle
    throughput: Scalar  # C, of that cycle
    duration: Scalar  # s
    resting: Wear  # a second

    def after(self, wear: Wear, time: Scalar, throughput: Scalar, cycles: Scalar) -> Wear:
        cycles += throughput / self.throughput
        rest = jnp.maximum(time - cycles * self.duration, 0.0)
        return jax.tree.map(lambda old, a, b: old + cycles * a + rest * b, wear, self.cycling, self.resting)


def rested(cell: Cell, cycle: Cycle) -> State:
    """The state of the new cell at rest, where its cycle begins."""
    return equilibrium(cell, soc=cycle.soc_low, temperature=cycle.temperature)


def cycled(
    cell: Cell, cycle: Cycle, steps: jax.Array, legs: Legs, start: State, refine: int = 1
) -> tuple[dict[str, jax.Array], State]:
    """`losses` at each check-up of one test, and the state after the last cycle. It is pure."""
    cooled = dataclasses.replace(cell.thermal, can_to_ambient=_CLAMP * cell.thermal.can_heat_capacity)
    cell, tolerance = dataclasses.replace(cell, thermal=cooled), _TOLERANCE / refine**3
    stages = _stages(cell, cycle, steps, start.origin.capacity)

    def leg(carry: tuple[Wear, _Rates, State], row: Any) -> tuple[tuple[Wear, _Rates, State], Wear]:
        (wear, rates, last), (*lengths, share) = carry, row
        middle = rates.after(wear, *(share * each for each in lengths))
        aged = worn(cell, middle)
        one = protocols.cycle(aged, _carried_on(aged, middle, cycle, last), stages, 1, tolerance=tolerance)
        passed = jnp.where(one.completed == 1, (one.charged + one.discharged)[0], jnp.nan)
        idle = resumed(aged, middle, (cycle.soc_low + cycle.soc_high) / 2, cycle.temperature)
        rates = _Rates(
            lasting(cell, one.final_state.damage), passed, one.time[0], resting_damage_rates(aged, idle)
        )
        wear = rates.after(wear, *lengths)
        return (wear, rates, one.final_state), wear

    new = unworn(cell)
    (*_, last), history = jax.lax.scan(leg, as_floats((new, _Rates(new, 1.0, 0.0, new), start)), legs[:4])
    wear = jax.tree.map(lambda leaf: leaf[legs.ends], history)
    return jax.vmap(losses, (None, 0), axis_size=len(legs.ends))(cell, wear), last


def _stages(cell: Cell, cycle: Cycle, steps: jax.Array, capacity: Scalar) -> list[protocols.Stage]:
    """The protocol stages of one cycle.

    An end of the window is a fixed charge, unless it is at SOC 0 or 1: then it is the voltage limit.
    """
    one_c, limits = cell.nominal_capacity / AMP_HOUR, cell.limits
    stages, reached = [], cycle.soc_low
    for rate, soc in steps:
        stops = [above("charge", (soc - reached) * cell.nominal_capacity), below("current", one_c * _STALLED)]
        stages.append(protocols.constant_voltage(limits.max_voltage, max_current=one_c * rate, until=stops))
        reached = soc
    window = (cycle.soc_high - cycle.soc_low) * capacity
    left = jnp.maximum(window - (reached - cycle.soc_low) * cell.nominal_capacity, 0.0)
    holds = (cycle.soc_high == 1) & (cycle.hold_until < cycle.charge_rate)
    full = [above("voltage", limits.max_voltage), above("charge", jnp.where(cycle.soc_high < 1, left, NEVER))]
    tapered = [below("current", one_c * cycle.hold_until), after(jnp.where(holds, NEVER, 0.0))]
    empty = [
        below("voltage", limits.min_voltage),
        above("charge", jnp.where(cycle.soc_low > 0, window, NEVER)),
    ]
    return [
        *stages,
        protocols.constant_current(one_c * cycle.charge_rate, until=full),
        protocols.constant_voltage(limits.max_voltage, max_current=one_c * cycle.charge_rate, until=tapered),
        protocols.constant_current(-one_c * cycle.discharge_rate, until=empty),
    ]


def _carried_on(aged: Cell, wear: Wear, cycle: Cycle, last: State) -> State:
    """The worn cell at the end of a discharge, with the profiles that the last cycle left."""
    anchor = jnp.where(cycle.soc_low == 0, 0.0, cycle.soc_high)
    soc = anchor + (last.soc - anchor) * last.origin.capacity / capacity(aged)
    fresh = resumed(aged, wear, jnp.clip(soc, 0.0, 1.0), cycle.temperature)
    # A discharge to the voltage limit can end below SOC 0.
    below_empty = jnp.minimum(soc, 0.0) * fresh.origin.capacity
    counts = {name: getattr(fresh, name) for name in ("origin", "damage", "time", "charge_roundoff")}
    turning_point = None if last.turning_point is None else below_empty
    return dataclasses.replace(last, **counts, charge=below_empty, turning_point=turning_point)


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
