"""A cycler's log."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

SOC_LABEL = "State of Charge / 1"
"""The column of `Log.extra` in which our own files keep the SOC."""


class Source(NamedTuple):
    """The column and unit in which a quantity was found."""

    column: str
    unit: str


@dataclass(frozen=True, eq=False)
class Log:
    """A cycler's log, with one value a row. A row's current holds until the next row.

    A missing measurement is NaN, and a column that the file lacks is None.

    Attributes:
        path: The file.
        time: In s, from 0, never decreasing.
        current: In A, positive on charge.
        voltage: In V.
        temperature: Of the can, in K.
        ambient: In K.
        extra: Other columns headed ``Name / unit``, as written.
        sources: For each quantity, the `column` and the `unit` in which it was found.
        notes: What was inferred or repaired.
        added_rows: How many rows were added where the current changed between the file's own. They have no
            measurements.
    """

    path: Path
    time: np.ndarray
    current: np.ndarray
    voltage: np.ndarray | None = None
    temperature: np.ndarray | None = None
    ambient: np.ndarray | None = None
    extra: Mapping[str, np.ndarray] = field(default_factory=dict)
    sources: Mapping[str, Source] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    added_rows: int = 0

    @property
    def duration(self) -> float:
        """Seconds from the first row to the last."""
        return float(self.time[-1])

    @property
    def charge_steps(self) -> np.ndarray:
        """Coulombs that enter the cell between each row and the next."""
        return self.current[:-1] * np.diff(self.time)


class Demand(NamedTuple):
    """A profile in watts or C-rate, whose amperes depend on the cell."""

    rows: Log  # with `current` in this unit
    unit: Literal["W", "C"]
