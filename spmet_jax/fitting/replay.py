"""Run a cell through a log's current, and compare."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from spmet_jax.fitting.start import Beginning, one_c
from spmet_jax.fitting.steps import plan_steps
from spmet_jax.formats.logs import Log
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.reading import Fault, Reading
from spmet_jax.physics.state import State
from spmet_jax.solver.rollout import simulate

# Every log runs in chunks of one length, so that one compilation serves them all.
_CHUNK = 1000


class Replay(NamedTuple):
    """The model at each row of a log, under that row's current, for as long as the model holds."""

    log: Log
    beginning: Beginning
    model: Any  # a `Reading` of NumPy arrays
    fault: Fault
    end_time: float  # s, of the log or of the fault

    @property
    def rows(self) -> int:
        return len(self.model.voltage)

    @property
    def voltage_error(self) -> np.ndarray | None:
        """Model less measurement, in V."""
        return None if self.log.voltage is None else self.model.voltage - self.log.voltage[: self.rows]

    @property
    def temperature_error(self) -> np.ndarray | None:
        """Model less measurement, of the can, in K."""
        measured = self.log.temperature
        return None if measured is None else self.model.can_temperature - measured[: self.rows]


def replay(cell: Cell, log: Log, beginning: Beginning) -> Replay:
    """A cell that leaves the model's valid range stops there, and the result says when and why."""
    steps = plan_steps(log, one_c(cell))
    padding = (0, -len(steps.dt) % _CHUNK)
    inputs = (
        np.pad(steps.current, padding),
        np.pad(steps.dt, padding),
        np.pad(steps.spread(beginning.ambient), padding, "edge"),
    )
    state, parts = beginning.state(cell), []
    fault, end_time = Fault.NONE, log.duration
    for offset in range(0, len(steps.dt), _CHUNK):
        state, onset = _advance(cell, state, *(series[offset : offset + _CHUNK] for series in inputs))
        onset = jax.device_get(onset)
        valid = int(np.argmax(onset.fault > 0)) if onset.fault.any() else _CHUNK
        at_rows = steps.first[slice(*np.searchsorted(steps.first, [offset, offset + valid]))] - offset
        parts.append(jax.tree.map(lambda leaf, at=at_rows: leaf[at], onset))
        if valid < _CHUNK:
            fault, end_time = Fault(onset.fault[valid]), float(steps.dt[: offset + valid].sum())
            break
    model = jax.tree.map(lambda *leaves: np.concatenate(leaves).astype(float), *parts)
    model = dataclasses.replace(model, time=log.time[: len(model.time)])  # in double precision
    return Replay(log, beginning, model, fault, end_time)


def rms(errors: np.ndarray | None) -> float | None:
    """Over the rows that have a measurement; None if none has."""
    if errors is None or not np.isfinite(errors).any():
        return None
    return float(np.sqrt(np.nanmean(errors**2)))


@jax.jit
def _advance(cell: Cell, state: State, current: Any, dt: Any, ambient: Any) -> tuple[State, Reading]:
    trace = simulate(cell, state, current, dt, ambient=ambient)
    return trace.final_state, trace.onset
