"""How `verify`, `export` and `simulate` open the plan that they are given."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from spmet_jax.quantities import parse_start, parse_temperature
from spmet_scripts import cold, options, runtime
from spmet_scripts.files import Files

if TYPE_CHECKING:
    from spmet_jax.formats.logs import Log, LogOptions
    from spmet_jax.formats.plan_file import SavedPlan
    from spmet_jax.formats.plan_record import Record

Cell = Annotated[str | None, options.cell(f"the plan's, or {options.DEFAULT_CELL}")]
Model = Annotated[str | None, options.model(f"the plan's, or {options.DEFAULT_MODEL}")]
Start = Annotated[str | None, options.start("from the file")]
Ambient = Annotated[str | None, options.ambient("from the file, or 25C")]
MinTemperature = Annotated[str | None, options.min_temperature("the plan's, or the cell's")]


def open_plan(
    path: Path,
    cell: str | None,
    start: str | None,
    ambient: str | None,
    reading: "LogOptions",
    model: str | None,
    min_temperature: str | None,
    files: Files,
) -> "SavedPlan":
    """Check the options and read the file; only then start JAX."""
    from spmet_jax.formats.logs import read_log

    given_start = None if start is None else parse_start(start)
    given_ambient = None if ambient is None else parse_temperature(ambient, "--ambient")
    coldest = cold.parse_limit(min_temperature)
    log = read_log(path, reading)
    checked_record(log, files)
    runtime.configure()
    from spmet_jax.formats.plan_file import read_plan

    return read_plan(log, cell, given_start, given_ambient, model, coldest)


def checked_record(log: "Log", files: Files) -> "Record | None":
    """What a log records if it is a plan, which must then be whole. Its cell's file becomes an input."""
    from spmet_jax.formats.plan_cell import find_beside
    from spmet_jax.formats.plan_record import read_record

    record = read_record(log)
    files.add_inputs(record and find_beside(log.path, record))
    return record
