"""The part of `spmet charge` that plans, writes and reports, once the options are understood."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from spmet_scripts import output
from spmet_scripts.files import Files

if TYPE_CHECKING:
    from spmet_jax import Request, State
    from spmet_jax.planning.cell_setup import Setup


def one_charge(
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


def many_deadlines(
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
