"""A charge of any length, simulated and judged."""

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
from spmet_jax.solver.chunks import simulate_on_host
from spmet_jax.solver.rollout import Trace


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


def run_charge(
    cell: Cell, state: State, request: Request, currents: ArrayLike, dt: np.ndarray | None = None
) -> Charge:
    """Run `currents` in steps of `dt`, by default those to the deadline. Any left over are ignored."""
    dt = grid(float(request.deadline)) if dt is None else dt
    cell, currents = on_device(cell), np.asarray(currents, float)[: len(dt)]
    trace = simulate_on_host(cell, state, currents, dt, profiles=cell.model.resolves_electrodes)
    return judged(cell, request, currents, dt, trace)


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
    fields: dict[str, Any] = vars(trace) | {"final_state": state, "profiles": None}
    return Trace(**fields)


@jax.jit
def _judge(cell: Cell, request: Request, trace: Trace) -> tuple[Outcome, Margins]:
    return assess(cell, request, trace), scaled(step_margins(cell.limits, trace))
