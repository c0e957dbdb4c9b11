"""Currents of any length, simulated and judged by one compiled function."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from spmet_jax.charging.fastest import MOST_STEPS
from spmet_jax.charging.limits import Margins, broken_names, scaled, step_margins
from spmet_jax.charging.outcome import Outcome, assess
from spmet_jax.charging.request import Request, grid
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.solver.arrays import on_device
from spmet_jax.solver.rollout import Trace, simulate

_CHUNK = 512  # steps


@dataclass(frozen=True)
class Charge:
    """A current for each step, and what it does to the cell. The arrays are NumPy's."""

    currents: np.ndarray  # A
    dt: np.ndarray  # s
    trace: Trace
    outcome: Outcome
    scaled_margins: Margins  # for each step

    @property
    def feasible(self) -> bool:
        """On target, within every limit."""
        return bool(self.outcome.feasible)

    @property
    def broken_limits(self) -> list[str]:
        """Fields of `Margins`."""
        return broken_names(self.outcome.margins)


def replay(
    cell: Cell, state: State, request: Request, currents: ArrayLike, dt: np.ndarray | None = None
) -> Charge:
    """Run `currents` in steps of `dt`, by default those to the deadline. Any left over are ignored."""
    dt = grid(float(request.deadline)) if dt is None else dt
    cell, steps = on_device(cell), len(dt)
    currents = np.asarray(currents, float)[:steps]
    rows = np.pad([currents, dt], ((0, 0), (0, -steps % _CHUNK)))
    chunks = []
    for chunk in np.split(rows, rows.shape[1] // _CHUNK, axis=1):
        state, trace = _advance(cell, state, *chunk)
        chunks.append(trace)
    whole = jax.tree.map(lambda *parts: np.concatenate(parts)[:steps], *chunks)
    return judged(cell, request, currents, dt, _with_final_state(whole, state.under(currents[-1])))


def judged(cell: Cell, request: Request, currents: np.ndarray, dt: np.ndarray, trace: Trace) -> Charge:
    """`assess` a trace of any length, from this simulator or from PyBaMM, without compiling anew."""
    steps = len(dt)
    rows = np.minimum(np.arange(steps + -steps % MOST_STEPS), steps - 1)
    padded = jax.tree.map(lambda leaf: leaf.take(rows), _with_final_state(trace, None))
    padded.onset.time[steps:] = padded.time[-1]
    padded = _with_final_state(padded, trace.final_state)
    outcome, margins = jax.device_get(_judge(cell, on_device(request), padded))
    return Charge(currents, dt, trace, outcome, jax.tree.map(lambda leaf: leaf[:steps], margins))


def _with_final_state(trace: Trace, state: State | None) -> Trace:
    fields: dict[str, Any] = vars(trace) | {"final_state": state}
    return Trace(**fields)


@jax.jit  # which also silences `simulate`: the trials of a search are no cause for warnings
def _advance(cell: Cell, state: State, currents: np.ndarray, dt: np.ndarray) -> tuple[State, Trace]:
    trace = simulate(cell, state, currents, dt)
    return trace.final_state, _with_final_state(trace, None)


@jax.jit
def _judge(cell: Cell, request: Request, trace: Trace) -> tuple[Outcome, Margins]:
    return assess(cell, request, trace), scaled(step_margins(cell.limits, trace))
