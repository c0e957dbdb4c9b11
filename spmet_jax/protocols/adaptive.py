"""A protocol in adaptive steps, read at chosen times."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from spmet_jax.compiler import one_kernel
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import at_most
from spmet_jax.physics.reading import Reading
from spmet_jax.physics.state import State
from spmet_jax.physics.validity import warn_if_unreliable
from spmet_jax.protocols.accuracy import rounding
from spmet_jax.protocols.dense import onsets
from spmet_jax.protocols.integration import integrate
from spmet_jax.protocols.method import TOLERANCE, Integrator
from spmet_jax.protocols.table import StageTable
from spmet_jax.protocols.text import Stages
from spmet_jax.protocols.trace import Ending, ProtocolTrace
from spmet_jax.solver.arrays import as_floats
from spmet_jax.solver.rollout import one_a_step


def solve(
    cell: Cell,
    state: State,
    stages: Stages,
    times: ArrayLike,
    *,
    tolerance: float = TOLERANCE,
    solver: diffrax.AbstractSolver | None = None,
    adjoint: diffrax.AbstractAdjoint | None = None,
    max_steps: int | None = None,
) -> ProtocolTrace:
    """Run stages in turn with adaptive steps, and read the cell at the times given.

    `jax.jit`, `jax.vmap` and `jax.grad` reach every parameter, value and threshold. The run ends with its
    last stage or at the last time, whichever comes first. A cell that faults, or never meets a stop, ends by
    itself: `trace.ending` says why.

    Args:
        cell: The `Cell`.
        state: The `State` from which it starts.
        stages: A list of `Stage`, or of the strings that `parse` reads.
        times: In s from the protocol's start, in order. Each new number of them compiles anew.
        tolerance: The error allowed in a step, in V. The default of 0.1 mV also stands for 0.02 K, 0.1% of
            the current and 0.02% of the capacity. Below 1e-5 it needs float64.
        solver: A Diffrax solver for the steps of constant current. By default `ModelStep`, which is far
            faster than any general one. An implicit one needs float64.
        adjoint: A Diffrax adjoint. The default serves forward mode, reverse mode and `jax.hessian`. For
            reverse mode over a derivative, give ``diffrax.DirectAdjoint()``. Diffrax's
            `RecursiveCheckpointAdjoint` works under `jax.vmap`, but not inside `batched`.
        max_steps: The most that one stage may take. The default grows with the tolerance and a profile.

    Returns:
        A `ProtocolTrace` with a step that ends at each time. At a switch, a reading is from just before it,
        and the next `onset` from just after. Times after the protocol's end repeat its last reading,
        including its `time`.

    Example:
        >>> stages = ["Charge at 1C until 4.2 V", "Hold at 4.2 V until C/20"]
        >>> trace = sj.protocols.solve(cell, state, stages, np.arange(0, 7200, 10))
        >>> print(trace.finished, f"{trace.time[-1] / 60:.0f} min")
        True 89 min
    """
    table = StageTable.of(cell, stages)
    if np.ndim(times) != 1 or not np.size(times):
        raise InputError(f"times has shape {np.shape(times)}. Give a list of seconds, such as [600, 1200].")
    wanted = one_a_step("times", times)
    if not isinstance(wanted, jax.core.Tracer) and np.diff(np.asarray(wanted), prepend=0).min() < 0:
        raise InputError("times must be in order, and none negative. They count from the protocol's start.")
    trace = solved(Integrator.of(table, tolerance, solver, adjoint, max_steps), cell, state, table, wanted)
    warn_if_unreliable(cell, trace)
    return trace


@one_kernel()
def solved(
    method: Integrator, cell: Cell, state: State, table: StageTable, times: jax.Array
) -> ProtocolTrace:
    state, times = as_floats((state, times))
    (course, found), clocks = integrate(method, cell, state, table, times)
    assert found is not None

    def reading(values: dict[str, Any], times: jax.Array) -> Reading:
        has_ended = times + rounding(times) >= course.clock
        return Reading(
            **{name: value for name, value in values.items() if name != "charge"},
            time=state.time + at_most(times, course.clock),
            soc=state.origin.soc + values["charge"] / state.origin.capacity,
            fault=jnp.where(has_ended, course.fault, 0).astype(jnp.int32),
        )

    return ProtocolTrace(
        **vars(reading(found.end, times)),
        onset=reading(found.onset, onsets(times)),
        final_state=course.final_state(state),
        stage=jnp.where(times - rounding(times) > course.clock, course.stage, found.stage).astype(jnp.int32),
        finished=course.ending == Ending.FINISHED,
        ending=course.ending.astype(jnp.int32),
        stage_ends=state.time + clocks,
    )
