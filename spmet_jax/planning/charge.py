"""A charge of any length, simulated and judged."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spmet_jax.charging.limits import Margins, broken_names, scaled, step_margins
from spmet_jax.charging.outcome import Outcome, held_against
from spmet_jax.charging.request import Request, grid
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.solver.arrays import on_host
from spmet_jax.solver.chunks import simulate_on_host
from spmet_jax.solver.rollout import Trace


@dataclass(frozen=True)
class Charge:
    """A current for each step, and what it does to the cell. The arrays are NumPy's.

    Attributes:
        currents: For each step, in A.
        dt: Each step's length, in s.
        trace: The `Trace` of that charge.
        outcome: Its `Outcome`.
        scaled_margins: The `Margins` in each step, in units of 1 A, 50 mV, 2 K and, for plating, 10 mV.
    """

    currents: np.ndarray
    dt: np.ndarray
    trace: Trace
    outcome: Outcome
    scaled_margins: Margins

    @property
    def feasible(self) -> bool:
        """Whether the charge is on target, with any reserve met, within every limit."""
        return bool(self.outcome.feasible)

    @property
    def broken_limits(self) -> list[str]:
        """The limits that the charge breaks, as names of fields of `Margins`."""
        return broken_names(self.outcome.margins)


def run_charge(
    cell: Cell, state: State, request: Request, currents: ArrayLike, dt: np.ndarray | None = None
) -> Charge:
    """Run `currents` in steps of `dt`, by default those to the deadline. Any left over are ignored."""
    dt = grid(float(request.deadline)) if dt is None else dt
    currents = np.asarray(currents, float)[: len(dt)]
    trace = simulate_on_host(cell, state, currents, dt, profiles=cell.model.resolves_electrodes)
    return judged(cell, request, currents, dt, trace)


def judged(cell: Cell, request: Request, currents: np.ndarray, dt: np.ndarray, trace: Trace) -> Charge:
    """`assess` a trace of NumPy's arrays, from this simulator or from PyBaMM, without compiling."""
    limits = on_host(cell.limits)
    outcome = on_host(held_against(limits, on_host(request), trace))
    return Charge(currents, dt, trace, outcome, scaled(step_margins(limits, trace)))
