"""Options that several commands share. Quantities arrive as text: see `spmet_jax.quantities`.

Where the default differs between commands, the option is a function of the words that describe it.
"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

DEFAULT_CELL = "lgm50"
DEFAULT_MODEL = "spme"


def option(
    metavar: str, meaning: str, default: str | None = None, group: str | None = None, **more: Any
) -> Any:
    """`default` describes one that the command works out. `group` is the heading in the help."""
    return Option(metavar=metavar, help=meaning, show_default=default or True, rich_help_panel=group, **more)


def cell(default: str) -> Any:
    return option(
        "CELL",
        "A BPX file, `pybamm:SET` with the pybamm extra, or a built-in cell: lgm50, lgm50t, lgm50-fitted, "
        "lgm50-blend, lgm50-blend-fitted, lgm50-storage, a123, a123-unfitted or lco.",
        default,
    )


def model(default: str = DEFAULT_MODEL) -> Any:
    return option("NAME", "`spme`, or `dfn`: slower, and better at high currents.", default)


def start(default: str) -> Any:
    return option("V|%", "Rest voltage or state of charge at the start: 3.3V, 10%.", default)


def ambient(default: str | None = None) -> Any:
    return option("TEMP", "Temperature of the surroundings: 25C, 298.15K.", default)


def min_temperature(default: str = "the cell's", group: str | None = None) -> Any:
    return option("TEMP", "The coldest core that may be charged: `--min-temperature=-10C`.", default, group)


def seed(default: str | None = None) -> Any:
    return option("N", "Random seed.", default, min=0, max=2**32 - 1)


Json = Annotated[bool, Option("--json", help="Print one JSON object, with the keys below and `warnings`.")]
Plot = Annotated[Path | None, Option("--plot", metavar="FILE", help="Save a figure: .png, .svg or .pdf.")]
