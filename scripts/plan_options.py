"""How `verify` and `export` open the plan that they are given."""

from pathlib import Path
from typing import TYPE_CHECKING

from spmet_jax.quantities import parse_start, parse_temperature
from spmet_scripts import runtime

if TYPE_CHECKING:
    from spmet_jax.formats.logs import LogOptions
    from spmet_jax.formats.plan_file import SavedPlan


def open_plan(
    path: Path,
    cell: str | None,
    start: str | None,
    ambient: str | None,
    reading: "LogOptions",
    model: str | None,
) -> "SavedPlan":
    """Check the options and read the file; only then start JAX."""
    from spmet_jax.formats.logs import read_log

    given_start = None if start is None else parse_start(start)
    given_ambient = None if ambient is None else parse_temperature(ambient, "--ambient")
    log = read_log(path, reading)
    runtime.configure()
    from spmet_jax.formats.plan_file import read_plan

    return read_plan(log, cell, given_start, given_ambient, model)
