"""`spmet export`: a plan or a policy for other tools."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from spmet_agents.exported import ControllerReport, FirmwareReport
from spmet_jax.errors import InputError
from spmet_jax.formats import cyclers
from spmet_jax.reports.protocol import NoProtocol, ProtocolReport, report_protocol
from spmet_scripts import cli, export_policy, log_options, options, output, own_files, plan_options
from spmet_scripts.files import Files, Output, cell_files

REPORTS = (ProtocolReport, NoProtocol, ControllerReport, FirmwareReport)


def command(
    source: Annotated[
        Path,
        Argument(
            metavar="PLAN|POLICY",
            help="A plan from `spmet charge`, or any charge's CSV; or a run, a policy file, `default` or "
            "`lgm50t`.",
        ),
    ],
    out: Annotated[
        Path | None,
        options.option("FILE", "The file to write. A policy needs one; without it, steps are only shown."),
    ] = None,
    form: Annotated[
        cyclers.Format | None,
        Option(
            "--format",
            metavar="NAME",
            case_sensitive=False,
            show_default="by the ending of --out",
            help="`pybamm` (.txt), a step of a `pybamm.Experiment` on each line; `biologic` (.mps), EC-Lab "
            "settings; `neware` (.xml), BTS steps; `unicycler` (.json), aurora-unicycler's neutral protocol; "
            "or `csv` (.csv), a plan for `spmet verify`.",
        ),
    ] = None,
    steps: Annotated[
        int | None,
        options.option("N", "How many constant currents.", "5, or more if the limits need it", min=1, max=15),
    ] = None,
    cell: plan_options.Cell = None,
    start: plan_options.Start = None,
    ambient: plan_options.Ambient = None,
    column: log_options.Columns = None,
    unit: log_options.Units = None,
    positive: log_options.Positive = None,
    decimal: log_options.Decimal = None,
    as_json: options.Json = False,
    model: plan_options.Model = None,
    min_temperature: plan_options.MinTemperature = None,
    assume: log_options.Assume = None,
) -> None:
    """Turn a plan into a rest and a few constant currents, for PyBaMM or a cycler. Or turn a policy into C,
    an FMU, or a controller that needs only JAX.

    Examples:
        spmet export plan.csv --out steps.txt
        spmet export plan.csv --steps 8 --out protocol.xml
        spmet export lgm50t --out charger.c

    The steps are optimised afresh for the plan's request, and checked against the limits in the plan's model.
    To check them in the DFN, export them as CSV and verify that. A charge that already has no more than
    `--steps` currents, and keeps the limits, is exported as it is. For a bare profile, the request is its
    length and the charge that it delivers. The steps meet a plan's reserve, for which they may rest a second
    time. They begin at plug-in, so they leave out any ride before it.

    Each charging step ends at its time or at the voltage limit, so a cell that reaches that limit early ends
    a little short of its target. The files for cyclers also set safety limits 50 mV outside the cut-offs and
    10% above the largest current. They are written through aurora-unicycler, which the cyclers extra
    installs, and have not been run on an instrument: read them before you start one. aurora-unicycler has no
    BioLogic range above 1 A, so for larger currents the file asks for the next power of ten, and you must
    set `I Range` to suit your booster.

    A policy takes only `--out` and `--json`. A name that ends in `.c` gives C99, with a header and a
    self-test beside it. One that ends in `.fmu` gives that C as an FMU for co-simulation, and needs a C
    compiler. Neither has run on a real charger, and neither replaces a protection circuit.

    Under any other name, the controller's step, with the observer and the safety
    filter, becomes one `jax.export` artefact for CPU, CUDA and TPU, which loads with `jax` and `flatbuffers`
    alone. It has been run only on a CPU. It is a program, so load only one that you trust. It lasts for six
    months of JAX's releases, so keep the policy too.

    Exits with 3, and writes nothing, if no steps are found that meet the request within the limits.
    """
    if export_policy.is_policy(source):
        for_logs = column, unit, positive, decimal, assume
        if any([form, steps, cell, model, start, ambient, min_temperature, *for_logs]):
            raise InputError("A policy takes only --out and --json. Leave out the options for plans.")
        return output.show(export_policy.export(source, out), as_json=as_json)
    form = cyclers.choose_format(form, out)
    is_own = own_files.is_plan if form == cyclers.Format.csv else own_files.is_protocol
    files = Files([source, *cell_files(cell)], Output("--out", out, is_own))
    reading = log_options.collect(column, unit, positive, decimal, assume)
    saved = plan_options.open_plan(source, cell, start, ambient, reading, model, min_temperature, files)
    from spmet_jax.formats.protocol_file import export_saved

    with files.writing():
        exported = export_saved(saved, source, steps, form, out, files.reserved)
    return output.show(report_protocol(source, saved, exported, steps, form, out), as_json=as_json)


if __name__ == "__main__":
    cli.run_script("export")
