"""Options that several commands share. Quantities arrive as text: see `spmet_jax.quantities`."""

from pathlib import Path
from typing import Annotated

from typer import Option

DEFAULT_CELL = "lgm50"
DEFAULT_MODEL = "spme"

Cell = Annotated[
    str | None,
    Option("--cell", metavar="CELL", help="A built-in cell such as lgm50, a BPX file, or pybamm:SET."),
]
Model = Annotated[
    str | None, Option("--model", metavar="NAME", help="spme, or dfn: slower, and better at high currents.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object on standard output.")]
Start = Annotated[
    str | None,
    Option("--start", metavar="V|%", help="Rest voltage or state of charge at the start: 3.3V, 10%."),
]
Target = Annotated[str | None, Option("--target", metavar="%", help="State of charge to reach: 80%, 0.8.")]
Ambient = Annotated[
    str | None, Option("--ambient", metavar="TEMP", help="Temperature of the surroundings: 25C, 298.15K.")
]
MinTemperature = Annotated[
    str | None,
    Option("--min-temperature", metavar="TEMP", help="The coldest core that may be charged: -10C."),
]
Seed = Annotated[int | None, Option("--seed", min=0, max=2**32 - 1, metavar="N", help="Random seed.")]
Plot = Annotated[Path | None, Option("--plot", metavar="FILE", help="Save a figure: .png, .svg or .pdf.")]
