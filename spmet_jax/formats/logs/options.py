"""The options that settle what a log file leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from spmet_jax.errors import InputError

MEASURED = ("voltage", "temperature", "ambient")
DEMANDS = ("current", "power", "c_rate")  # what can drive a cell, the best first
QUANTITIES = ("time", "current", *MEASURED, "power", "c_rate", "counter")
ASSUMPTIONS = {"stamps": ("start", "end", "duration"), "gaps": ("hold", "rest"), "zone": (), "sheet": ()}


@dataclass(frozen=True)
class LogOptions:
    """What you know of a log, for `read_log`. Whatever is left out is inferred from the file.

    Attributes:
        columns: For a quantity, its column: a heading, a number from 1 as text, or "none". The quantities are
            "time", "current", "voltage", "temperature", "ambient", "power", "c_rate" and "counter".
        units: For a quantity, its unit, such as "min" or "mA".
        positive: What positive current does in the file: "charge" or "discharge".
        decimal: The file's decimal mark: "point" or "comma".
        stamps: Whether a row's time is the "start" of its current, its "end", or its "duration".
        gaps: Whether the current goes on through a long gap between rows ("hold"), or stops ("rest").
        zone: The time zone of the dates, such as "Europe/Berlin". "UTC" takes them as written.
        sheet: A workbook's sheet or an archive's member, by name or number from 1; "all" joins them.

    Example:
        >>> from spmet_jax.formats.logs import LogOptions
        >>> LogOptions(units={"time": "min"}, positive="discharge").positive
        'discharge'
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    positive: Literal["charge", "discharge"] | None = None
    decimal: Literal["point", "comma"] | None = None
    stamps: Literal["start", "end", "duration"] | None = None
    gaps: Literal["hold", "rest"] | None = None
    zone: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for option, given in [("--column", self.columns), ("--unit", self.units)]:
            if unknown := set(given) - set(QUANTITIES):
                raise InputError(f"{option}: {min(unknown)!r} is not one of {', '.join(QUANTITIES)}.")
        for name, choices in ASSUMPTIONS.items():
            if choices and (chosen := getattr(self, name)) not in (None, *choices):
                raise InputError(f"--assume {name}={chosen}: use one of {', '.join(choices)}.")
