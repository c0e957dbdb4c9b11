"""`spmet verify`: replay a plan in a DFN."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument

from spmet_jax.reports.verification import VerifyReport, report_verification
from spmet_scripts import cli, log_options, options, output, plan_options, start_options
from spmet_scripts.files import Files, cell_files, figure

REPORTS = (VerifyReport,)


def command(
    plan: Annotated[
        Path,
        Argument(
            metavar="PLAN",
            help="A plan from `spmet charge`, or any current profile of up to 24 h and 100,000 rows.",
        ),
    ],
    cell: plan_options.Cell = None,
    start: plan_options.Start = None,
    ambient: plan_options.Ambient = None,
    plot: options.Plot = None,
    column: log_options.Columns = None,
    unit: log_options.Units = None,
    positive: log_options.Positive = None,
    decimal: log_options.Decimal = None,
    as_json: options.Json = False,
    model: plan_options.Model = None,
    min_temperature: plan_options.MinTemperature = None,
    assume: log_options.Assume = None,
    cell_temperature: start_options.CellTemperature = None,
    after: start_options.After = None,
    reserve: start_options.Reserve = None,
) -> None:
    """Replay a plan in a DFN, with the same cell and starting state. Shows the anode potential at the
    separator, the voltage, the temperature and the SEI beside those of the plan's own model.

    Examples:
        spmet verify plan.csv --plot dfn.png
        spmet verify profile.csv --cell mine.json --start 10% --ambient 15C
        spmet verify plan.csv --cell-temperature 35C --after "1C for 20min"

    The DFN is PyBaMM's if that is installed. Otherwise it is ours, on a finer mesh than plans are made on.
    `--model` chooses only the model beside it. Options overrule what a plan's file records, and a file that
    records nothing is read as any log is. A ride before the charge is made in the DFN too.

    Exits with 3 if the anode potential at the separator falls more than 1 mV below 0 V; if a limit is passed
    by more than 10 mV, 0.5 K or 1 mA; if a reserve is missed; or if the DFN stops early.
    """
    files = Files([plan, *cell_files(cell)], figure(plot))
    reading = log_options.collect(column, unit, positive, decimal, assume)
    kept = start_options.parse_reserve(reserve)
    arriving = start_options.Arriving.parse(cell_temperature, after)
    saved = plan_options.open_plan(plan, cell, start, ambient, reading, model, min_temperature, files)
    from spmet_jax import Reserve

    request = dataclasses.replace(saved.request, reserve=Reserve(*kept)) if kept else saved.request
    result = report_verification(plan, saved, arriving.over(saved.setup.fresh, saved.start), request, plot)
    with files.writing():
        result.save_plot(plot)
    output.show(result, as_json=as_json)


if __name__ == "__main__":
    cli.run_script("verify")
