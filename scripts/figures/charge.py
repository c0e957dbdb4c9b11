"""Pictures of one charge, and of its loss against the deadline."""

from pathlib import Path
from typing import Any

import numpy as np

from spmet_jax.charging.request import Reserve
from spmet_jax.display.traces import charge_line, draw_traces
from spmet_jax.physics.cell import Limits
from spmet_jax.planning.charge import Charge
from spmet_jax.planning.result import Plan, mark_of, steps_of
from spmet_scripts.figures import plotting


def save_charge(plan: Plan, method: str, limits: Limits, title: str, path: Path) -> None:
    """The plan over the baselines. One that is not within the limits is dashed."""
    charges = {name: each for name, each in plan.baselines.items() if name != method} | {method: plan}
    lines = [
        (each, charge_line(plotting.method_line(name), bold=name in (method, "cc"), feasible=each.feasible))
        for name, each in charges.items()
    ]
    save_traces(lines, limits, title, path, plan.reserve)


def save_traces(
    charges: list[tuple[Charge, dict[str, Any]]],
    limits: Limits,
    title: str,
    path: Path,
    reserve: Reserve | None = None,
) -> None:
    """Each charge in its style of line, against the limits."""
    with plotting.style():
        lines = [(steps_of(each), line) for each, line in charges]
        plotting.save(draw_traces(lines, limits, _wrapped(title), reserve=mark_of(reserve)), path)


def _wrapped(title: str) -> str:
    """What follows the request, such as a ride or a reserve, has a line of its own."""
    return title.replace("; ", "\n", 1)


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
        left.set(title=f"mAh of {loss_name} by the deadline", xlabel="Deadline, h")
        totals = [row["loss_by_longest_mah"] for row in rows]
        right.plot(hours, totals, marker="o", markersize=3, color=plotting.COLOURS["optimal"])
        right.set(
            title=f"The same by {hours[-1]:.3g} h, resting at the target after the deadline",
            xlabel="Deadline, h",
        )
        for axis in left, right:  # a life cost can be negative
            axis.set_ylim(bottom=0 if axis.dataLim.ymin >= 0 else None)
        figure.suptitle(_wrapped(title))
        plotting.save(figure, path)
