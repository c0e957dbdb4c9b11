"""`spmet inspect`: say how a log or a cell was understood."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument

import spmet_jax as sj
from spmet_jax.errors import InputError
from spmet_jax.formats import bdf, cycling, storage
from spmet_jax.formats.logs.reader import read_profile
from spmet_jax.formats.text import starts_as_json
from spmet_jax.measured.log import Demand, Log
from spmet_jax.reports import descriptions
from spmet_jax.reports.cells import CellDescription, describe_cell
from spmet_scripts import cli, log_options, options, output, own_files, runtime
from spmet_scripts.files import Files, Output, cell_files
from spmet_scripts.options import option

REPORTS = (
    descriptions.LogDescription,
    descriptions.DemandDescription,
    descriptions.StorageDescription,
    descriptions.CyclingDescription,
    CellDescription,
)


def command(
    file: Annotated[
        str,
        Argument(
            metavar="FILE",
            help="A log, a table of storage or cycling tests, a BPX file, or the name of a cell.",
        ),
    ],
    out: Annotated[
        Path | None,
        option("FILE", "Write it as understood: a log as clean CSV, a cell as BPX with every default."),
    ] = None,
    column: log_options.Columns = None,
    unit: log_options.Units = None,
    positive: log_options.Positive = None,
    decimal: log_options.Decimal = None,
    as_json: options.Json = False,
    model: Annotated[
        str | None,
        option(
            "NAME", "Check that a cell has what this model needs: `spme` or `dfn`.", options.DEFAULT_MODEL
        ),
    ] = None,
    cell: Annotated[
        str | None,
        option(
            "CELL",
            "For a cycling table, the cell that sets 1C, by which throughput is checked against time.",
            options.DEFAULT_CELL,
        ),
    ] = None,
    assume: log_options.Assume = None,
) -> None:
    """Say how a log, a table of ageing tests or a cell was understood: which columns and units were read, and
    what was assumed.

    Examples:
        spmet inspect cell7.txt
        spmet inspect cell7.txt --unit current=mA --out clean.csv
        spmet inspect maker.json --out full.json
    """
    is_own = own_files.is_cell if _is_cell(file) else own_files.is_clean_log
    files = Files([file, *cell_files(cell)], Output("--out", out, is_own))
    if model is not None and not _is_cell(file):
        raise InputError(f"{file} is not a cell. --model checks that a cell has what that model needs.")
    if cell is not None and not cycling.is_cycling(file):
        raise InputError(f"{file} is not a table of cycling tests, so it takes no --cell.")
    result: descriptions.Description
    if _is_cell(file):
        if any([column, unit, positive, decimal, assume]):
            raise InputError(
                f"{file} is a cell. --column, --unit, --positive, --decimal and --assume are for logs."
            )
        runtime.configure()
        loaded = sj.load_cell(file, model or options.DEFAULT_MODEL)
        if out is not None:
            with files.writing():
                sj.save_cell(loaded, out)
        result = describe_cell(file, loaded, out)
    elif not column and storage.is_storage(file):
        if any([out, unit, positive, decimal, assume]):
            raise InputError(f"{file} is a table of storage tests, which takes no option but --json.")
        result = descriptions.describe_storage(file, storage.read_storage(file), storage.unused_columns(file))
    elif not column and cycling.is_cycling(file):
        if any([out, unit, positive, decimal, assume]):
            raise InputError(f"{file} is a table of cycling tests, which takes only --cell and --json.")
        result = _describe_cycling(file, cell or options.DEFAULT_CELL)
    else:
        log = read_profile(file, log_options.collect(column, unit, positive, decimal, assume))
        with files.writing():
            result = _describe_rows(file, log, out)
    output.show(result, as_json=as_json)


def _is_cell(file: str) -> bool:
    is_name = not (Path(file).suffix or "/" in file or os.path.lexists(file))
    return is_name or file.lower().endswith(".json") or starts_as_json(file)


def _describe_rows(file: str, log: Log | Demand, out: Path | None) -> descriptions.RowsDescription:
    if isinstance(log, Demand):
        if out is not None:
            raise InputError(
                f"{log.rows.path} is in {log.unit}. To write it in amperes, use `spmet simulate --out`."
            )
        return descriptions.describe_demand(file, log)
    if out is not None:
        bdf.write_bdf(out, dict(bdf.measured_columns(log).values()))
    return descriptions.describe_log(file, log, out)


def _describe_cycling(file: str, cell: str) -> descriptions.CyclingDescription:
    tests = cycling.read_cycling(file)
    runtime.configure()
    nominal_capacity = float(sj.load_cell(cell).nominal_capacity)
    for test in tests:
        test.check_pace(nominal_capacity)
    return descriptions.describe_cycling(file, tests, cycling.unused_columns(file))


if __name__ == "__main__":
    cli.run_script("inspect")
