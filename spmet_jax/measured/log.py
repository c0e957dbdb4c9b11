"""A cycler's log."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

SOC_LABEL = "State of Charge / 1"
"""The column of `Log.extra` in which our own files keep the SOC."""


class Source(NamedTuple):
    """Where a quantity was found."""

    column: str
    unit: str


@dataclass(frozen=True, eq=False)
class Log:
    """One value a row. A row's current holds until the next row; a missing measurement is NaN."""

    path: Path
    time: np.ndarray  # s, from 0, never decreasing
    current: np.ndarray  # A, positive on charge
    voltage: np.ndarray | None = None  # V
    temperature: np.ndarray | None = None  # K, of the can
    ambient: np.ndarray | None = None  # K
    extra: Mapping[str, np.ndarray] = field(default_factory=dict)  # other `Name / unit` columns, as written
    sources: Mapping[str, Source] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what was inferred or repaired
    added_rows: int = 0  # where the current changed between the file's rows; they have no measurements

    @property
    def duration(self) -> float:
        """Seconds from the first row to the last."""
        return float(self.time[-1])

    @property
    def charge_steps(self) -> np.ndarray:
        """Coulombs that enter the cell between each row and the next."""
        return self.current[:-1] * np.diff(self.time)


class Demand(NamedTuple):
    """A profile whose amperes depend on the cell."""

    rows: Log  # with `current` in this unit
    unit: Literal["W", "C"]
