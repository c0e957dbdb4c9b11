"""Pictures of one charge, and of its loss against the deadline."""

from pathlib import Path
from typing import Any

import numpy as np

from spmet_jax.charging.limits import plating_potential
from spmet_jax.physics.cell import Limits
from spmet_jax.planning.charge import Charge
from spmet_jax.planning.planner import Plan
from spmet_jax.units import MILLIAMP_HOUR, ZERO_CELSIUS
from spmet_scripts.figures import plotting
from spmet_scripts.figures.profiles import draw_profiles, with_room_for_profiles

_LIMIT_LINE: dict[str, Any] = {"color": plotting.COLOURS["limit"], "linestyle": ":", "linewidth": 1}


def save_charge(plan: Plan, method: str, limits: Limits, title: str, path: Path) -> None:
    """The plan over the baselines. One that is not within the limits is dashed."""
    charges = {name: each for name, each in plan.baselines.items() if name != method} | {method: plan}
    lines = {}
    for name, charge in charges.items():
        line = plotting.method_line(name) | {"linewidth": 2.0 if name in (method, "cc") else 1.0}
        if not charge.feasible:
            line |= {"linestyle": "--", "label": f"{line['label']} (fails)"}
        lines[name] = charge, line
    save_traces(list(lines.values()), limits, title, path)


def save_traces(charges: list[tuple[Charge, dict[str, Any]]], limits: Limits, title: str, path: Path) -> None:
    """Each charge in its style of line, against the limits."""
    where = "at the separator" if limits.plating_at_face else "averaged"
    panels: list[tuple[str, Any, Any]] = [
        ("Current, A", lambda trace: trace.current, None),
        ("State of charge, %", lambda trace: 100 * trace.soc, None),
        ("Voltage, V", lambda trace: trace.voltage, limits.max_voltage),
        (
            "Core temperature, °C",
            lambda trace: trace.core_temperature - ZERO_CELSIUS,
            limits.max_temperature - ZERO_CELSIUS,
        ),
        (
            f"Anode potential {where}, mV",
            lambda trace: 1e3 * plating_potential(limits, trace),
            1e3 * limits.plating_margin,
        ),
        ("Lithium lost to SEI, mAh", lambda trace: np.asarray(trace.sei_loss) / MILLIAMP_HOUR, None),
    ]
    if all(each.trace.lithium_loss.keys() - {"sei", "plating"} for each, _ in charges):
        panels[-1] = (
            "Lithium lost, mAh",
            lambda trace: sum(trace.lithium_loss.values()) / MILLIAMP_HOUR,
            None,
        )
    unit, seconds = ("h", 3600) if charges[0][0].dt.sum() > 3 * 3600 else ("min", 60)
    # Those of the charge that is drawn on top.
    inner = next((each.trace for each, _ in reversed(charges) if each.trace.profiles), charges[-1][0].trace)
    with plotting.style():
        figure, axes, below = with_room_for_profiles(inner.profiles, 3, 2, sharex=True)
        if below is not None:
            draw_profiles(below, inner.profiles, np.asarray(inner.time), np.asarray(inner.current))
        for axis, (label, read, limit) in zip(axes.flat, panels, strict=True):
            for charge, line in charges:
                ends = charge.trace.onset, charge.trace
                time = np.column_stack([each.time for each in ends]).ravel() / seconds
                axis.plot(time, np.column_stack([read(each) for each in ends]).ravel(), **line)
            if limit is not None:
                axis.axhline(float(limit), **_LIMIT_LINE)
            axis.set_title(label)
        for axis in axes[-1]:
            axis.set_xlabel(f"Time, {unit}")
        axes[0, 0].figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        figure.suptitle(title)
        plotting.save(figure, path)


def save_sweep(rows: list[dict[str, Any]], loss_name: str, title: str, path: Path) -> None:
    """`rows` are those of the command's JSON."""
    hours = np.array([row["deadline_s"] for row in rows]) / 3600
    with plotting.style():
        figure, ((left, right),) = plotting.subplots(1, 2, panel=(4.5, 3.4), sharex=True)
        for method in ("cc", "cccv", "wait-cc", "optimal"):
            # CC is drawn wider, as CC-CV often lies on top of it.
            line = plotting.method_line(method) | {"linewidth": 3.0 if method == "cc" else 1.4}
            loss, safe = (
                np.array([row[method][key] for row in rows]) for key in ("weighted_loss_mah", "feasible")
            )
            left.plot(hours[safe], loss[safe], marker="o", markersize=3, **line)
            left.plot(hours[~safe], loss[~safe], "x", color=line["color"], markersize=4)
        left.plot([], [], "x", color=plotting.COLOURS["limit"], markersize=4, label="Breaks a limit")
        left.legend()
        left.set(title=f"mAh of {loss_name} by the deadline", xlabel="Deadline, h", ylim=(0, None))
        totals = [row["loss_by_longest_mah"] for row in rows]
        right.plot(hours, totals, marker="o", markersize=3, color=plotting.COLOURS["optimal"])
        right.set(
            title=f"The same by {hours[-1]:.3g} h, resting at the target after the deadline",
            xlabel="Deadline, h",
            ylim=(0, None),
        )
        figure.suptitle(title)
        plotting.save(figure, path)
