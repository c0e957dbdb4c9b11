"""The options that settle what a log file leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from spmet_jax.errors import InputError

QUANTITIES = ("time", "current", "voltage", "temperature", "ambient")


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
