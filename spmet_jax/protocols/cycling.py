"""Cycling: the same stages repeated while the cell ages."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.wear import damaged
from spmet_jax.compiler import one_kernel
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import capacity
from spmet_jax.physics.state import SIDES, State, inventories
from spmet_jax.physics.validity import warn_of_spread
from spmet_jax.protocols.adaptive import solved
from spmet_jax.protocols.cycles import Cycles
from spmet_jax.protocols.integration import integrate
from spmet_jax.protocols.method import TOLERANCE, Integrator
from spmet_jax.protocols.progress import ageing_readings, whole
from spmet_jax.protocols.skipping import Lap, every_lap, some_laps
from spmet_jax.protocols.table import StageTable
from spmet_jax.protocols.text import Stages
from spmet_jax.protocols.trace import Ending
from spmet_jax.solver.arrays import as_floats

MOST_CYCLES = 100_000

_KEPT_TIMES = 1000  # at which a kept cycle is read


def cycle(
    cell: Cell,
    state: State,
    stages: Stages,
    cycles: int,
    *,
    keep: Sequence[int] = (),
    skip: float | None = None,
    tolerance: float = TOLERANCE,
    solver: diffrax.AbstractSolver | None = None,
    adjoint: diffrax.AbstractAdjoint | None = None,
    max_steps: int | None = None,
) -> Cycles:
    """Repeat stages while the cell ages, and sum up each cycle.

    It takes adaptive steps as `solve` does, and works under `jax.jit`, `jax.vmap` and `jax.grad` alike.
    Memory grows with the cycles, and not with their steps. A cell that faults, or never meets a stop, ends by
    itself.

    Args:
        cell: The `Cell`.
        state: The `State` from which it starts. Give an earlier result's `final_state` to go on.
        stages: One cycle: a list of `Stage`, or of the strings that `parse` reads.
        cycles: How many, up to 100,000. Each new number compiles anew.
        keep: The indices of cycles to keep whole, as in the result's arrays: 0 is the first and -1 the last.
        skip: The error in capacity that skipping cycles may add, as a share: 0.001 is 0.1 points. Ageing is
            then extrapolated over cycles that are much alike. By default every cycle is simulated.
        tolerance, solver, adjoint, max_steps: As in `solve`.

    Returns:
        `Cycles`, with one value a cycle.

    Example:
        >>> day = ["Charge at C/2 until 4.2 V", "Hold at 4.2 V until C/20", "Discharge at 1C until 3 V"]
        >>> life = sj.protocols.cycle(cell, state, day, 100)
        >>> print(f"{life.capacity[0] / 3600:.3f} Ah to {life.capacity[-1] / 3600:.3f} Ah")
        4.982 Ah to 4.975 Ah
    """
    table = StageTable.of(cell, stages)
    if not isinstance(cycles, int | np.integer) or not 1 <= cycles <= MOST_CYCLES:
        raise InputError(f"cycles={cycles!r} must be an int from 1 to {MOST_CYCLES:,}, and static under jit.")
    if np.ndim(keep) != 1 or not all(
        isinstance(at, int | np.integer) and -cycles <= at < cycles for at in keep
    ):
        raise InputError(f"keep={keep!r} must be a list of indices into {cycles} cycles, such as [0, -1].")
    if skip is not None and (
        isinstance(skip, bool) or not isinstance(skip, int | float) or not 0 <= skip <= 0.1
    ):
        raise InputError(f"skip={skip!r} must be a share of the capacity up to 0.1, such as 0.001.")
    method = Integrator.of(table, tolerance, solver, adjoint, max_steps)
    kept = tuple(sorted(set(map(int, keep))))
    result = _cycled(method, int(cycles), kept, skip or None, cell, state, table)
    warn_of_spread(cell, result.max_potential_spread)
    return result


@one_kernel("count", "kept", "skip")
def _cycled(
    method: Integrator,
    count: int,
    kept: tuple[int, ...],
    skip: float | None,
    cell: Cell,
    start: State,
    table: StageTable,
) -> Cycles:
    start = as_floats(start)

    def lap(before: State, ending: jax.Array) -> Lap:
        course = integrate(method, cell, whole(start, before), table, None, ending)[0][0]
        is_empty = (course.ending == Ending.FINISHED) & (course.clock == 0)
        return Lap(
            before, course._replace(ending=jnp.where(is_empty, float(Ending.NOTHING_TO_DO), course.ending))
        )

    if skip is None:
        laps, last, simulated = every_lap(lap, start, count)
    else:
        laps, last, simulated = some_laps(
            lap, start, count, skip * cell.nominal_capacity, cell, [at % count for at in kept]
        )
    course, time = laps.course, start.time + jnp.cumsum(laps.course.clock)

    def whole_cycle(before: State, clock: jax.Array, end: jax.Array) -> Any:
        state = dataclasses.replace(whole(start, before), time=end - clock)
        # The last is well past the end, so that it is the last stage that ends the trace.
        shares = np.append(np.arange(1, _KEPT_TIMES) / _KEPT_TIMES, 2.0)
        return solved(method, cell, state, table, shares * clock)

    traces = None
    if kept:
        some = jax.tree.map(lambda leaf: leaf[np.array(kept)], (laps.before, course.clock, time))
        traces = jax.lax.map(lambda each: whole_cycle(*each), some)
    totals: dict[str, Any] = {
        name: jnp.where(course.clock > 0, value, 0.0) for name, value in course.totals._asdict().items()
    }
    return Cycles(
        time=time,
        **totals,
        **jax.vmap(functools.partial(_wear, cell, start), axis_size=count)(course.state.damage),
        completed=jnp.sum(course.ending == Ending.FINISHED),
        simulated=simulated,
        ending=last.ending.astype(jnp.int32),
        fault=last.fault.astype(jnp.int32),
        final_state=dataclasses.replace(whole(start, last.state), time=time[-1]),
        kept={at: jax.tree.map(lambda leaf, row=row: leaf[row], traces) for row, at in enumerate(kept)},
    )


def _wear(cell: Cell, start: State, damage: Any) -> dict[str, Any]:
    state = dataclasses.replace(start, damage=damage)
    electrodes = zip(SIDES, inventories(cell, state), strict=True)
    return {
        "capacity": capacity(damaged(cell, damage)),
        **ageing_readings(cell, state, jax.tree.map(jnp.zeros_like, damage)),
        **{
            f"{side}_material_loss": jnp.asarray(1 - left.capacity / getattr(cell, side).capacity(cell.area))
            for side, left in electrodes
        },
    }
