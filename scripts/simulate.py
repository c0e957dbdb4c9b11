"""`spmet simulate`: run an experiment, or replay a current profile or a table of ageing tests."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from spmet_jax.errors import InputError
from spmet_jax.quantities import format_duration, parse_start, parse_temperature
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import cli, log_options, options, output, own_files, plan_options, runtime
from spmet_scripts.figures import plotting
from spmet_scripts.files import Files, Output, cell_files, policy_files

if TYPE_CHECKING:
    from spmet_agents.shadow import Shadow
    from spmet_jax import Cell
    from spmet_jax.fitting.replay import Replay
    from spmet_jax.measured.log import Log

_SHADOW = (
    "charges read: {charges}, unfamiliar: {unfamiliar}; {share_above_limit:.0%} of the Ah went in "
    "above its limit"
)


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
    from spmet_jax.formats.cycling import is_cycling
    from spmet_jax.formats.logs.reader import read_profile
    from spmet_jax.formats.storage import is_storage
    from spmet_jax.measured.log import Demand

    given_start = None if start is None else parse_start(start)
    given_ambient = None if ambient is None else parse_temperature(ambient, "--ambient")
    files = Files(
        [log, *cell_files(cell), *policy_files(policy)],
        Output("--out", out, own_files.is_trace),
        plotting.as_output(plot),
    )
    if experiment:
        from spmet_scripts import simulate_experiment

        if any([log, column, unit, positive, decimal, assume, policy]):
            raise InputError("--experiment takes the place of a log. Leave out the log and its options.")
        named = cell or options.DEFAULT_CELL, model or options.DEFAULT_MODEL
        job = simulate_experiment.Job(experiment, cycles, *named, given_start, given_ambient)
        simulate_experiment.run(job, out, plot, files, as_json)
        return
    if log is None or cycles:
        raise InputError(
            'Give a LOG, or an --experiment such as "Rest for 1 hour". --cycles repeats only that.'
        )
    if not column and (is_storage(log) or is_cycling(log)):
        from spmet_scripts import simulate_tests

        if any([start, ambient, out, unit, positive, decimal, assume, policy]):
            raise InputError(
                f"{log} is a table of ageing tests, which takes only --cell, --model, --plot and --json."
            )
        simulate_tests.run(
            log, cell or options.DEFAULT_CELL, model or options.DEFAULT_MODEL, plot, files, as_json
        )
        return
    profile = read_profile(log, log_options.collect(column, unit, positive, decimal, assume))
    measured = profile.rows if isinstance(profile, Demand) else profile
    record = plan_options.checked_record(measured, files)

    runtime.configure()
    from spmet_jax import load_cell, with_model
    from spmet_jax.fitting.demand import in_amperes
    from spmet_jax.fitting.replay import replay
    from spmet_jax.formats.plan_file import read_setup, warn_of_ride
    from spmet_jax.measured.beginning import find_beginning
    from spmet_jax.physics.models import model_name
    from spmet_jax.physics.validity import warn_if_unreliable

    trained, observed = (None, None) if policy is None else _shadow(policy, measured, given_ambient)
    if record is None and trained is not None and cell is None:
        cell, health = trained.provenance.name, 1.0
        loaded = with_model(trained, model or trained.model)
    elif record is None:
        cell, health = cell or options.DEFAULT_CELL, 1.0
        loaded = load_cell(cell, model or options.DEFAULT_MODEL)
    else:
        cell, setup, recorded_start = read_setup(measured, record, cell, model)
        loaded, health, given_start = setup.cell, setup.health, given_start or recorded_start
        warn_of_ride(measured, record)
    if isinstance(profile, Demand):
        measured, beginning = in_amperes(loaded, profile, given_start, given_ambient)
    else:
        beginning = find_beginning(loaded, measured, given_start, given_ambient)
    run = replay(loaded, measured, beginning, profiles=plot is not None and loaded.model.resolves_electrodes)
    warn_if_unreliable(loaded, run.trajectory)
    with files.writing():
        if out is not None:
            _write_trace(run, observed, out)
        if plot is not None:
            from spmet_scripts.figures.replay import save_replay

            save_replay(run, f"{log.name} on {Path(cell).name}", plot)
    result = (
        {"log": log, "cell": cell, "model": model_name(loaded.model), "health": health}
        | _summary(run)
        | {"out": out, "plot": plot, "shadow": observed and observed.summary(measured)}
    )
    stopped = f"The cell left the model's valid range at {run.end_time:.0f} s: {run.fault.description}."
    output.report(result, _view(result), as_json=as_json, unmet=stopped if run.fault else None)


def _shadow(source: str, log: "Log", ambient: float | None) -> tuple["Cell", "Shadow"]:
    from spmet_agents.policy_file import load_policy
    from spmet_agents.shadow import shadow

    policy = load_policy(source)
    return policy.cell, shadow(policy, log, ambient)


def _summary(run: "Replay") -> dict[str, Any]:
    from spmet_jax.fitting.replay import rms
    from spmet_jax.units import MILLIAMP_HOUR

    model, voltage_rmse = run.trajectory, rms(run.voltage_error)
    return {
        "rows": run.rows,
        "duration_s": run.end_time,
        "start_soc": model.soc[0],
        "final_soc": model.soc[-1],
        "ambient_temperature_c": run.beginning.ambient[0] - ZERO_CELSIUS,
        "min_voltage_v": model.voltage.min(),
        "max_voltage_v": model.voltage.max(),
        "final_voltage_v": model.voltage[-1],
        "max_core_temperature_c": model.core_temperature.max() - ZERO_CELSIUS,
        "min_anode_potential_mv": 1e3 * model.face_potential.min(),
        "sei_loss_mah": model.sei_loss[-1] / MILLIAMP_HOUR,
        "voltage_rmse_mv": None if voltage_rmse is None else 1e3 * voltage_rmse,
        "temperature_rmse_k": rms(run.temperature_error),
        "share_of_log_scored": run.share_scored,
        "fault": run.fault.description if run.fault else None,
        "fault_time_s": run.end_time if run.fault else None,
    }


def _view(result: dict[str, Any]) -> Any:
    def text(template: str, key: str) -> str | None:
        return None if result[key] is None else template.format(result[key])

    share = result["share_of_log_scored"]
    covered = f", over the first {math.floor(100 * share)}% of the log only" * (share < 1)
    return output.facts(
        {
            "Duration": format_duration(result["duration_s"]),
            "Health": text("{:.0%}", "health") if result["health"] < 1 else None,
            "Ambient": text("{:z.1f} °C", "ambient_temperature_c"),
            "State of charge": f"{result['start_soc']:.1%} to {result['final_soc']:.1%}",
            "Voltage": f"{result['min_voltage_v']:.3f} to {result['max_voltage_v']:.3f} V",
            "Hottest core": text("{:z.1f} °C", "max_core_temperature_c"),
            "Lowest anode potential": text("{:.0f} mV, at the separator", "min_anode_potential_mv"),
            "Lithium lost to SEI": text("{:.3g} mAh", "sei_loss_mah"),
            "Voltage error": text("{:.1f} mV RMS" + covered, "voltage_rmse_mv"),
            "Temperature error": text("{:.2f} K RMS" + covered, "temperature_rmse_k"),
            "Observer": result["shadow"] and _SHADOW.format(**result["shadow"]),
            "Trace": result["out"],
            "Figure": result["plot"],
        },
        title=f"{result['log'].name} on {Path(result['cell']).name}",
    )


def _write_trace(run: "Replay", observed: "Shadow | None", path: Path) -> None:
    from spmet_jax.formats import bdf

    rows = slice(run.rows)
    columns = {bdf.TIME: run.log.time[rows], bdf.CURRENT: run.log.current[rows]}
    columns |= bdf.model_columns(run.model, run.beginning.ambient[rows])
    if run.voltage_error is not None:
        columns["Voltage Error / V"] = run.voltage_error
    if observed is not None:
        columns |= {"Estimated SOC / 1": observed.soc[rows], "Current Limit / A": observed.limit[rows]}
    bdf.write_bdf(path, columns)


if __name__ == "__main__":
    cli.run_script("simulate")
