"""Charges as numbers for JSON, and as tables for people."""

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_jax.charging.request import Request
from spmet_jax.physics.models import model_name
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.planning.cell_setup import Setup
from spmet_jax.planning.charge import Charge
from spmet_jax.planning.planner import Plan
from spmet_jax.planning.verification import JUDGES, Verdict
from spmet_jax.quantities import format_duration
from spmet_jax.units import AMP_HOUR, MILLIAMP_HOUR, ZERO_CELSIUS
from spmet_scripts import cold, output
from spmet_scripts.figures.plotting import LABELS

if TYPE_CHECKING:
    from spmet_jax.planning.robust import Robust
    from spmet_jax.planning.sweep import SweepRow

LIMIT_NAMES = {
    "max_current": "current",
    "max_voltage": "voltage",
    "min_voltage": "lower voltage",
    "max_temperature": "temperature",
    "min_temperature": "lower temperature",
    "plating": "plating",
}
_BRIEF_ROWS = 6

Summary = dict[str, Any]


def request_summary(cell: str, setup: Setup, state: State, request: Request) -> Summary:
    return {
        "cell": cell,
        "model": model_name(setup.fresh.model),
        "health": setup.health,
        "deadline_s": request.deadline,
        "start_soc": float(state.soc),
        "target_soc": request.target_soc,
        "ambient_temperature_c": round(float(state.ambient_temperature) - ZERO_CELSIUS, 3),
    }


def charge_summary(charge: Charge) -> Summary:
    outcome, trace = charge.outcome, charge.trace
    fault = Fault(int(outcome.fault))
    coldest = min(trace.core_temperature.min(), trace.onset.core_temperature.min())
    return {
        "feasible": charge.feasible,
        "sei_loss_mah": float(outcome.sei_loss) / MILLIAMP_HOUR,
        "final_soc": float(outcome.final_soc),
        "min_anode_potential_mv": 1e3 * float(outcome.min_anode_potential),
        "max_current_a": float(outcome.peak_current),
        "max_voltage_v": float(max(trace.voltage.max(), trace.onset.voltage.max())),
        "max_core_temperature_c": float(trace.core_temperature.max()) - ZERO_CELSIUS,
        "min_core_temperature_c": float(coldest) - ZERO_CELSIUS,
        "on_target": bool(outcome.on_target),
        "broken_limits": charge.broken_limits,
        "fault": fault.description if fault else None,
    }


def weighed_summary(charge: Charge, weights: Mapping[str, float]) -> Summary:
    loss = float(charge.outcome.weighted_loss(weights)) / MILLIAMP_HOUR
    return charge_summary(charge) | {"weighted_loss_mah": loss}


def loss_name(result: Summary) -> str:
    return "SEI" if result["weights"] == {"sei": 1} else "weighted loss"


def limits_summary(setup: Setup) -> Summary:
    limits = setup.planning_cell.limits
    return {
        "max_current_a": float(limits.max_current),
        "max_voltage_v": float(limits.max_voltage),
        "max_core_temperature_c": float(limits.max_temperature) - ZERO_CELSIUS,
        "min_core_temperature_c": round(float(limits.min_temperature) - ZERO_CELSIUS, 3) + 0.0,
        "min_anode_potential_mv": 1e3 * float(limits.plating_margin),
        "plating_at": "face" if limits.plating_at_face else "average",
    }


def plan_summary(setup: Setup, plan: Plan) -> Summary:
    charging = np.flatnonzero(plan.currents > 0)
    return weighed_summary(plan, plan.weights) | {
        "weights": plan.weights,
        "wait_s": plan.dt[: charging[0]].sum() if charging.size else plan.dt.sum(),
        "charge_ah": float(plan.currents @ plan.dt) / AMP_HOUR,
        "lithium_loss_mah": {name: loss / MILLIAMP_HOUR for name, loss in plan.outcome.lithium_loss.items()},
        "limits": limits_summary(setup),
        "shortest_deadline_s": plan.shortest_deadline,
        "reachable_soc": plan.reachable_soc,
        "binding_limit": plan.binding_limit,
        "baselines": {name: weighed_summary(each, plan.weights) for name, each in plan.baselines.items()},
    }


def verdict_summary(verdict: Verdict) -> Summary:
    summary = charge_summary(verdict)
    del summary["feasible"], summary["on_target"]
    if summary["fault"] and verdict.judge == "pybamm":
        summary["fault"] = "solver failed"
    return {"verified": verdict.agrees, "judge": verdict.judge} | summary


def robust_summary(robust: "Robust", setup: Setup) -> Summary:
    return {
        "cells": robust.plan.robust_cells,
        "from_a_fit": bool(setup.fresh.provenance.fit_spread),
        "min_anode_potential_mv": 1e3 * float(robust.margins.plating + setup.fresh.limits.plating_margin),
        "usual_shortest_deadline_s": robust.usual.shortest_deadline,
        "extra_minutes": robust.extra_time / 60,
    }


def robust_line(robust: Summary) -> str:
    source = "the fit's uncertainty" if robust["from_a_fit"] else "an assumed uncertainty of the anode"
    text = (
        f"In {robust['cells']} cells drawn from {source} and the spread as made, the anode potential stays "
        f"above {robust['min_anode_potential_mv']:z.1f} mV. "
        "The other methods are judged in them all too."
    )
    if not math.isfinite(robust["extra_minutes"]):
        return text
    usual = format_duration(robust["usual_shortest_deadline_s"])
    return f"{text} Being robust adds {robust['extra_minutes']:.1f} min to the shortest charge, of {usual}."


def fastest_line(result: Summary) -> str:
    return f"The shortest charge puts in {result['charge_ah']:.3f} Ah in {result['deadline_s'] / 60:.1f} min."


def sweep_summary(row: "SweepRow") -> Summary:
    return {
        "deadline_s": row.deadline,
        "optimal": weighed_summary(row.plan, row.plan.weights),
        **{name: weighed_summary(each, row.plan.weights) for name, each in row.plan.baselines.items()},
        "loss_by_longest_mah": row.loss_by_longest / MILLIAMP_HOUR,
        "half_hour_saves_mah": row.half_hour_saves / MILLIAMP_HOUR,
    }


def title(asked: Summary) -> str:
    worn = "" if asked["health"] == 1 else f" at {asked['health']:.0%} health"
    robust = ", robust" if asked.get("robust") else ""
    return (
        f"{asked['cell']}{' (DFN)' * (asked['model'] == 'dfn')}{worn}{robust}, "
        f"{asked['start_soc']:.1%} to {asked['target_soc']:.1%} "
        f"in {format_duration(asked['deadline_s'])} at {asked['ambient_temperature_c']:.3g} °C"
    )


def plan_views(result: Summary, plan: Plan) -> list[Any]:
    method, loss = result["method"], loss_name(result)
    rivals = {name: each for name, each in result["baselines"].items() if name != method}
    comparison = [(LABELS[method], f"{result['weighted_loss_mah']:.4g}", "", _status(result))]
    for name, each in rivals.items():
        comparable = result["on_target"] and each["on_target"] and each["weighted_loss_mah"] > 0
        change = f"{result['weighted_loss_mah'] / each['weighted_loss_mah'] - 1:+.1%}" if comparable else None
        comparison.append((LABELS[name], f"{each['weighted_loss_mah']:.4g}", change, _status(each)))  # type: ignore[arg-type]
    heading = f"{LABELS[method]} charge: {title(result)}"
    if method == "optimal" and result["binding_limit"]:
        heading = f"The most that the limits allow: {title(result)}"
    return [
        output.table(["From", "For", "Current, A, first to last", "SOC after"], _brief(plan), title=heading),
        output.table(["Method", f"{_headed(loss)}, mAh", f"This plan's {loss}", "Within limits"], comparison),
        _objective(result),
        limits_view(result["limits"], result, result["dfn"]),
        result["dfn"] and dfn_line(result["dfn"]),
        result["robust"] and robust_line(result["robust"]),
        files_view(result),
    ]


def limits_view(limits: Summary, ours: Summary, dfn: Summary | None = None) -> Any:
    """How near a charge comes to each limit."""
    anode = f"Anode potential ({limits['plating_at']}), mV"
    rows = []
    for label, key, digits, sign in (
        ("Current, A", "max_current_a", 2, 1),
        ("Voltage, V", "max_voltage_v", 3, 1),
        ("Core temperature, °C", "max_core_temperature_c", 1, 1),
        (anode, "min_anode_potential_mv", 1, -1),
    ):
        values = [limits[key], ours[key], sign * (limits[key] - ours[key]), *([dfn[key]] if dfn else [])]
        rows.append([label, *(f"{value:z.{digits}f}" for value in values)])
    return output.table(["", "Limit", "Reached", "Margin", *(["In the DFN"] if dfn else [])], rows)


def files_view(result: Summary) -> Any:
    files = {"Written": result.get("out"), "Figure": result.get("plot")}
    return output.facts(files) if any(files.values()) else None


def dfn_line(dfn: Summary) -> str:
    if dfn["verified"]:
        lowest = dfn["min_anode_potential_mv"]
        plating = "no plating" if lowest >= 0 else f"{lowest:.1f} mV, within tolerance but with no margin,"
        return (
            f"{JUDGES[dfn['judge']]} agrees: {plating} at the separator, and no limit broken. It has the "
            "plan's own parameters, so this checks the equations, and not how well the cell is known."
        )
    return f"{JUDGES[dfn['judge']]} disagrees: the plan {_problems(dfn)}."


def unmet(result: Summary) -> str | None:
    """Why the command exits with 3, and what would work."""
    if result["feasible"]:
        return None
    shortest = result["shortest_deadline_s"]
    if "min_temperature" in (result["binding_limit"], *result["broken_limits"]):
        limit, coldest = (each["min_core_temperature_c"] for each in (result["limits"], result))
        return f"The cell is too cold for this charge. {cold.remedy(limit, coldest)}"
    if result["binding_limit"]:
        cause = f"The request cannot be met: the {LIMIT_NAMES[result['binding_limit']]} limit binds."
        if math.isinf(shortest):
            cause += " No deadline up to 24 h works."
        else:  # rounded up, so that it works as it is printed
            shown = format_duration(shortest if shortest < 3600 else 60 * math.ceil(shortest / 60))
            cause += f" The shortest deadline that works is {shown}."
        soc = math.floor(1e3 * result["reachable_soc"] + 0.01) / 1e3
        return f"{cause} In {format_duration(result['deadline_s'])} the cell can reach {soc:.1%}."
    if problems := _problems(result):
        return f"This charge {problems}. --method optimal meets the request within the limits."
    return f"This charge is not verified: in {JUDGES[result['dfn']['judge']]} it {_problems(result['dfn'])}."


def sweep_views(result: Summary) -> list[Any]:
    def loss(each: Summary) -> str:
        return f"{each['weighted_loss_mah']:.4f}{' ' if each['feasible'] else '*'}"

    methods = ("optimal", *result["baselines"])
    rows = [
        [
            format_duration(row["deadline_s"]),
            *(loss(row[name]) for name in methods),
            f"{row['loss_by_longest_mah']:.4f}",
            None if math.isnan(row["half_hour_saves_mah"]) else f"{row['half_hour_saves_mah']:.4f}",
        ]
        for row in result["sweep"]
    ]
    header = ["Deadline", *(LABELS[name] for name in methods), "Optimal, then rest", "30 min more saves"]
    notes = (
        f"* breaks a limit or misses the target. The last two columns count the {loss_name(result)} until "
        f"{format_duration(result['deadline_s'])}, with the cell resting at its target."
    )
    heading = f"{_headed(loss_name(result))} in mAh: {title(result)}"
    return [output.table(header, rows, title=heading), notes, _objective(result), files_view(result)]


def _headed(name: str) -> str:
    return name[0].upper() + name[1:]


def _objective(result: Summary) -> str | None:
    if len(result["weights"]) > 2 and set(result["weights"].values()) == {1}:
        return f"The weighted loss counts these alike: {', '.join(result['weights'])}."
    terms = " + ".join(f"{weight:g} × {name}" for name, weight in result["weights"].items())
    return None if loss_name(result) == "SEI" else f"The weighted loss is {terms or 'zero'}."


def _status(charge: Summary) -> str:
    problems = _problems(charge)
    return f"no: {problems}" if problems else "yes"


def _problems(charge: Summary) -> str:
    names = [LIMIT_NAMES[name] for name in charge["broken_limits"]]
    listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    problems = [f"breaks the {listed} limit{'s' * (len(names) > 1)}"] if names else []
    if charge["fault"]:
        problems.append(f"stops early ({charge['fault']})")
    elif not charge.get("on_target", True):
        problems.append(f"ends at {charge['final_soc']:.1%}")
    return ", and ".join(problems)


def _brief(charge: Charge) -> list[tuple[str, str, str, str]]:
    """The rests, and the charge between them in a few equal spans."""
    times, on = np.append(0.0, np.cumsum(charge.dt)), np.flatnonzero(charge.currents > 0)
    edges = {0, len(charge.dt)}
    if on.size:
        spans = 1 if np.ptp(charge.currents[on]) < 1e-3 * charge.currents.max() else _BRIEF_ROWS
        edges |= set(np.linspace(on[0], on[-1] + 1, spans + 1).astype(int).tolist())
    rows = []
    for first, last in itertools.pairwise(sorted(edges)):
        # The last step of a charge only makes up what is missing.
        final = last - 2 if last - first > 2 and on.size and last == on[-1] + 1 else last - 1
        ends = " to ".join(dict.fromkeys(f"{charge.currents[index]:.2f}" for index in (first, final)))
        minutes, seconds = divmod(int(times[first]), 60)
        rows.append(
            (
                f"{minutes // 60}:{minutes % 60:02}:{seconds:02}",
                format_duration(times[last] - times[first]),
                ends if charge.currents[first:last].any() else "rest",
                f"{charge.trace.soc[last - 1]:.1%}",
            )
        )
    return rows
