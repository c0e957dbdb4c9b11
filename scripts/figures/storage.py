"""The figure of storage tests."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from spmet_jax.fitting.ageing import StorageComparison
from spmet_jax.measured.storage import QUANTITIES
from spmet_jax.units import DAY, ZERO_CELSIUS
from spmet_scripts.figures import plotting


def save_storage(comparisons: Sequence[StorageComparison], path: Path) -> None:
    """A row for each quantity and a column for each temperature, or all in one if there are many."""
    quantities = [one for one in QUANTITIES if any(each.series.quantity == one for each in comparisons)]
    temperatures = sorted({each.series.temperature for each in comparisons})
    columns, by_soc = len(temperatures) if len(temperatures) <= 6 else 1, ScalarMappable(Normalize(0, 100))
    with plotting.style():
        figure, axes = plotting.subplots(
            len(quantities), columns, panel=(3.6, 2.8), sharex=True, sharey="row"
        )
        for each in comparisons:
            series, colour = each.series, by_soc.to_rgba(np.array(100 * each.series.soc))
            panel = axes[quantities.index(series.quantity), temperatures.index(series.temperature) % columns]
            days = series.time / DAY
            panel.plot(days, 100 * series.loss, "x" if each.held_out else ".", color=colour, markersize=3.5)
            panel.plot([0, *days], [0, *100 * each.after], "--" if each.held_out else "-", color=colour, lw=1)
            panel.set_title(f"{series.temperature - ZERO_CELSIUS:.3g} °C" * (columns == len(temperatures)))
        for panel, quantity in zip(axes[:, 0], quantities, strict=True):
            panel.set_ylabel(f"{quantity.replace('_', ' ').capitalize()} lost, %")
        for panel in axes[-1]:
            panel.set_xlabel("Days")
        figure.colorbar(by_soc, ax=axes, label="SOC in storage, %", aspect=40)
        held = "; crosses and dashes are held out" * any(each.held_out for each in comparisons)
        figure.suptitle(f"Marks are measured and lines are the model{held}", fontsize=10)
        plotting.save(figure, path)
