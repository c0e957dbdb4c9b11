"""The figure of a charge map."""

from typing import TYPE_CHECKING

import numpy as np

from spmet_jax.display.style import subplots
from spmet_jax.units import ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax.charging.charge_map import ChargeMap

_MOST_PANELS = 4


def draw_heat_maps(table: "ChargeMap", title: str) -> "Figure":
    """A panel for each health, from new to worn. Where no current flows, it is blank."""
    chosen = np.unique(np.linspace(0, len(table.healths) - 1, _MOST_PANELS).round().astype(int))[::-1]
    scale, label = (1, "Highest voltage so far, V") if table.by_voltage else (100, "SOC, %")
    axes = [scale * table.levels, table.temperatures - ZERO_CELSIUS]
    edges = [_edges(nodes, table.by_voltage) for nodes in axes]
    figure, panels = subplots(1, len(chosen), panel=(3.6, 3.2), sharey=True)
    for panel, at in zip(panels[0], chosen, strict=True):
        amperes = np.ma.masked_equal(table.amperes[..., at].T, 0)
        mesh = panel.pcolormesh(*edges, amperes, vmin=0, vmax=table.amperes.max() or 1)
        panel.set(title=f"{table.healths[at]:.0%} health", xlabel=label)
        panel.grid(False)
    panels[0, 0].set_ylabel("Can temperature, °C")
    figure.colorbar(mesh, ax=panels, label="Current, A; white is none", aspect=30)
    figure.suptitle(title, fontsize=10, wrap=True)
    return figure


def _edges(nodes: np.ndarray, are_steps: bool) -> np.ndarray:
    """A step begins at its node. An interpolated entry lies around it."""
    beyond = nodes[-1] + (0.04 * np.ptp(nodes) or 1.0)
    if are_steps or len(nodes) == 1:
        return np.append(nodes, beyond)
    return np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
