"""The figure of a charge's loss against its deadline."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from spmet_jax.display.style import COLOURS, method_line, subplots
from spmet_jax.units import HOUR

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_sweep(
    deadlines: Sequence[float],
    charges: Mapping[str, Sequence[tuple[float, bool]]],
    totals: Sequence[float],
    loss_name: str,
    title: str,
) -> "Figure":
    """`charges` has each method's losses, and whether each is feasible. `totals` count a rest afterwards."""
    hours = np.array(deadlines) / HOUR
    figure, ((left, right),) = subplots(1, 2, panel=(4.5, 3.4), sharex=True)
    for method in ("cc", "cccv", "wait-cc", "optimal"):
        # CC is drawn wider, as CC-CV often lies on top of it.
        line = method_line(method) | {"linewidth": 3.0 if method == "cc" else 1.4}
        loss, safe = map(np.array, zip(*charges[method], strict=True))
        left.plot(hours[safe], loss[safe], marker="o", markersize=3, **line)
        left.plot(hours[~safe], loss[~safe], "x", color=line["color"], markersize=4)
    left.plot([], [], "x", color=COLOURS["limit"], markersize=4, label="Breaks a limit")
    left.legend()
    left.set(title=f"mAh of {loss_name} by the deadline", xlabel="Deadline, h")
    right.plot(hours, totals, marker="o", markersize=3, color=COLOURS["optimal"])
    right.set(
        title=f"The same by {hours[-1]:.3g} h, resting at the target after the deadline",
        xlabel="Deadline, h",
    )
    for axis in left, right:  # a life cost can be negative
        axis.set_ylim(bottom=0 if axis.dataLim.ymin >= 0 else None)
    figure.suptitle(title)
    return figure
