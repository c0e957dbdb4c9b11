"""The figure of a simulated cycling run."""

from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_jax.display.style import COLOURS, subplots
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax.protocols.cycles import Cycles

_MOST_CELLS = 64


def draw_cycles(
    cycles: "Cycles", is_completed: np.ndarray, headline: str, figure: "Figure | None"
) -> "Figure":
    """Six panels against the cycle's number, with a line for each cell."""
    figure, axes = subplots(3, 2, figure=figure, sharex=True)
    is_completed = _by_cell(is_completed)
    panels: dict[str, dict[str, Any]] = {
        "Capacity, Ah": {"": np.asarray(cycles.capacity) / AMP_HOUR},
        "Discharged in the cycle, Ah": {"": np.asarray(cycles.discharged) / AMP_HOUR},
        "Lithium lost, Ah": {name: np.asarray(lost) / AMP_HOUR for name, lost in cycles.lithium_loss.items()},
        "Active material lost, %": {
            "anode": 100 * np.asarray(cycles.anode_material_loss),
            "cathode": 100 * np.asarray(cycles.cathode_material_loss),
        },
        "Least anode potential at the separator, mV": {"": 1e3 * np.asarray(cycles.min_face_potential)},
        "Hottest core, °C": {"": np.asarray(cycles.max_temperature) - ZERO_CELSIUS},
    }
    numbers, cells = np.arange(1, is_completed.shape[1] + 1), len(is_completed)
    style: dict[str, Any] = {"alpha": max(0.3, cells**-0.25), "marker": "." if len(numbers) <= 20 else ""}
    amp_hours = 0.01 * float(np.max(cycles.capacity)) / AMP_HOUR
    least_spans = amp_hours, amp_hours, 0.0, 0.1, 10.0, 2.0  # so that the solver's error is not magnified
    for axis, (title, lines), span in zip(axes.flat, panels.items(), least_spans, strict=True):
        for index, (name, values) in enumerate(lines.items()):
            shown = np.where(is_completed, _by_cell(values), np.nan)
            colour = f"C{index}" if index else COLOURS["model"]
            axis.plot(numbers, shown.T, color=colour, **style)[0].set_label(name)
        low, high = axis.get_ylim()
        spare = max(span - (high - low), 0.0) / 2
        axis.set_ylim(low - spare, high + spare + (high - low) / 3 * (len(lines) > 3))
        if any(lines):
            axis.legend(ncols=1 + len(lines) // 4, fontsize="x-small", columnspacing=0.8, handlelength=1)
        axis.set_title(title)
        axis.xaxis.get_major_locator().set_params(integer=True)
    for axis in axes[-1]:
        axis.set_xlabel("Cycle")
    figure.suptitle(headline)
    return figure


def _by_cell(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, values.shape[-1])[:_MOST_CELLS]
