"""`spmet export`: a plan or a policy for other tools."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from spmet_jax.errors import InputError
from spmet_jax.formats import cyclers
from spmet_scripts import cli, export_plan, export_policy, log_options, options, own_files
from spmet_scripts.files import Files, Output, cell_files
from spmet_scripts.plan_options import open_plan


def command(
    source: Annotated[
        Path,
        Argument(
            metavar="PLAN|POLICY",
            help="A plan from `spmet charge` or any charge's CSV; or a run, a policy file, or default.",
        ),
    ],
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="By its ending: .txt PyBaMM, .mps BioLogic, .xml Neware, .json, .csv."),
    ] = None,
    form: Annotated[
        cyclers.Format | None,
        Option("--format", case_sensitive=False, help="What to write, whatever the file's ending."),
    ] = None,
    steps: Annotated[
        int | None,
        Option(min=1, max=15, metavar="N", help="Constant currents: 5, or more if the limits need it."),
    ] = None,
    cell: options.Cell = None,
    start: options.Start = None,
    ambient: options.Ambient = None,
    column: log_options.Columns = None,
    unit: log_options.Units = None,
    positive: log_options.Positive = None,
    decimal: log_options.Decimal = None,
    as_json: options.Json = False,
    model: options.Model = None,
    min_temperature: options.MinTemperature = None,
    assume: log_options.Assume = None,
) -> None:
    """Turn a plan into a rest and a few constant currents, each with a voltage cut-off.

    The steps are optimised as such and checked against the limits again. Without --out they are only shown.

    A policy becomes its controller step, as a jax.export artefact for CPU, CUDA and TPU.
    """
    if export_policy.is_policy(source):
        if any(
            (
                form,
                steps,
                cell,
                model,
                start,
                ambient,
                min_temperature,
                column,
                unit,
                positive,
                decimal,
                assume,
            )
        ):
            raise InputError("A policy takes only --out and --json. Leave out the options for plans.")
        export_policy.run(source, out, as_json)
        return
    form = cyclers.choose_format(form, out)
    is_own = own_files.is_plan if form == cyclers.Format.csv else own_files.is_protocol
    files = Files([source, *cell_files(cell)], Output("--out", out, is_own))
    reading = log_options.collect(column, unit, positive, decimal, assume)
    saved = open_plan(source, cell, start, ambient, reading, model, min_temperature, files)
    export_plan.run(source, saved, steps, form, out, files, as_json)


if __name__ == "__main__":
    cli.run_script("export")
