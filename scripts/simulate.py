"""`spmet simulate`: run an experiment, or replay a current profile or a table of ageing tests."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Argument

import spmet_jax as sj
from spmet_jax.errors import InputError
from spmet_jax.formats.ageing_tables import is_ageing_table
from spmet_jax.formats.cycling import is_cycling
from spmet_jax.formats.logs.reader import read_profile
from spmet_jax.measured.log import Demand
from spmet_jax.quantities import Start, parse_start, parse_temperature
from spmet_jax.reports.ageing import CyclingReport, StorageReport, report_cycling, report_storage
from spmet_jax.reports.simulation import (
    ExperimentReport,
    ReplayReport,
    SimulationReport,
    report_experiment,
    report_replay,
)
from spmet_scripts import cli, log_options, options, output, own_files, plan_options, runtime
from spmet_scripts.files import Files, Output, cell_files, figure, policy_files

if TYPE_CHECKING:
    from spmet_jax.formats.logs import LogOptions

REPORTS = (ReplayReport, ExperimentReport, StorageReport, CyclingReport)


class _Given(NamedTuple):
    """The options that every kind of simulation shares. None leaves it to the input."""

    cell: str | None
    model: str | None
    start: Start | None
    ambient: float | None
    out: Path | None
    plot: Path | None
    files: Files

    def load_cell(self) -> "sj.Cell":
        return sj.load_cell(self.cell or options.DEFAULT_CELL, self.model or options.DEFAULT_MODEL)

    def subject(self, log: Path | None, loaded: "sj.Cell", name: str | None = None) -> SimulationReport:
        from spmet_jax.physics.models import model_name

        name = name or self.cell or options.DEFAULT_CELL
        return SimulationReport(log=log, plot=self.plot, cell=name, model=model_name(loaded.model))


def command(
    log: Annotated[
        Path | None,
        Argument(
            metavar="LOG",
            help="A profile in A, C or W, a plan, a cycler's export, or a table of ageing tests.",
        ),
    ] = None,
    cell: plan_options.Cell = None,
    start: plan_options.Start = None,
    ambient: plan_options.Ambient = None,
    out: Annotated[
        Path | None,
        options.option("FILE", "Write the model's trace as CSV, with a row for each of the log's."),
    ] = None,
    plot: options.Plot = None,
    column: log_options.Columns = None,
    unit: log_options.Units = None,
    positive: log_options.Positive = None,
    decimal: log_options.Decimal = None,
    as_json: options.Json = False,
    model: plan_options.Model = None,
    assume: log_options.Assume = None,
    policy: Annotated[
        str | None,
        options.option(
            "RUN", "Run this policy's observer along each charge: a run, a file, `default` or `lgm50t`."
        ),
    ] = None,
    experiment: Annotated[
        list[str] | None,
        options.option(
            "STEP", "In place of a log, a step in PyBaMM's words. Repeat it, or put `;` between steps."
        ),
    ] = None,
    cycles: Annotated[
        int | None, options.option("N", "Repeat the experiment, and sum up each cycle.", min=1, max=100_000)
    ] = None,
) -> None:
    """Replay a current profile, and score the model where the log has voltage or temperature. Given a table
    of storage or cycling tests, score the cell's ageing. Given an experiment, run that.

    Examples:
        spmet simulate log.csv --cell mine.json --plot replay.png
        spmet simulate profile.csv --start 10% --out trace.csv
        spmet simulate cycling.csv --cell lgm50t --plot cycling.png
        spmet simulate log.csv --policy lgm50t --out shadow.csv
        spmet simulate --experiment "Discharge at 1C until 3 V; Rest for 1 hour"

    A log starts from its first rest voltage and temperature. A plan runs from its own start, on its own cell,
    health and model. The summary and the figure also cover the time between rows. On the DFN, the figure
    shows the inside of the cell too.

    With `--policy`, its observer reads each charge of a measured log as the charger would have, and controls
    nothing. The trace gets the columns `Estimated SOC / 1` and `Current Limit / A`, which are empty between
    charges. The cell is then the policy's, unless you name one.

    An experiment starts full if it begins with a discharge, and otherwise empty, at 25 °C. `--out` gets its
    trace in up to 4,096 even rows and one at each switch or, with `--cycles`, a row for each cycle. It exits
    with 3 if a step faults or never meets its stop.

    A table of tests takes only `--cell`, `--model`, `--plot` and `--json`. Its figure draws each test beside
    its data.

    The cell's charging limits do not stop a replay. Exits with 3 if the cell leaves the model's valid range:
    it names the cause and the time, keeps the trace until then, and says how much of the log the errors
    cover. With a table, it exits with 3 if the cell wears out before a check-up.
    """
    rest = None if start is None else parse_start(start)
    kelvin = None if ambient is None else parse_temperature(ambient, "--ambient")
    inputs = [log, *cell_files(cell), *policy_files(policy)]
    files = Files(inputs, Output("--out", out, own_files.is_trace), figure(plot))
    given = _Given(cell, model, rest, kelvin, out, plot, files)
    result: SimulationReport
    if experiment:
        if any([log, column, unit, positive, decimal, assume, policy]):
            raise InputError("--experiment takes the place of a log. Leave out the log and its options.")
        result = _experiment(experiment, cycles, given)
    elif log is None or cycles:
        raise InputError(
            'Give a LOG, or an --experiment such as "Rest for 1 hour". --cycles repeats only that.'
        )
    elif not column and is_ageing_table(log):
        if any([start, ambient, out, unit, positive, decimal, assume, policy]):
            raise InputError(
                f"{log} is a table of ageing tests, which takes only --cell, --model, --plot and --json."
            )
        result = _ageing_tests(log, given)
    else:
        result = _replay(log, log_options.collect(column, unit, positive, decimal, assume), policy, given)
    output.show(result, as_json=as_json)


def _experiment(typed: list[str], cycles: int | None, given: _Given) -> ExperimentReport:
    runtime.configure()
    from spmet_jax.formats.trace_file import write_experiment
    from spmet_jax.physics.constants import ROOM_TEMPERATURE
    from spmet_jax.protocols import parse, unattended

    steps = [each.strip() for text in typed for each in re.split(r"[;\n]", text) if each.strip()]
    stages = parse(cell := given.load_cell(), steps or "")
    start = given.start or Start(soc=float(unattended.begins_by_discharging(stages)))
    state = sj.equilibrium(cell, **start._asdict(), temperature=given.ambient or ROOM_TEMPERATURE)
    with output.progress("Simulating", cycles) as update:
        found = (
            unattended.whole_trace(cell, state, stages)
            if cycles is None
            else unattended.cycle_in_parts(cell, state, stages, cycles, update)
        )
    result = report_experiment(given.subject(None, cell), steps, state, found, given.out)
    with given.files.writing():
        if given.out is not None:
            write_experiment(given.out, found, state)
        result.save_plot(given.plot)
    return result


def _ageing_tests(table: Path, given: _Given) -> CyclingReport | StorageReport:
    cycled, stored = (sj.read_cycling(table), []) if is_cycling(table) else ([], sj.read_storage(table))
    runtime.configure()
    from spmet_jax.fitting.ageing_tests import predict_storage

    subject = given.subject(table, cell := given.load_cell())
    with output.progress("Ageing"), given.files.writing():
        result = (
            report_cycling(subject, cycled, sj.simulate_cycling(cell, cycled))
            if cycled
            else report_storage(subject, stored, predict_storage(cell, stored))
        )
        result.save_plot(given.plot)
    return result


def _replay(path: Path, reading: "LogOptions", policy: str | None, given: _Given) -> ReplayReport:
    profile = read_profile(path, reading)
    log = profile.rows if isinstance(profile, Demand) else profile
    record = plan_options.checked_record(log, given.files)
    runtime.configure()
    from spmet_jax.fitting.demand import in_amperes
    from spmet_jax.fitting.replay import replay
    from spmet_jax.formats.plan_file import read_setup, warn_of_ride
    from spmet_jax.formats.trace_file import write_replay
    from spmet_jax.measured.beginning import find_beginning
    from spmet_jax.physics.validity import warn_if_unreliable

    trained, observed, name, health, start = None, None, given.cell, 1.0, given.start
    if policy is not None:
        from spmet_agents.policy_file import load_policy
        from spmet_agents.shadow import shadow

        observed = shadow(trained := load_policy(policy), log, given.ambient)
    if record is not None:
        name, setup, recorded_start = read_setup(log, record, name, given.model)
        cell, health, start = setup.cell, setup.health, start or recorded_start
        warn_of_ride(log, record)
    elif trained is not None and name is None:
        name, cell = (
            trained.cell.provenance.name,
            sj.with_model(trained.cell, given.model or trained.cell.model),
        )
    else:
        cell = given.load_cell()
    if isinstance(profile, Demand):
        log, beginning = in_amperes(cell, profile, start, given.ambient)
    else:
        beginning = find_beginning(cell, log, start, given.ambient)
    run = replay(cell, log, beginning, profiles=given.plot is not None and cell.model.resolves_electrodes)
    warn_if_unreliable(cell, run.trajectory)
    shadowed = observed.report(log) if observed else None
    result = report_replay(given.subject(path, cell, name), run, health, given.out, shadowed)
    with given.files.writing():
        if given.out is not None:
            write_replay(given.out, run, observed.columns() if observed else {})
        result.save_plot(given.plot)
    return result


if __name__ == "__main__":
    cli.run_script("simulate")
