"""`spmet life`: years of a daily routine, under each way of charging."""

import dataclasses
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from spmet_agents import shipped
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.routine_file import load_routine
from spmet_jax.life.routine import MAX_CELLS, MAX_DAYS, Routine
from spmet_jax.reports.study import StudyReport, report_study
from spmet_scripts import cli, cold, life_advice, options, output, own_files, runtime
from spmet_scripts.files import Files, Output, cell_files, figure, policy_files
from spmet_scripts.options import option

if TYPE_CHECKING:
    from spmet_agents.policy import Policy
    from spmet_jax import Cell
    from spmet_jax.life.methods import AnyMethod

_DEFAULT = "lgm50t"
_UNCYCLED = ("lgm50-storage", "lgm50")  # programs look for these two in the default study's files

REPORTS = (StudyReport,)


def command(
    routine: Annotated[Path | None, option("FILE", "The days, as TOML.", "a commuter's")] = None,
    days: Annotated[int, option("N", "The length of the study.", min=1, max=MAX_DAYS)] = 1000,
    cells: Annotated[int, option("N", "Cells in the fleet.", min=1, max=MAX_CELLS)] = 64,
    horizon: Annotated[
        int,
        option(
            "N",
            "After `--days`, cells are followed to 80% health or to this day, at most in 50 years.",
            min=1,
            max=MAX_DAYS,
        ),
    ] = MAX_DAYS,
    cell: Annotated[str | None, options.cell(_DEFAULT)] = None,
    policy: Annotated[
        str | None,
        option(
            "RUN", "A run folder, a policy file, `default`, `lgm50t` or `none`.", "the package's for the cell"
        ),
    ] = None,
    seed: Annotated[int | None, options.seed()] = 0,
    every_day: Annotated[
        bool, Option("--every-day", help="Simulate every day of the study, with no short cuts. Slow.")
    ] = False,
    out: Annotated[Path | None, option("FILE", "Write capacity against time as CSV.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    model: Annotated[str | None, options.model()] = None,
    min_temperature: Annotated[str | None, options.min_temperature()] = None,
    optimise: Annotated[
        bool,
        Option("--optimise", "--optimize", help="Find the start and the current that give the longest life."),
    ] = False,
    free_target: Annotated[
        bool, Option("--free-target", help="With `--optimise`, also choose how full to charge.")
    ] = False,
    leave: Annotated[
        str | None, option("SOC", "With `--free-target`, the least that the hardest day must leave.", "10%")
    ] = None,
    plan: Annotated[
        Path | None, option("FILE", "With `--optimise`, write a new cell's night as a plan for `export`.")
    ] = None,
    stays: Annotated[
        Path | None, option("FILE", "A table of stated and real stays, to show the charge that is missed.")
    ] = None,
    map_file: Annotated[
        Path | None,
        Option("--map", metavar="FILE", help="Also charge at once by a table, as from `spmet map`."),
    ] = None,
) -> None:
    """Repeat a daily routine over a varied fleet, and compare the life that each way of charging gives.

    Examples:
        spmet life --plot life.png
        spmet life --routine day.toml --cell mine.json --policy none --cells 16
        spmet life --optimise --free-target --plan night.csv

    `--optimise` adds the method Optimised, and Late CC, the best wait before one constant current. `--stays`
    adds constant currents that are ready early, if the routine's charger can give them. With `--plot`, it
    draws life against the charge missed.

    Without those two, `--map` and `--cell`, any of `--json`, `--out` or a policy for lgm50 first runs
    lgm50-storage and lgm50 as well, since programs expect to find them. That takes minutes, and
    `--cell lgm50t` avoids it.

    A policy runs only on the cell that it was trained for. Unless you name one, `--cell` gets the package's
    policy for it, if there is one. One that you named is refused on any other cell.

    Exits with 3 if a method leaves the model's range, or falls more than 5% short of a day's charge. It only
    warns if that is a policy which you did not name, if some cell passes a limit, or if its anode goes
    below 0 V.
    """
    lower_limit = cold.parse_limit(min_temperature)
    least = life_advice.parse_leave(optimise, free_target, leave, plan)
    sources = [policy] if policy else list(shipped.NAMES) if cell else ["default"]
    inputs = [
        routine,
        stays,
        map_file,
        *cell_files(cell),
        *(file for source in sources for file in policy_files(source)),
    ]
    outputs = Output("--out", out, own_files.is_life_curves), Output("--plan", plan, own_files.is_plan)
    files = Files(inputs, *outputs, figure(plot))
    runtime.configure()
    daily = Routine() if routine is None else load_routine(routine)

    from spmet_jax import LifeStudy, load_cell, read_map, read_stays
    from spmet_jax.charging.baselines import BASELINES
    from spmet_jax.formats.life_files import write_curves, write_night
    from spmet_jax.life.methods import DELAYED

    stayed, alone = None if stays is None else read_stays(stays), bool(cell or optimise or stays or map_file)
    table = map_file and read_map(map_file)
    studied = {
        name: cold.with_limit(load_cell(name, model or options.DEFAULT_MODEL), lower_limit)
        for name in ([cell or _DEFAULT] if alone else [*_UNCYCLED, _DEFAULT])
    }
    needs_policy = cell or policy or ((as_json or out) and not alone)
    trained = _policies(sources, studied, is_named=policy is not None) if needs_policy else {}
    if not (alone or as_json or out or (policy and trained and _DEFAULT not in trained)):
        studied = {_DEFAULT: studied[_DEFAULT]}
    main = studied[cell or _DEFAULT]
    coldest = min(each.temperature for each in daily.year) - daily.spread.temperature_k
    cold.warn_if_below(main, coldest, "The routine has cells")
    advice = life_advice.optimised(main, daily, least) if optimise else None
    added = life_advice.methods(main, daily, advice, with_early=stays is not None)
    added |= {"map": table.method(main)} if table else {}
    lives = {}
    for name, each in studied.items():
        methods = [*BASELINES, "at-once", *[DELAYED] * (bool(cell) or name == _DEFAULT)]
        own = {"policy": _method(trained[name], each, daily, coldest)} if name in trained else {}
        study, methods = LifeStudy(daily, own | added), [*methods, *own, *added]
        with output.progress(f"Ageing {name}", total=1.0) as update:
            lives[name] = study.run(
                each,
                days=days,
                cells=cells,
                seed=seed or 0,
                only=methods,
                every_day=every_day,
                horizon=horizon,
                progress=update,
            )
    result = report_study(daily, lives, days, horizon, advice, stayed)
    result = dataclasses.replace(result, out=out, plot=plot, plan=plan, unasked=[] if policy else ["policy"])
    with files.writing():
        if out is not None:
            write_curves(out, lives)
        if plan is not None and advice is not None:
            write_night(plan, main, advice, files.reserved)
        result.save_plot(plot)
    result.warn_of_limits()
    output.show(result, as_json=as_json)


def _method(policy: "Policy", cell: "Cell", routine: Routine, coldest: float) -> "AnyMethod":
    from spmet_jax import Request, equilibrium

    state = equilibrium(cell, soc=routine.target - routine.daily_use, temperature=routine.year[0].temperature)
    policy.warn_outside_training(cell, state, Request(routine.window, routine.target))
    cold.warn_if_policy_stops(policy, coldest)
    return policy.currents if policy.charger.task.is_handed_soc else policy.night_after_night


def _policies(sources: list[str], cells: dict[str, "Cell"], is_named: bool) -> dict[str, "Policy"]:
    """For each of the cells that has one."""
    from spmet_agents.policy_file import load_policy

    if sources[0].strip().lower() == "none":
        return {}
    offered = [load_policy(each) for each in sources]
    found = {name: each for name, cell in cells.items() for each in offered if each.was_trained_for(cell)}
    if not found:
        studied, names = (
            {cell.provenance.name for cell in cells.values()},
            (each.cell.provenance.name for each in offered),
        )
        cell = " or ".join(f"{name} with other parameters" if name in studied else name for name in names)
        message = f"The policy was trained for the cell {cell}"
        if is_named:
            raise InputError(
                f"{message}, not this one. Train one with spmet train --cell, or give --policy none."
            )
        warnings.warn(
            f"{message}, so it is left out. Name your own with --policy.", ModelWarning, stacklevel=2
        )
    return found


if __name__ == "__main__":
    cli.run_script("life")
