"""`spmet charge`: one charge, by the optimiser, a baseline or a policy."""

import enum
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from spmet_jax import quantities
from spmet_jax.errors import InputError
from spmet_jax.reports.charges import report_request
from spmet_jax.reports.one_charge import ChargeReport, report_charge
from spmet_jax.reports.sweep import SweepReport, report_sweep
from spmet_jax.units import AMP_HOUR
from spmet_scripts import cli, cold, options, output, own_files, runtime, start_options
from spmet_scripts.files import Files, Output, cell_files, figure, policy_files
from spmet_scripts.options import option

_LONGEST = 24 * 3600.0  # s
_HOW, _LIMITS = "How to charge", "Limits"

REPORTS = (ChargeReport, SweepReport)


class Method(enum.StrEnum):
    optimal = "optimal"
    cc = "cc"
    cccv = "cccv"
    wait_cc = "wait-cc"


class Objective(enum.StrEnum):
    life = "life"
    today = "today"


class SensorKind(enum.StrEnum):
    exact = "exact"
    real = "real"


class PlatingAt(enum.StrEnum):
    face = "face"
    average = "average"


def _limit(metavar: str, meaning: str, **more: Any) -> Any:
    return option(metavar, meaning, "the cell's", _LIMITS, **more)


def command(
    deadline: Annotated[
        str | None,
        option("TIME", "When the charge must be done: 90min, 8h. From 1 s to 24 h. Or give `--fastest`."),
    ] = None,
    start: Annotated[str | None, options.start("nearly empty")] = None,
    target: Annotated[str | None, option("%", "State of charge to reach: 80%, 0.8.")] = "80%",
    ambient: Annotated[str | None, options.ambient()] = "25C",
    cell: Annotated[str | None, options.cell(f"{options.DEFAULT_CELL}, or the policy's")] = None,
    health: Annotated[str, option("%", "Capacity left, from 60%, in a cell of typical ageing.")] = "100%",
    method: Annotated[
        Method | None,
        option(
            "NAME",
            "`optimal`; `cc`, one current until the deadline; `cccv`, which also ends at the deadline; or "
            "`wait-cc`, a rest and then the fastest constant current within the limits.",
            Method.optimal,
            _HOW,
            case_sensitive=False,
        ),
    ] = None,
    policy: Annotated[
        str | None,
        option(
            "RUN",
            "Charge by a trained policy: a run folder, a policy file, `default` or `lgm50t`.",
            group=_HOW,
        ),
    ] = None,
    max_current: Annotated[str | None, _limit("A|C", "The most current: 10A, 2C.")] = None,
    max_voltage: Annotated[str | None, _limit("V", "The highest voltage, up to 6 V: 4.15V.")] = None,
    max_temperature: Annotated[str | None, _limit("TEMP", "The hottest core: 40C.")] = None,
    plating_margin: Annotated[
        str | None, _limit("V", "The least anode potential, from -200 to 200 mV; usually 12mV.")
    ] = None,
    plating_at: Annotated[
        PlatingAt | None,
        _limit(
            "WHERE",
            "Where that potential is taken: `face`, at the separator, as in most cells; or `average`, which "
            "with a margin of 0 is the paper's criterion.",
            case_sensitive=False,
        ),
    ] = None,
    weight: Annotated[
        list[str] | None,
        option(
            "NAME=W",
            "Minimise this mechanism's lost lithium and penalty, times W, and compare methods by that. "
            "Repeat it for a sum; a mechanism that is then left out counts for nothing.",
            "1 for each but plating",
            _HOW,
        ),
    ] = None,
    verify: Annotated[
        bool,
        Option("--verify", help="Replay as `spmet verify` does, and widen the margins until the DFN agrees."),
    ] = False,
    sweep: Annotated[
        bool, Option("--sweep", help="Compare the methods at deadlines from the shortest to `--deadline`.")
    ] = False,
    out: Annotated[Path | None, option("FILE", "Write the plan as CSV.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    sensors: Annotated[
        SensorKind,
        option(
            "KIND",
            "For a policy. `exact` gives it a true SOC gauge and sensors with no offset, so it ends on "
            "target. `real` adds the spread over 64 sets of real sensors, with no gauge.",
            group=_HOW,
            case_sensitive=False,
        ),
    ] = SensorKind.exact,
    model: Annotated[str | None, options.model(f"{options.DEFAULT_MODEL}, or the policy's")] = None,
    min_temperature: Annotated[str | None, options.min_temperature(group=_LIMITS)] = None,
    robust: Annotated[
        bool,
        Option(
            "--robust",
            help="Keep the limits in 512 cells drawn from the fit's uncertainty and the spread as made.",
        ),
    ] = False,
    fastest: Annotated[
        bool, Option("--fastest", help="The shortest charge, in place of a deadline.")
    ] = False,
    reserve: start_options.Reserve = None,
    cell_temperature: start_options.CellTemperature = None,
    after: start_options.After = None,
    objective: Annotated[
        Objective | None,
        option(
            "NAME",
            "What to minimise, and compare methods by: `life`, the life that the charge's damage costs; or "
            "`today`, the capacity that is lost by the deadline.",
            "life if the cell has prices, as lgm50t does; else today",
            _HOW,
            case_sensitive=False,
        ),
    ] = None,
    map_file: Annotated[
        Path | None,
        Option(
            "--map",
            metavar="FILE",
            help="Charge at once by a table, as from `spmet map`.",
            rich_help_panel=_HOW,
        ),
    ] = None,
) -> None:
    """Plan the charge that reaches the target by the deadline and ages the cell least, within its limits.
    Shows the current, its loss beside that of ordinary charges, and its margin to each limit.

    Examples:
        spmet charge --deadline 90min --verify --out plan.csv --plot plan.png
        spmet charge --deadline 2h --start 20% --ambient 10C --cell mine.json
        spmet charge --deadline 8h --sweep
        spmet charge --fastest --robust --cell lgm50t --start 10%
        spmet charge --deadline 8h --reserve "50% by 2h"
        spmet charge --deadline 2h --start 30% --ambient 10C --after "1C for 20min"

    The cell starts at rest, at the ambient temperature, unless `--cell-temperature` or `--after` says
    otherwise. A ride warms the cell; with both options, it ends at the temperature given. "Nearly empty" is
    the initial SOC in the cell's file, if that is below the target and not full; else 3.3 V; or 10% where
    3.3 V is not nearly empty, as in LFP. A start above the target gives a rest.

    With `--reserve`, every method meets it, if need be by charging, waiting and charging again. Its cost is
    the loss that it adds to the same method's charge.

    With `--map`, it also shows for each tenth of SOC whether the table plates or is slow.

    A plan's file records its cell, start, model, limits and objective, so `verify` and `export` need no
    options.
    A plan that goes beyond the data to which its cell was fitted is warned of. On the DFN, the figure also
    shows the inside of the cell.

    `--verify` checks the equations: its DFN has the same parameters as the plan. `--robust` checks the
    parameters, and says how many minutes that adds to the shortest charge. With both, the DFN replays the
    robust plan once.

    Exits with 3 if the request cannot be met. It then names the limit that binds, the shortest deadline that
    works and the SOC that can be reached in time, or the same for a reserve, and writes no optimal plan. So
    too if the DFN still disagrees, after at most 6 replays. A baseline, policy or map that breaks a limit,
    or misses the target or the reserve, also exits with 3, but its charge is written.
    """
    if fastest == (deadline is not None):
        raise InputError("Give either --deadline, such as --deadline 90min, or --fastest.")
    seconds = 1.0 if deadline is None else quantities.parse_duration(deadline, "--deadline")
    soc = quantities.parse_soc(target, "--target")
    if not 1 <= seconds <= _LONGEST:
        raise InputError(f"--deadline: {deadline!r} is outside 1 s to 24 h. Give a time in that range.")
    ways = [
        name
        for name, way in {"--method": method, "--policy": policy, "--map": map_file}.items()
        if way is not None
    ]
    if len(ways) > 1:
        raise InputError(f"{ways[0]} and {ways[1]} both choose how to charge. Give one of them.")
    if sensors == SensorKind.real and policy is None:
        raise InputError("--sensors real needs --policy: the other methods read no sensor.")
    name = "policy" if policy is not None else "map" if map_file else str(method or Method.optimal)
    if sweep and (name != "optimal" or verify or out):
        raise InputError(
            "--sweep compares every method. Leave out --method, --policy, --map, --verify and --out."
        )
    if (robust or fastest) and (name != "optimal" or sweep):
        raise InputError(
            "--robust and --fastest are for one optimal plan. Leave out --method, --policy, --map and "
            "--sweep."
        )
    if fastest and reserve is not None:
        raise InputError("--fastest already passes every SOC as early as it can. Leave out --reserve.")
    kept = start_options.parse_reserve(reserve)
    arriving = start_options.Arriving.parse(cell_temperature, after)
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
    inputs = [*cell_files(cell), *policy_files(policy), map_file]
    files = Files(inputs, Output("--out", out, own_files.is_plan), figure(plot))

    runtime.configure()
    from spmet_jax import Request, Reserve, load_cell, read_map, with_model
    from spmet_jax.cells.start import default_start
    from spmet_jax.charging.arrival import state_of
    from spmet_jax.charging.request import check_reserve
    from spmet_jax.formats.plan_file import write_plan
    from spmet_jax.planning.answer import Wishes, answer
    from spmet_jax.planning.cell_setup import Setup, objective_of, with_limits
    from spmet_jax.planning.sweep import sweep as plan_each

    trained, table = None, map_file and read_map(map_file)
    if policy is not None:
        from spmet_agents.policy_file import load_policy

        trained = load_policy(policy)
    if trained is not None and cell is None:
        fresh = with_model(trained.cell, model or trained.cell.model)
    else:
        fresh = load_cell(options.DEFAULT_CELL if cell is None else cell, model or options.DEFAULT_MODEL)
    if objective == Objective.today:
        from spmet_jax.life.prices import without_prices

        fresh = without_prices(fresh)
    elif objective == Objective.life and objective_of(fresh) != "life":
        raise InputError(
            f"--objective life needs a price for each kind of damage, which {cell or fresh.provenance.name} "
            "lacks. Use a cell that was fitted to cycling, such as lgm50t, or add prices in Python with "
            "spmet_jax.with_prices. Or give --objective today."
        )
    limits["max_current"] = amperes and amperes.amperes(float(fresh.nominal_capacity) / AMP_HOUR)
    setup, request = Setup(with_limits(fresh, **limits), left), Request(seconds, soc, kept and Reserve(*kept))
    check_reserve(request)
    state = arriving.over(fresh, setup.at_rest(rest or default_start(fresh, soc), kelvin))
    label, spread = cell or fresh.provenance.name, None
    if sweep:
        rows = plan_each(setup.planning_cell, state, request, weights)
        swept = report_sweep(report_request(label, setup, state, request), setup, rows, plot)
        with files.writing():
            swept.save_plot(plot)
        return output.show(swept, as_json=as_json)
    if trained is not None:
        plugged_in = state_of(setup.cell, state)
        trained.warn_outside_training(setup.cell, plugged_in, request)
        cold.warn_if_policy_stops(trained, kelvin)
        trained = trained.with_max_current(limits["max_current"]) if amperes else trained
        if sensors == SensorKind.real:
            from spmet_agents.evaluation.sensor_spread import sensor_spread

            spread = sensor_spread(trained, setup.cell, plugged_in, request)
    how = trained.currents if trained else table.method(fresh) if table else name
    found = answer(Wishes(how, weights, verify, robust, fastest), setup, state, request)
    result, plan = report_charge(found, label, name, out, plot, spread), found.plan
    with files.writing():
        if result.out is not None:
            write_plan(
                result.out,
                found.setup,
                state,
                plan,
                plan.weights,
                files.reserved,
                plan.robust_cells,
                plan.reserve,
            )
        result.save_plot(plot)
    return output.show(result, as_json=as_json)


def _parse_weight(text: str) -> tuple[str, float]:
    name, _, number = text.partition("=")
    try:
        return name.strip(), float(number or 1)
    except ValueError:
        raise InputError(f"--weight {text}: give a mechanism and a number, such as sei=1.") from None


def _optional(parse: Callable[[str, str], Any], text: str | None, name: str) -> Any:
    return None if text is None else parse(text, name)


if __name__ == "__main__":
    cli.run_script("charge")
