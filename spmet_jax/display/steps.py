"""The steps of one simulation, or of a batch, as a summary and as a data frame."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from spmet_jax.display.summary import Summary, counted, data_frame
from spmet_jax.physics.model import Profiles
from spmet_jax.physics.reading import Fault, Reading
from spmet_jax.quantities import format_duration
from spmet_jax.units import AMP_HOUR, MILLIAMP_HOUR, ZERO_CELSIUS

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = {
    "time": "Time [s]",
    "current": "Current [A]",
    "voltage": "Voltage [V]",
    "soc": "State of charge",
    "core_temperature": "Core temperature [K]",
    "can_temperature": "Can temperature [K]",
    "anode_potential": "Anode potential [V]",
    "face_potential": "Anode potential at separator [V]",
    "heat": "Total heating [W]",
    "film_thickness": "Film thickness [m]",
}


class Steps(NamedTuple):
    """Readings at both ends of each step. The last axis is the step, and any before it are a batch."""

    onset: Reading
    end: Reading
    profiles: Profiles | None = None

    @property
    def batch(self) -> tuple[int, ...]:
        return self.end.time.shape[:-1]

    def taken(self) -> np.ndarray:
        """False for padding: a step of no length that brings no fault. Every run keeps at least one."""
        fault = np.asarray(self.end.fault)
        taken = np.asarray(self.end.time > self.onset.time) | (np.diff(fault, prepend=0) != 0)
        taken[..., 0] |= ~taken.any(axis=-1)
        return taken

    def at(self, index: Any) -> "Steps":
        return jax.tree.map(lambda leaf: leaf[index], self)


def summarise(steps: Steps) -> Summary:
    """Where each quantity starts and ends, and its extremes."""
    onset, end, taken = steps.onset, steps.end, steps.taken()
    last = taken.shape[-1] - 1 - taken[..., ::-1].argmax(axis=-1, keepdims=True)
    first = taken.argmax(axis=-1, keepdims=True)

    def row(label: str, style: str, before: Any, after: Any, scale: float = 1, zero: float = 0) -> list[str]:
        ends = (np.median(np.take_along_axis(*each, -1)) for each in ((before, first), (after, last)))
        extremes = (
            pick.reduce([pick.reduce(each, None, where=taken, initial=np.nan) for each in (before, after)])
            for pick in (np.fmin, np.fmax)
        )
        return [label, *(format(scale * (float(value) - zero), style) for value in (*ends, *extremes))]

    table = [
        ["", "Start", "End", "Min", "Max"],
        row("Current [A]", "z.3f", onset.current, end.current),
        row("Voltage [V]", ".3f", onset.voltage, end.voltage),
        row("State of charge [%]", "z.1f", onset.soc, end.soc, 100),
        row("Core temperature [°C]", "z.1f", onset.core_temperature, end.core_temperature, zero=ZERO_CELSIUS),
        row("Anode at separator [mV]", ".1f", onset.face_potential, end.face_potential, 1e3),
        *(
            row(f"Lithium lost to {name} [mA.h]", "z.4f", onset.lithium_loss[name], lost, 1 / MILLIAMP_HOUR)
            for name, lost in end.lithium_loss.items()
        ),
    ]
    note = "Start and End are medians over the cells; Min and Max are over all of them."
    return Summary(headline(steps), table, [note] if steps.batch else [])


def headline(steps: Steps) -> str:
    """How many cells and steps, for how long, and any faults."""
    seconds, fault = np.asarray(steps.end.time[..., -1] - steps.onset.time[..., 0]), steps.end.fault[..., -1]
    counts = steps.taken().sum(axis=-1)
    up_to = "up to " * bool(np.ptp(counts) or np.ptp(seconds))
    text = f"{up_to}{counted(int(counts.max()), 'step')}"
    if np.isfinite(longest := np.fmax.reduce(seconds, None)):
        text += f" over {format_duration(float(longest))}"
    causes = ", ".join(Fault(code).description for code in np.unique(fault) if code)
    if not steps.batch:
        return text + f", stopped by a fault ({causes})" * bool(causes)
    cells = " × ".join([*map(str, steps.batch[:-1]), counted(steps.batch[-1], "cell")])
    return f"{cells}, {text}" + f", {np.count_nonzero(fault):,} stopped by a fault ({causes})" * bool(causes)


def to_frame(steps: Steps, more: dict[str, np.ndarray]) -> "DataFrame":
    """A row for the end of each step that was taken, under that step's number."""
    end, taken = steps.end, steps.taken()
    cell, step = np.nonzero(taken.reshape(math.prod(steps.batch), -1))
    values = {label: getattr(end, name) for name, label in _COLUMNS.items()}
    values |= {f"Lithium lost to {name} [A.h]": lost / AMP_HOUR for name, lost in end.lithium_loss.items()}
    values["Step duration [s]"] = end.time - steps.onset.time
    columns = {"Cell": cell} if steps.batch else {}
    columns |= {label: each[taken].astype(float) for label, each in values.items()}
    columns |= {label: each[taken] for label, each in (more | {"Fault": np.asarray(end.fault)}).items()}
    return data_frame(columns, None if steps.batch else step)
