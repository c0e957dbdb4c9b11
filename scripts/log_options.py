"""The options that settle what a log leaves open, for every command that reads one."""

import enum
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from spmet_jax.errors import InputError

if TYPE_CHECKING:
    from spmet_jax.formats.logs import LogOptions


class Direction(enum.StrEnum):
    charge = "charge"
    discharge = "discharge"


class Mark(enum.StrEnum):
    point = "point"
    comma = "comma"


Columns = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="QUANTITY=NAME",
        help="The column, by name or number, for time, current, voltage, temperature, ambient, "
        "power, c_rate or counter.",
    ),
]
Units = Annotated[
    list[str] | None, Option("--unit", metavar="QUANTITY=UNIT", help="A column's unit: time=min, current=mA.")
]
Positive = Annotated[
    Direction | None,
    Option("--positive", case_sensitive=False, help="What positive current does in the file."),
]
Decimal = Annotated[Mark | None, Option("--decimal", case_sensitive=False, help="The file's decimal mark.")]
Assume = Annotated[
    list[str] | None,
    Option(
        "--assume",
        metavar="KEY=VALUE",
        help="What the log leaves open: stamps=start|end|duration, gaps=hold|rest, zone=Europe/Berlin, "
        "sheet=NAME|all.",
    ),
]


def collect(
    columns: list[str] | None,
    units: list[str] | None,
    positive: Direction | None,
    decimal: Mark | None,
    assume: list[str] | None,
) -> "LogOptions":
    from spmet_jax.formats.logs.options import ASSUMPTIONS, LogOptions

    assumed: dict[str, Any] = {}
    for text in assume or ():
        key, _, value = (part.strip() for part in text.partition("="))
        if key.lower() not in ASSUMPTIONS or not value:
            raise InputError(
                f"--assume {text}: give one of {', '.join(ASSUMPTIONS)} a value, as in gaps=rest."
            )
        assumed[key.lower()] = value.lower() if ASSUMPTIONS[key.lower()] else value
    return LogOptions(_pairs("--column", columns), _pairs("--unit", units), positive, decimal, **assumed)  # type: ignore[arg-type]


def _pairs(option: str, given: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in given or ():
        quantity, _, value = (part.strip() for part in text.partition("="))
        if not value:
            raise InputError(
                f"{option} {text}: name the quantity too, as in {option} time={text.strip('=')}."
            )
        pairs[quantity.lower()] = value
    return pairs
