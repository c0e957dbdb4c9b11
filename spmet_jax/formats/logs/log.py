"""A log in SI units, and the options that settle what a file leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from spmet_jax.errors import InputError

QUANTITIES = ("time", "current", "voltage", "temperature", "ambient")


class Source(NamedTuple):
    """Where a quantity was found."""

    column: str
    unit: str


@dataclass(frozen=True)
class LogOptions:
    """`columns` and `units` are keyed by quantity. A column is a name, a number from 1, or "none"."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    positive: Literal["charge", "discharge"] | None = None  # what positive current does in the file
    decimal: Literal["point", "comma"] | None = None

    def __post_init__(self) -> None:
        for option, given in [("--column", self.columns), ("--unit", self.units)]:
            if unknown := set(given) - set(QUANTITIES):
                raise InputError(f"{option}: {min(unknown)!r} is not one of {', '.join(QUANTITIES)}.")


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

    @property
    def duration(self) -> float:
        """Seconds from the first row to the last."""
        return float(self.time[-1])

    @property
    def charge_steps(self) -> np.ndarray:
        """Coulombs that enter the cell between each row and the next."""
        return self.current[:-1] * np.diff(self.time)
