"""Run a cell through a log's current, and compare."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.errors import InputError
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
    """A log's current through a cell, for as long as the model holds."""

    log: Log
    beginning: Beginning
    model: Any  # a `Reading` of NumPy arrays: at each row, under that row's current
    course: Any  # the same at the start and the end of every step, so also between the rows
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
    for offset in range(0, len(steps.dt), _CHUNK):
        state, part = _advance(cell, state, *(series[offset : offset + _CHUNK] for series in inputs))
        parts.append(jax.device_get(part))
        if parts[-1].fault.any():
            break
    course = jax.tree.map(lambda *leaves: np.concatenate(leaves)[: 2 * len(steps.dt)], *parts)
    # The clock is kept in double precision.
    times = np.repeat(np.cumsum(np.r_[0.0, steps.dt]), 2)[1 : len(course.fault) + 1]
    valid = int(np.argmax(course.fault > 0)) if course.fault.any() else len(times)
    last = min(valid, len(times) - 1)
    fault = Fault(course.fault[last])
    if valid == 0:
        raise InputError(f"The cell cannot start {log.path}: {fault.description}. Choose another start.")
    course = jax.tree.map(lambda leaf: leaf[:valid], dataclasses.replace(course, time=times))
    model = jax.tree.map(lambda leaf: leaf[2 * steps.first[2 * steps.first < valid]].astype(float), course)
    return Replay(log, beginning, model, course, fault, float(times[last]) if fault else log.duration)


def rms(errors: np.ndarray | None) -> float | None:
    """Over the rows that have a measurement; None if none has."""
    if errors is None or not np.isfinite(errors).any():
        return None
    return float(np.sqrt(np.nanmean(errors**2)))


@jax.jit
def _advance(cell: Cell, state: State, current: Any, dt: Any, ambient: Any) -> tuple[State, Reading]:
    trace = simulate(cell, state, current, dt, ambient=ambient)
    ends = Reading(**{name: getattr(trace, name) for name in vars(trace.onset)})
    return trace.final_state, jax.tree.map(lambda *both: jnp.stack(both, axis=1).ravel(), trace.onset, ends)
