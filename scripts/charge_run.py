"""The part of `spmet charge` that plans, writes and reports, once the options are understood."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from spmet_jax.errors import InputError
from spmet_scripts import output
from spmet_scripts.files import Files

if TYPE_CHECKING:
    from spmet_jax import Arrival, Plan, Request, State
    from spmet_jax.planning.cell_setup import Setup


_MOST_DEADLINES = 5  # each replay in the DFN can widen the margins, and so lengthen the shortest


class Wishes(NamedTuple):
    method: Any  # a name, or a policy's function
    weights: dict[str, float] | None
    verify: bool
    robust: bool
    fastest: bool


def _planned(
    wishes: Wishes, setup: "Setup", state: "State | Arrival", request: "Request"
) -> tuple["Plan", "Setup", dict[str, Any]]:
    """With the margins that it was made to, and the JSON of its checks."""
    from spmet_jax.planning import planner
    from spmet_jax.planning.robust import plan_robust
    from spmet_jax.planning.verification import plan_verified, verify
    from spmet_scripts.views import charge as views

    checks: dict[str, Any] = {"dfn": None, "robust": None}
    if wishes.robust:
        robust = plan_robust(setup.planning_cell, state, request, weights=wishes.weights)
        plan, checks["robust"] = robust.plan, views.robust_summary(robust, setup)
        if wishes.verify:
            verdict = verify(setup.cell, state, plan.currents, plan.dt, reserve=request.reserve)
            checks["dfn"] = views.verdict_summary(verdict) | {"replays": 1}
    elif wishes.verify:
        plan, verdict, setup, replays = plan_verified(
            setup, state, request, weights=wishes.weights, method=wishes.method
        )
        checks["dfn"] = views.verdict_summary(verdict) | {"replays": replays}
    else:
        plan = planner.charge_by(wishes.method, setup.planning_cell, state, request, wishes.weights)
    return plan, setup, checks


def _cost_of_reserve(
    wishes: Wishes, setup: "Setup", state: "State | Arrival", request: "Request", plan: "Plan"
) -> dict[str, Any] | None:
    """Against the same method without it, under the same margins."""
    from spmet_scripts.views import charge as views

    if request.reserve is None or not plan.feasible:
        return None
    free = _planned(wishes._replace(verify=False), setup, state, dataclasses.replace(request, reserve=None))[
        0
    ]
    return views.cost_summary(plan, free)


def one_charge(
    wishes: Wishes,
    setup: "Setup",
    state: "State | Arrival",
    request: "Request",
    asked: dict[str, Any],
    out: Path | None,
    plot: Path | None,
    files: Files,
    as_json: bool,
) -> None:
    from spmet_jax.charging.request import MAX_DEADLINE
    from spmet_jax.maps.review import bands
    from spmet_jax.planning.cell_setup import warn_of_doubts
    from spmet_jax.planning.planner import make_problem
    from spmet_scripts.views import charge as views
    from spmet_scripts.views import maps as map_views
    from spmet_scripts.views.sensors import sensor_views

    if wishes.fastest and state.soc >= request.target_soc:
        raise InputError("--fastest has nothing to do: the start is not below the target.")
    plan, setup, checks = _planned(wishes, setup, state, request)
    for _ in range(_MOST_DEADLINES * wishes.fastest):
        # With no deadline that works, the longest shows how far the cell can come.
        if plan.feasible or request.deadline == (deadline := min(plan.shortest_deadline, MAX_DEADLINE)):
            break
        request = dataclasses.replace(request, deadline=deadline)
        plan, setup, checks = _planned(wishes, setup, state, request)
    warn_of_doubts(setup.cell, plan, model=not wishes.verify)
    result = asked | views.plan_summary(setup, plan) | checks | {"deadline_s": request.deadline, "plot": plot}
    result["reserve_cost"] = _cost_of_reserve(wishes, setup, state, request, plan)
    result["bands"] = None
    if asked["method"] == "map":
        result["bands"] = map_views.bands_summary(
            bands(make_problem(setup.planning_cell, state, request), plan)
        )
    result["feasible"] = plan.feasible and (checks["dfn"] is None or checks["dfn"]["verified"])
    unmet = views.unmet(result)
    # A baseline that breaks a limit is still what was asked for. An optimal plan that fails is not.
    if out is not None and wishes.method == "optimal" and unmet:
        out, unmet = None, f"{unmet} No plan was written."
    result["out"] = out
    with files.writing():
        if out is not None:
            from spmet_jax.formats.plan_file import write_plan

            write_plan(out, setup, state, plan, plan.weights, files.reserved, plan.robust_cells, plan.reserve)
        if plot is not None:
            from spmet_scripts.figures.charge import save_charge

            save_charge(plan, asked["method"], setup.planning_cell.limits, views.title(result), plot)
    output.report(
        result,
        *views.plan_views(result, plan),
        views.fastest_line(result) if wishes.fastest and not unmet else None,
        *sensor_views(result),
        *map_views.band_views(result),
        as_json=as_json,
        unmet=unmet,
    )


def many_deadlines(
    setup: "Setup",
    state: "State | Arrival",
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
