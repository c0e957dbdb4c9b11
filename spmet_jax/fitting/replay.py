"""Run a cell through a log's current, and compare."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.fitting.steps import plan_steps
from spmet_jax.measured.beginning import Beginning, one_c
from spmet_jax.measured.log import Log
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.model import Profiles
from spmet_jax.physics.reading import Fault, Reading
from spmet_jax.solver.chunks import simulate_on_host


class Replay(NamedTuple):
    """A log's current through a cell, for as long as the model holds.

    Attributes:
        log: The `Log`.
        beginning: The start and the ambient temperature that were found for it.
        model: A `Reading` of NumPy arrays: at each row, under that row's current.
        trajectory: The same at the start and the end of every step, so also between the rows.
        fault: The `Fault` that stopped the cell, if any.
        end_time: Of the log or of the fault, in s.
        profiles: The `Profiles` at the end of every step, if asked for.
    """

    log: Log
    beginning: Beginning
    model: Any
    trajectory: Any
    fault: Fault
    end_time: float
    profiles: Profiles | None = None

    @property
    def rows(self) -> int:
        return len(self.model.voltage)

    @property
    def share_scored(self) -> float:
        """The share of the log's rows that the errors cover. It is less than 1 if the cell stopped."""
        return self.rows / len(self.log.time)

    @property
    def voltage_error(self) -> np.ndarray | None:
        """The model's voltage less the measured one, in V."""
        return None if self.log.voltage is None else self.model.voltage - self.log.voltage[: self.rows]

    @property
    def temperature_error(self) -> np.ndarray | None:
        """The model's can temperature less the measured one, in K."""
        measured = self.log.temperature
        return None if measured is None else self.model.can_temperature - measured[: self.rows]


def replay(cell: Cell, log: Log, beginning: Beginning, *, profiles: bool = False) -> Replay:
    """Run a cell through a log's current.

    A cell that leaves the model's valid range stops there, and the result says when and why.
    """
    steps = plan_steps(log, one_c(cell))
    trace = simulate_on_host(
        cell, beginning.state(cell), steps.current, steps.dt, steps.spread(beginning.ambient), profiles
    )
    ends = Reading(**{name: getattr(trace, name) for name in vars(trace.onset)})
    trajectory = jax.tree.map(lambda *both: np.column_stack(both).ravel(), trace.onset, ends)
    # The clock is kept in double precision.
    times = np.repeat(np.cumsum(np.r_[0.0, steps.dt]), 2)[1 : len(trajectory.fault) + 1]
    valid = int(np.argmax(trajectory.fault > 0)) if trajectory.fault.any() else len(times)
    last = min(valid, len(times) - 1)
    fault = Fault(trajectory.fault[last])
    if valid == 0:
        raise InputError(f"The cell cannot start {log.path}: {fault.description}. Choose another start.")
    trajectory = jax.tree.map(lambda leaf: leaf[:valid], dataclasses.replace(trajectory, time=times))
    model = jax.tree.map(
        lambda leaf: leaf[2 * steps.first[2 * steps.first < valid]].astype(float), trajectory
    )
    inside = jax.tree.map(lambda leaf: leaf[: valid // 2], trace.profiles)
    return Replay(
        log, beginning, model, trajectory, fault, float(times[last]) if fault else log.duration, inside
    )


def rms(errors: np.ndarray | None) -> float | None:
    """The RMS error over the rows that have a measurement; None if none has."""
    if errors is None or not np.isfinite(errors).any():
        return None
    return float(np.sqrt(np.nanmean(errors**2)))
