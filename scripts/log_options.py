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


def _option(name: str, metavar: str, meaning: str, **more: Any) -> Any:
    return Option(name, metavar=metavar, help=meaning, rich_help_panel="If a log is misread", **more)


Columns = Annotated[
    list[str] | None,
    _option(
        "--column",
        "QUANTITY=NAME",
        "The column, by name or number, or `none`, for time, current, voltage, temperature, ambient, power, "
        "c_rate or counter. May be repeated.",
    ),
]
Units = Annotated[
    list[str] | None,
    _option("--unit", "QUANTITY=UNIT", "A column's unit: `time=min`, `current=mA`. May be repeated."),
]
Positive = Annotated[
    Direction | None,
    _option(
        "--positive",
        "WHAT",
        "What positive current does in the file: `charge` or `discharge`.",
        case_sensitive=False,
    ),
]
Decimal = Annotated[
    Mark | None,
    _option("--decimal", "MARK", "The file's decimal mark: `point` or `comma`.", case_sensitive=False),
]
Assume = Annotated[
    list[str] | None,
    _option(
        "--assume",
        "KEY=VALUE",
        "What the log leaves open: `stamps=start|end|duration`, `gaps=hold|rest`, `zone=Europe/Berlin`, "
        "`sheet=NAME|all`. May be repeated.",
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
