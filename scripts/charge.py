"""`spmet charge`: one charge, by the optimiser, a baseline or a policy."""

import enum
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from spmet_jax import quantities
from spmet_jax.errors import InputError
from spmet_jax.units import AMP_HOUR
from spmet_scripts import cli, cold, options, output, own_files, runtime
from spmet_scripts.figures import plotting
from spmet_scripts.files import Files, Output, cell_files, policy_files

if TYPE_CHECKING:
    from spmet_jax import Request, State
    from spmet_jax.planning.cell_setup import Setup

_LONGEST = 24 * 3600.0  # s


class Method(enum.StrEnum):
    optimal = "optimal"
    cc = "cc"
    cccv = "cccv"
    wait_cc = "wait-cc"


class SensorKind(enum.StrEnum):
    exact = "exact"
    real = "real"


class PlatingAt(enum.StrEnum):
    face = "face"
    average = "average"


def _text(metavar: str, explanation: str) -> Any:
    return Option(metavar=metavar, help=explanation)


def command(
    deadline: Annotated[str, _text("TIME", "When the charge must be done: 90min, 8h. At most 24 h.")],
    start: options.Start = None,
    target: options.Target = "80%",
    ambient: options.Ambient = "25C",
    cell: options.Cell = None,
    health: Annotated[str, _text("%", "Capacity left, for a cell of typical ageing.")] = "100%",
    method: Annotated[Method | None, Option(case_sensitive=False, help="[default: optimal]")] = None,
    policy: Annotated[
        str | None, _text("RUN", "Charge by a trained policy: a run folder, or default.")
    ] = None,
    max_current: Annotated[str | None, _text("A|C", "Current limit: 10A, 2C.")] = None,
    max_voltage: Annotated[str | None, _text("V", "Voltage limit: 4.15V.")] = None,
    max_temperature: Annotated[str | None, _text("TEMP", "Limit on the core's temperature: 40C.")] = None,
    plating_margin: Annotated[str | None, _text("V", "Least anode potential: 12mV.")] = None,
    plating_at: Annotated[
        PlatingAt | None, Option(case_sensitive=False, help="Where the anode's potential is judged.")
    ] = None,
    weight: Annotated[
        list[str] | None, _text("NAME=W", "Minimise this mechanism's loss times W. May be repeated.")
    ] = None,
    verify: Annotated[bool, Option("--verify", help="Widen the margins until a DFN agrees.")] = False,
    sweep: Annotated[bool, Option("--sweep", help="Plan for deadlines from the shortest to this.")] = False,
    out: Annotated[Path | None, _text("FILE", "Write the plan as CSV.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    sensors: Annotated[
        SensorKind,
        Option(
            case_sensitive=False,
            help="real adds a policy's spread of outcomes on real sensors, with no gauge.",
        ),
    ] = SensorKind.exact,
    model: options.Model = None,
    min_temperature: options.MinTemperature = None,
) -> None:
    """Plan a charge that reaches the target by the deadline, within the cell's limits.

    The default method finds the current that ages the cell least. The default cell is lgm50, or a policy's
    own. Limits that are not given are the cell's. The start is the cell file's initial state, or else nearly
    empty: 3.3 V, or 10% for a cell such as LFP.
    """
    seconds, soc = quantities.parse_duration(deadline, "--deadline"), quantities.parse_soc(target, "--target")
    if not 1 <= seconds <= _LONGEST:
        raise InputError(f"--deadline: {deadline!r} is outside 1 s to 24 h. Give a time in that range.")
    if policy is not None and method is not None:
        raise InputError("--method and --policy both choose how to charge. Give one of them.")
    if sensors == SensorKind.real and policy is None:
        raise InputError("--sensors real needs --policy: the other methods read no sensor.")
    name = "policy" if policy is not None else str(method or Method.optimal)
    if sweep and (name != "optimal" or verify or out):
        raise InputError("--sweep compares every method. Leave out --method, --policy, --verify and --out.")
    weights = dict(map(_parse_weight, weight)) if weight else None
    rest = None if start is None else quantities.parse_start(start)
    kelvin = quantities.parse_temperature(ambient, "--ambient")
    left = quantities.parse_soc(health, "--health")
    amperes = _optional(quantities.parse_current, max_current, "--max-current")
    limits = {
        "max_voltage": _optional(quantities.parse_potential, max_voltage, "--max-voltage"),
        "max_temperature": _optional(quantities.parse_temperature, max_temperature, "--max-temperature"),
        "min_temperature": cold.parse_limit(min_temperature),
        "plating_margin": _optional(quantities.parse_potential, plating_margin, "--plating-margin"),
        "plating_at_face": None if plating_at is None else plating_at == PlatingAt.face,
    }
    inputs = [*cell_files(cell), *policy_files(policy)]
    files = Files(inputs, Output("--out", out, own_files.is_plan), plotting.as_output(plot))

    runtime.configure()
    from spmet_jax import Request, load_cell, with_model
    from spmet_jax.cells.start import default_start
    from spmet_jax.planning.cell_setup import Setup, with_limits
    from spmet_scripts.views import charge as charge_views

    trained = None
    if policy is not None:
        from spmet_agents.policy_file import load_policy

        trained = load_policy(policy)
    if trained is not None and cell is None:
        fresh = with_model(trained.cell, model or trained.cell.model)
    else:
        fresh = load_cell(options.DEFAULT_CELL if cell is None else cell, model or options.DEFAULT_MODEL)
    limits["max_current"] = amperes and amperes.amperes(float(fresh.nominal_capacity) / AMP_HOUR)
    setup, request = Setup(with_limits(fresh, **limits), left), Request(seconds, soc)
    state = setup.at_rest(rest or default_start(fresh, soc), kelvin)
    asked = charge_views.request_summary(cell or fresh.provenance.name, setup, state, request)
    asked["weights"] = weights
    if sweep:
        _sweep(setup, state, request, asked, plot, files, as_json)
    else:
        if trained is not None:
            trained.warn_outside_training(setup.cell, state, request)
            cold.warn_if_policy_stops(trained, kelvin)
            if sensors == SensorKind.real:
                from spmet_agents.evaluation.sensor_spread import sensor_spread

                asked["real_sensors"] = sensor_spread(trained, setup.cell, state, request)
        how = name if trained is None else trained.currents
        _charge(how, setup, state, request, {"method": name} | asked, verify, out, plot, files, as_json)


def _parse_weight(text: str) -> tuple[str, float]:
    name, _, number = text.partition("=")
    try:
        return name.strip(), float(number or 1)
    except ValueError:
        raise InputError(f"--weight {text}: give a mechanism and a number, such as sei=1.") from None


def _optional(parse: Callable[[str, str], Any], text: str | None, name: str) -> Any:
    return None if text is None else parse(text, name)


def _charge(
    how: Any,
    setup: "Setup",
    state: "State",
    request: "Request",
    asked: dict[str, Any],
    verify: bool,
    out: Path | None,
    plot: Path | None,
    files: Files,
    as_json: bool,
) -> None:
    from spmet_jax.planning import planner
    from spmet_jax.planning.cell_setup import warn_of_doubts
    from spmet_jax.planning.verification import plan_verified
    from spmet_scripts.views import charge as views
    from spmet_scripts.views.sensors import sensor_views

    checked = None
    if verify:
        plan, verdict, setup, replays = plan_verified(
            setup, state, request, weights=asked["weights"], method=how
        )
        checked = views.verdict_summary(verdict) | {"replays": replays}
    else:
        plan = planner.charge_by(how, setup.planning_cell, state, request, asked["weights"])
    warn_of_doubts(setup.cell, plan, model=not verify)
    result = asked | views.plan_summary(setup, plan) | {"dfn": checked, "plot": plot}
    result["feasible"] = plan.feasible and (checked is None or checked["verified"])
    unmet = views.unmet(result)
    # A baseline that breaks a limit is still what was asked for. An optimal plan that fails is not.
    if out is not None and how == "optimal" and unmet:
        out, unmet = None, f"{unmet} No plan was written."
    result["out"] = out
    with files.writing():
        if out is not None:
            from spmet_jax.formats.plan_file import write_plan

            write_plan(out, setup, state, plan, plan.weights, files.reserved)
        if plot is not None:
            from spmet_scripts.figures.charge import save_charge

            save_charge(plan, asked["method"], setup.planning_cell.limits, views.title(asked), plot)
    output.report(
        result, *views.plan_views(result, plan), *sensor_views(result), as_json=as_json, unmet=unmet
    )


def _sweep(
    setup: "Setup",
    state: "State",
    request: "Request",
    asked: dict[str, Any],
    plot: Path | None,
    files: Files,
    as_json: bool,
) -> None:
    from spmet_jax.planning.sweep import sweep
    from spmet_scripts.views import charge as views

    rows = sweep(setup.planning_cell, state, request, asked["weights"])
    result: dict[str, Any] = {"method": "optimal"} | asked | views.plan_summary(setup, rows[-1].plan)
    result |= {"sweep": [views.sweep_summary(row) for row in rows], "plot": plot}
    if plot is not None:
        from spmet_scripts.figures.charge import save_sweep

        with files.writing():
            save_sweep(result["sweep"], views.loss_name(result), views.title(asked), plot)
    output.report(result, *views.sweep_views(result), as_json=as_json, unmet=views.unmet(result))


if __name__ == "__main__":
    cli.run_script("charge")
