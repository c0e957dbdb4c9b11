"""Six panels against time: of one simulation, of a batch, or of several charges beside their limits."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_jax.display.profiles import draw_profiles, with_room_for_profiles
from spmet_jax.display.steps import Steps, headline
from spmet_jax.display.style import COLOURS
from spmet_jax.physics.cell import Limits
from spmet_jax.units import MILLIAMP_HOUR, ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 64
_LIMIT_LINE: dict[str, Any] = {"color": COLOURS["limit"], "linestyle": ":", "linewidth": 1}


def draw_simulation(steps: Steps, figure: "Figure | None") -> "Figure":
    """A line for each cell, without its padding. A cross marks where a fault stopped it."""
    cells, taken, lines = math.prod(steps.batch), steps.taken(), []
    for index in itertools.islice(np.ndindex(steps.batch), _MOST_CELLS):
        one = steps._replace(profiles=None) if steps.batch else steps
        one = one.at((*index, taken[index]))
        line: dict[str, Any] = {"color": COLOURS["model"]}
        if cells > 1:
            line |= {"linewidth": 0.9, "alpha": max(0.3, cells**-0.25)}
        if one.end.fault[-1]:
            line |= {"color": COLOURS["cc"], "marker": "x", "markevery": [-1]}
        lines.append((one, line))
    cut = f"; the first {_MOST_CELLS} cells are drawn" * (cells > _MOST_CELLS)
    return draw_traces(lines, None, headline(steps) + cut, figure)


def charge_line(line: dict[str, Any], *, bold: bool, feasible: bool) -> dict[str, Any]:
    """A charge that fails its request is dashed."""
    line = line | {"linewidth": 2.0 if bold else 1.0}
    return line if feasible else line | {"linestyle": "--", "label": f"{line['label']} (fails)"}


def draw_traces(
    lines: Sequence[tuple[Steps, dict[str, Any]]],
    limits: Limits | None,
    title: str,
    figure: "Figure | None" = None,
    reserve: tuple[float, float] | None = None,
) -> "Figure":
    """Each run in its style of line. Without limits, the only dotted line is the anode's 0 V.

    A `reserve`, as a time and an SOC, is marked in the panel of the SOC.
    """
    runs = [steps for steps, _ in lines]
    unit, seconds = ("h", 3600) if max(each.end.time[-1] for each in runs) > 3 * 3600 else ("min", 60)
    # Those of the run that is drawn on top.
    inner = next((each for each in reversed(runs) if each.profiles), runs[-1])
    figure, axes, below = with_room_for_profiles(inner.profiles, 3, 2, figure=figure, sharex=True)
    if below is not None:
        draw_profiles(below, inner.profiles, np.asarray(inner.end.time), np.asarray(inner.end.current))
    for axis, (label, read, limit) in zip(axes.flat, _panels(runs, limits), strict=True):
        for (*ends, _), line in lines:
            time = np.column_stack([each.time for each in ends]).ravel() / seconds
            axis.plot(time, np.column_stack([read(each) for each in ends]).ravel(), **line)
        if limit is not None:
            axis.axhline(float(limit), **_LIMIT_LINE)
        axis.set_title(label)
    if reserve is not None:
        place = reserve[0] / seconds, 100 * reserve[1]
        axes[0, 1].plot(*place, "o", color="black", fillstyle="none", label="Reserve")
        axes[0, 1].legend(handles=axes[0, 1].lines[-1:], loc="lower right")
    for axis in axes[-1]:
        axis.set_xlabel(f"Time, {unit}")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    if handles:
        axes[0, 0].figure.legend(handles, labels, loc="outside lower center", ncols=4)
    figure.suptitle(title)
    return figure


def _panels(runs: Sequence[Steps], limits: Limits | None) -> list[tuple[str, Any, Any]]:
    """Each one's title, how to read it off a `Reading`, and its limit."""
    at_face = limits is None or limits.plating_at_face
    lost: tuple[str, Any] = "Lithium lost to SEI, mAh", lambda now: np.asarray(now.sei_loss) / MILLIAMP_HOUR
    if all(each.end.lithium_loss.keys() - {"sei", "plating"} for each in runs):
        lost = "Lithium lost, mAh", lambda now: sum(now.lithium_loss.values()) / MILLIAMP_HOUR
    return [
        ("Current, A", lambda now: now.current, None),
        ("State of charge, %", lambda now: 100 * now.soc, None),
        ("Voltage, V", lambda now: now.voltage, limits.max_voltage if limits else None),
        (
            "Core temperature, °C",
            lambda now: now.core_temperature - ZERO_CELSIUS,
            limits.max_temperature - ZERO_CELSIUS if limits else None,
        ),
        (
            f"Anode potential {'at the separator' if at_face else 'averaged'}, mV",
            lambda now: 1e3 * (now.face_potential if at_face else now.anode_potential),
            1e3 * limits.plating_margin if limits else 0.0,
        ),
        (*lost, None),
    ]
