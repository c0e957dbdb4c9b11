"""Currents of any length, simulated and judged by one compiled function."""

from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from spmet_jax.charging.fastest import MOST_STEPS
from spmet_jax.charging.limits import Margins, scaled, step_margins
from spmet_jax.charging.outcome import Outcome, assess
from spmet_jax.charging.request import STEP, Request
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.solver.rollout import Trace, simulate

_CHUNK = 512  # steps
_simulate = jax.jit(simulate)  # silent: the trials of a search are no cause for warnings

Tree = TypeVar("Tree")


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


def grid(deadline: float) -> np.ndarray:
    """`step_lengths` without the padding."""
    return np.diff(np.append(np.arange(0.0, deadline, STEP), deadline))


def on_device(tree: Tree) -> Tree:
    """Every number as a plain float array, so that all callers share one compilation."""
    dtype = jnp.result_type(float)
    return jax.device_put(jax.tree.map(lambda leaf: np.asarray(leaf, dtype), tree))


def replay(
    cell: Cell, state: State, request: Request, currents: ArrayLike, dt: np.ndarray | None = None
) -> Charge:
    """Run `currents` in steps of `dt`, by default those to the deadline. Currents past the last are ignored."""
    dt = grid(float(request.deadline)) if dt is None else dt
    steps = len(dt)
    currents = np.asarray(currents, float)[:steps]
    # At least one step of no length follows, for the padding to repeat.
    rows = np.pad([currents, dt], ((0, 0), (0, _CHUNK - steps % _CHUNK)))
    chunks = []
    for chunk in np.split(rows, rows.shape[1] // _CHUNK, axis=1):
        trace = _simulate(cell, state, *chunk)
        state = trace.final_state
        chunks.append(Trace(**vars(trace) | {"final_state": None}))
    whole = jax.tree.map(lambda *parts: np.concatenate(parts)[: steps + 1], *chunks)
    size = max(steps, MOST_STEPS + _CHUNK) + 1
    padded = jax.tree.map(lambda leaf: np.pad(leaf, (0, size - len(leaf)), "edge"), whole)
    outcome, margins = jax.device_get(_judge(cell, on_device(request), padded))
    trace, margins = jax.tree.map(lambda leaf: leaf[:steps], (whole, margins))
    final_state = state.under(currents[-1])
    return Charge(currents, dt, Trace(**vars(trace) | {"final_state": final_state}), outcome, margins)


@jax.jit
def _judge(cell: Cell, request: Request, trace: Trace) -> tuple[Outcome, Margins]:
    return assess(cell, request, trace), scaled(step_margins(cell.limits, trace))
