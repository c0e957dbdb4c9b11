"""`spmet verify`: replay a plan in a DFN."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import cli, cold, log_options, options, output, plan_options, start_options
from spmet_scripts.figures import plotting
from spmet_scripts.files import Files, cell_files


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
    files = Files([plan, *cell_files(cell)], plotting.as_output(plot))
    reading = log_options.collect(column, unit, positive, decimal, assume)
    kept, arriving = (
        start_options.parse_reserve(reserve),
        start_options.Arriving.parse(cell_temperature, after),
    )
    saved = plan_options.open_plan(plan, cell, start, ambient, reading, model, min_temperature, files)
    from spmet_jax.charging.arrival import state_of
    from spmet_jax.charging.request import Reserve
    from spmet_jax.planning.cell_setup import with_limits
    from spmet_jax.planning.charge import run_charge
    from spmet_jax.planning.verification import JUDGES, TOLERANCES, verify
    from spmet_scripts.views import charge as views

    bare = with_limits(saved.setup.cell, plating_margin=0.0, plating_at_face=True)
    begun = arriving.over(saved.setup.fresh, saved.start)
    request = dataclasses.replace(saved.request, reserve=Reserve(*kept)) if kept else saved.request
    verdict = verify(saved.setup.cell, begun, saved.currents, saved.dt, reserve=request.reserve)
    ours = run_charge(bare, state_of(bare, begun), request, saved.currents, saved.dt)
    asked = views.request_summary(saved.cell_name, saved.setup, begun, request)
    result: dict[str, Any] = {"plan": plan} | asked | views.verdict_summary(verdict)
    result |= {"spmet": views.charge_summary(ours), "tolerances": TOLERANCES, "plot": plot}
    if plot is not None:
        from spmet_scripts.figures.charge import save_traces

        lines: list[tuple[Any, dict[str, Any]]] = [
            (
                ours,
                {
                    "label": f"Our {type(bare.model).__name__}",
                    "color": plotting.COLOURS["model"],
                },
            ),
            (
                verdict,
                {"label": JUDGES[verdict.judge], "color": plotting.COLOURS["measured"], "linewidth": 1.0},
            ),
        ]
        with files.writing():
            save_traces(lines, bare.limits, views.title(asked), plot, request.reserve)
    conclusion = views.dfn_line(result)
    advice = "`spmet charge --verify` plans until it agrees."
    if "min_temperature" in verdict.broken_limits:
        limit = float(bare.limits.min_temperature) - ZERO_CELSIUS
        advice = cold.remedy(limit, result["min_core_temperature_c"])
    elif result["reserve_met"] is False and not verdict.broken_limits:
        advice = "Plan for this start with `spmet charge --reserve`."
    output.report(
        result,
        _view(result, bare.limits, type(bare.model).__name__, f"{plan}: {views.title(asked)}"),
        conclusion if verdict.agrees else None,
        views.files_view(result),
        as_json=as_json,
        unmet=None if verdict.agrees else f"{conclusion} {advice}",
    )


def _view(result: dict[str, Any], limits: Any, model: str, title: str) -> Any:
    from spmet_jax.charging.outcome import SOC_TOLERANCE
    from spmet_jax.planning.verification import TOLERANCES

    hottest = limits.max_temperature - ZERO_CELSIUS
    rows: tuple[tuple[Any, ...], ...] = (
        ("Lowest anode potential, mV", "min_anode_potential_mv", "z.1f", 0.0, 1e3 * TOLERANCES.plating),
        ("Highest voltage, V", "max_voltage_v", ".3f", limits.max_voltage, TOLERANCES.max_voltage),
        ("Hottest core, °C", "max_core_temperature_c", ".1f", hottest, TOLERANCES.max_temperature),
        ("Highest current, A", "max_current_a", ".3f", limits.max_current, TOLERANCES.max_current),
        ("Lithium lost to SEI, mAh", "sei_loss_mah", ".4g", None, None),
    )
    if reserve := result["reserve"]:
        rows += (("SOC at the reserve's time", "reserve_soc", ".1%", reserve["soc"], SOC_TOLERANCE),)
    return output.table(
        ["", "DFN", f"In our {model}", "Limit", "Tolerance"],
        (
            [
                label,
                *(
                    None if x is None else format(float(x), form)
                    for x in (result[key], result["spmet"][key], *more)
                ),
            ]
            for label, key, form, *more in rows
        ),
        title=title,
    )


if __name__ == "__main__":
    cli.run_script("verify")
