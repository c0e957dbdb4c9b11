"""Charges as numbers for JSON, and as tables for people."""

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_jax.charging.arrival import Arrival, state_of
from spmet_jax.charging.request import Request
from spmet_jax.physics.models import model_name
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.planning.cell_setup import Setup
from spmet_jax.planning.charge import Charge
from spmet_jax.planning.planner import Plan
from spmet_jax.planning.verification import JUDGES, Verdict
from spmet_jax.quantities import format_celsius, format_duration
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
_LONG_REST = 600.0  # s, from which a pause has a row of its own

Summary = dict[str, Any]


def request_summary(cell: str, setup: Setup, start: State | Arrival, request: Request) -> Summary:
    state, reserve = state_of(setup.cell, start), request.reserve
    ride = start.ride if isinstance(start, Arrival) else None
    return {
        "cell": cell,
        "model": model_name(setup.fresh.model),
        "health": setup.health,
        "deadline_s": request.deadline,
        "start_soc": float(state.soc),
        "target_soc": request.target_soc,
        "ambient_temperature_c": round(float(state.ambient_temperature) - ZERO_CELSIUS, 3),
        "start_temperature_c": round(float(state.core_temperature) - ZERO_CELSIUS, 3),
        "ride": ride and {"discharge_a": ride[0], "duration_s": ride[1]},
        "reserve": reserve and {"soc": reserve.soc, "by_s": reserve.by},
    }


def charge_summary(charge: Charge) -> Summary:
    outcome, trace = charge.outcome, charge.trace
    fault = Fault(int(outcome.fault))
    temperatures = np.append(trace.onset.core_temperature, trace.core_temperature)
    return {
        "feasible": charge.feasible,
        "sei_loss_mah": float(outcome.sei_loss) / MILLIAMP_HOUR,
        "final_soc": float(outcome.final_soc),
        "min_anode_potential_mv": 1e3 * float(outcome.min_anode_potential),
        "max_current_a": float(outcome.peak_current),
        "max_voltage_v": float(max(trace.voltage.max(), trace.onset.voltage.max())),
        "max_core_temperature_c": float(temperatures.max()) - ZERO_CELSIUS,
        "min_core_temperature_c": float(temperatures.min()) - ZERO_CELSIUS,
        "on_target": bool(outcome.on_target),
        "reserve_soc": None if outcome.reserve_soc is None else float(outcome.reserve_soc),
        "reserve_met": None if outcome.reserve_met is None else bool(outcome.reserve_met),
        "broken_limits": charge.broken_limits,
        "fault": fault.description if fault else None,
    }


def weighed_summary(charge: Charge, weights: Mapping[str, float]) -> Summary:
    loss = float(charge.outcome.weighted_loss(weights)) / MILLIAMP_HOUR
    return charge_summary(charge) | {"weighted_loss_mah": loss}


def loss_name(result: Summary) -> str:
    if result["objective"] == "life":
        return "life cost"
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
        "objective": plan.objective,
        "weights": plan.weights,
        "wait_s": plan.dt[: charging[0]].sum() if charging.size else plan.dt.sum(),
        "charge_ah": float(plan.currents @ plan.dt) / AMP_HOUR,
        "lithium_loss_mah": {name: loss / MILLIAMP_HOUR for name, loss in plan.outcome.lithium_loss.items()},
        "limits": limits_summary(setup),
        "shortest_deadline_s": plan.shortest_deadline,
        "earliest_reserve_s": plan.earliest_reserve,
        "reachable_soc": plan.reachable_soc,
        "binding_limit": plan.binding_limit,
        "baselines": {name: weighed_summary(each, plan.weights) for name, each in plan.baselines.items()},
    }


def cost_summary(plan: Plan, free: Plan) -> Summary:
    """What the plan's reserve adds to the loss of one without it."""
    loss, least = (float(each.outcome.weighted_loss(plan.weights)) / MILLIAMP_HOUR for each in (plan, free))
    return {
        "loss_without_mah": least,
        "extra_loss_mah": loss - least,
        "share": loss / least - 1 if least > 0 else None,
    }


def reserve_line(result: Summary) -> str:
    text = f"After {format_duration(result['reserve']['by_s'])} the cell is at {result['reserve_soc']:.1%}."
    if not (cost := result.get("reserve_cost")):
        return text
    if abs(cost["extra_loss_mah"]) <= 1e-4 * abs(cost["loss_without_mah"]):
        return f"{text} The reserve costs nothing."
    share = "" if cost["share"] is None else f", or {cost['share']:+.1%},"
    return (
        f"{text} The reserve adds {cost['extra_loss_mah']:.4g} mAh{share} to the "
        f"{cost['loss_without_mah']:.4g} mAh of {loss_name(result)} without it."
    )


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
    ride, reserve, warmth = asked["ride"], asked["reserve"], asked["start_temperature_c"]
    more = [
        abs(warmth - asked["ambient_temperature_c"]) > 0.05 and f"plugged in at {format_celsius(warmth)}",
        ride and f"after {ride['discharge_a']:.3g} A for {format_duration(ride['duration_s'])}",
        reserve and f"at least {reserve['soc']:.1%} by {format_duration(reserve['by_s'])}",
    ]
    return (
        f"{asked['cell']}{' (DFN)' * (asked['model'] == 'dfn')}{worn}{robust}, "
        f"{asked['start_soc']:.1%} to {asked['target_soc']:.1%} "
        f"in {format_duration(asked['deadline_s'])} at {format_celsius(asked['ambient_temperature_c'])}"
        + f"; {', '.join(filter(None, more))}"
        * any(more)
    )


def plan_views(result: Summary, plan: Plan) -> list[Any]:
    method, loss = result["method"], loss_name(result)
    rivals = {name: each for name, each in result["baselines"].items() if name != method}
    comparison = [(LABELS[method], f"{result['weighted_loss_mah']:.4g}", "", _status(result))]
    for name, each in rivals.items():
        delivered = all(one["on_target"] and one["reserve_met"] is not False for one in (result, each))
        change = _change(result["weighted_loss_mah"], each["weighted_loss_mah"]) if delivered else None
        comparison.append((LABELS[name], f"{each['weighted_loss_mah']:.4g}", change, _status(each)))  # type: ignore[arg-type]
    heading = f"{LABELS[method]} charge: {title(result)}"
    if method == "optimal" and result["binding_limit"]:
        heading = f"The most that the limits allow: {title(result)}"
    return [
        output.table(["From", "For", "Current, A, first to last", "SOC after"], _brief(plan), title=heading),
        output.table(["Method", f"{_headed(loss)}, mAh", f"This plan's {loss}", "Within limits"], comparison),
        objective_line(result),
        result["reserve"] and reserve_line(result),
        limits_view(result["limits"], result, result["dfn"]),
        result["dfn"] and dfn_line(result["dfn"]),
        result["robust"] and robust_line(result["robust"]),
        files_view(result),
    ]


def _change(loss: float, other: float) -> str:
    """A life cost can be negative, and then a ratio says nothing."""
    return f"{loss / other - 1:+.1%}" if loss >= 0 and other > 0 else f"{loss - other:+.3g} mAh"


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
    shortest, warmth = result["shortest_deadline_s"], result["start_temperature_c"]
    low, high = (result["limits"][f"{end}_core_temperature_c"] for end in ("min", "max"))
    if low < result["ambient_temperature_c"] < high and not low - 1e-3 <= warmth <= high + 1e-3:
        return (
            f"The cell starts at {warmth:z.1f} °C, outside its limits of {low:z.1f} to {high:z.1f} °C. "
            f"Let it {'warm' if warmth < low else 'cool'} first, and plan from then."
        )
    if "min_temperature" in (result["binding_limit"], *result["broken_limits"]):
        limit, coldest = (each["min_core_temperature_c"] for each in (result["limits"], result))
        return f"The cell is too cold for this charge. {cold.remedy(limit, coldest)}"
    if result["binding_limit"] and _is_late_for_reserve(result):
        return _unmet_reserve(result)
    if result["binding_limit"]:
        cause = f"The request cannot be met: the {LIMIT_NAMES[result['binding_limit']]} limit binds."
        if math.isinf(shortest):
            cause += " No deadline up to 24 h works."
        else:
            cause += f" The shortest deadline that works is {_time_up(shortest)}."
        soc = _soc_down(result["reachable_soc"])
        return f"{cause} In {format_duration(result['deadline_s'])} the cell can reach {soc}."
    if problems := _problems(result):
        return f"This charge {problems}. --method optimal meets the request within the limits."
    return f"This charge is not verified: in {JUDGES[result['dfn']['judge']]} it {_problems(result['dfn'])}."


def _is_late_for_reserve(result: Summary) -> bool:
    return bool(result["reserve"]) and result["earliest_reserve_s"] > result["reserve"]["by_s"]


def _unmet_reserve(result: Summary) -> str:
    reserve, earliest, shortest = (
        result["reserve"],
        result["earliest_reserve_s"],
        result["shortest_deadline_s"],
    )
    text = f"The reserve cannot be met: the {LIMIT_NAMES[result['binding_limit']]} limit binds. "
    if math.isinf(earliest):
        return f"{text}The cell cannot reach {reserve['soc']:.1%} within 24 h."
    text += f"The earliest that {reserve['soc']:.1%} can be reached is {_time_up(earliest)}."
    if result["method"] == "optimal":  # whose charge is then the fastest
        text += (
            f" By {format_duration(reserve['by_s'])} the cell can reach {_soc_down(result['reserve_soc'])}."
        )
    if shortest > result["deadline_s"]:
        needs = "is out of reach" if math.isinf(shortest) else f"needs a deadline of {_time_up(shortest)}"
        text += f" The target, too, {needs}."
    return text


def _time_up(seconds: float) -> str:
    """Rounded up, so that it works as it is printed."""
    return format_duration(seconds if seconds < 3600 else 60 * math.ceil(seconds / 60))


def _soc_down(soc: float) -> str:
    return f"{math.floor(1e3 * soc + 0.01) / 1e3:.1%}"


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
        f"* breaks a limit or misses the target{' or the reserve' * bool(result['reserve'])}. "
        f"The last two columns count the {loss_name(result)} until "
        f"{format_duration(result['deadline_s'])}, with the cell resting at its target."
    )
    heading = f"{_headed(loss_name(result))} in mAh: {title(result)}"
    return [output.table(header, rows, title=heading), notes, objective_line(result), files_view(result)]


def _headed(name: str) -> str:
    return name[0].upper() + name[1:]


def objective_line(result: Summary) -> str:
    """What was minimised, and what its loss counts."""
    weights, loss = result["weights"], loss_name(result)
    if loss == "SEI":
        return "The objective is today's loss: the lithium that SEI takes by the deadline."
    text = "The objective is today's loss."
    if result["objective"] == "life":
        text = "The objective is life: damage counts as the lost lithium that would shorten life as much."
        if result["weighted_loss_mah"] < 0:
            text += " A cost below zero means that this damage spares more later, so compare differences."
    if len(weights) > 2 and set(weights.values()) == {1}:
        return f"{text} The {loss} counts these alike: {', '.join(weights)}."
    terms = " + ".join(f"{weight:g} × {name}" for name, weight in weights.items())
    return f"{text} The {loss} is {terms or 'zero'}."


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
    if charge["reserve_met"] is False and not charge["fault"]:
        problems.append(f"has only {charge['reserve_soc']:.1%} when the reserve is due")
    return ", and ".join(problems)


def _brief(charge: Plan) -> list[tuple[str, str, str, str]]:
    """The rests, and each charge between them in a few equal spans. One ends where a reserve is due."""
    flows = charge.currents > min(1e-3 * charge.currents.max(), 0.005)  # a policy's wait can be a trickle
    times, on = np.append(0.0, np.cumsum(charge.dt)), np.flatnonzero(flows)
    due = np.searchsorted(times, charge.reserve.by, "right") - 1 if charge.reserve else 0
    breaks = (np.diff(times[on]) > _LONG_REST) | np.diff(on >= due)
    legs, edges = np.split(on, np.flatnonzero(breaks) + 1) if on.size else [], {0, len(charge.dt)}
    for leg in legs:
        is_level = np.ptp(charge.currents[leg]) < 1e-3 * charge.currents.max()
        spans = 1 if is_level else max(_BRIEF_ROWS // len(legs), 1)
        edges |= set(np.linspace(leg[0], leg[-1] + 1, spans + 1).astype(int).tolist())
    rows = []
    for first, last in itertools.pairwise(sorted(edges)):
        # The last step of a charge only makes up what is missing.
        final = last - 2 if last - first > 2 and any(last == leg[-1] + 1 for leg in legs) else last - 1
        ends = " to ".join(dict.fromkeys(f"{charge.currents[index]:.2f}" for index in (first, final)))
        minutes, seconds = divmod(int(times[first]), 60)
        rows.append(
            (
                f"{minutes // 60}:{minutes % 60:02}:{seconds:02}",
                format_duration(times[last] - times[first]),
                ends if flows[first:last].any() else "rest",
                f"{charge.trace.soc[last - 1]:.1%}",
            )
        )
    return rows
