"""An experiment run to its end on the host, with nothing known of how long it takes."""

import dataclasses
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import jax
import numpy as np

from spmet_jax.errors import ModelWarning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.protocols.adaptive import solve
from spmet_jax.protocols.cycles import Cycles
from spmet_jax.protocols.cycling import cycle
from spmet_jax.protocols.stages import Stage
from spmet_jax.protocols.trace import ProtocolTrace
from spmet_jax.units import AMP_HOUR, DAY

_ROWS = 4096  # of a trace, beside those at its switches
_PERIODS = (0.1, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0)  # s, between its rows; beyond these, whole minutes
_LONGEST = 3650 * DAY
_BETWEEN_REPORTS = 50  # cycles, at most


def begins_by_discharging(stages: list[Stage]) -> bool:
    first = next((each for each in stages if each.quantity != "current" or each.value), None)
    return first is not None and bool(first.value < 0 or first.quantity == "resistance")


def whole_trace(cell: Cell, state: State, stages: list[Stage]) -> ProtocolTrace:
    """A first run finds the switches, which get rows too, and the duration, which spaces the rest."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        ends = np.asarray(solve(cell, state, stages, np.full(_ROWS + len(stages), _LONGEST)).stage_ends)
    least = 1.01 * ends[-1] / _ROWS
    period = next((each for each in _PERIODS if each >= least), 60 * np.ceil(least / 60))
    times = np.sort(np.concatenate([period * np.arange(1, _ROWS + 1), ends]))
    return jax.device_get(solve(cell, state, stages, times))


def cycle_in_parts(
    cell: Cell, state: State, stages: list[Stage], count: int, progress: Callable[[int, str], None]
) -> Cycles:
    """In parts of one size, so that it compiles once and can show its progress."""
    size = max(each for each in range(1, _BETWEEN_REPORTS + 1) if count % each == 0)
    parts: list[Any] = []
    while len(parts) * size < count and not (parts and parts[-1].ending):
        with warnings.catch_warnings(action="ignore", category=ModelWarning) if parts else nullcontext():
            parts.append(jax.device_get(cycle(cell, state, stages, size)))
        state = parts[-1].final_state
        progress(len(parts) * size, f"{parts[-1].capacity[-1] / AMP_HOUR:.3f} Ah")
    states = [dataclasses.replace(each, final_state=None) for each in parts]

    def joined(*values: np.ndarray) -> Any:
        unrun = count - size * len(values)
        return np.pad(np.concatenate(values), (0, unrun), "edge") if np.ndim(values[0]) else sum(values)

    return dataclasses.replace(jax.tree.map(joined, *states), final_state=state)
