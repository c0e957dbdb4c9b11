"""The figure of a life study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spmet_jax.life.study import Life, spread
from spmet_jax.units import DAY, MILLIAMP_HOUR, YEAR
from spmet_scripts.figures import plotting

_FILLS = ("#333333", "#777777", "#AAAAAA", "#D5D5D5", "#56B4E9", "#F0E442", "#8C6D31", "#9E9AC8", "#74C476")
_DASHED = ("cccv", "policy")  # they often lie on top of CC and of wait-then-CC


def save_life(
    studies: Mapping[str, Mapping[str, Life]], titles: Mapping[str, str], days: int, path: Path
) -> None:
    """A row for each cell: capacity over the study and on to 80%, and where the lithium went."""
    mechanisms = sorted(
        {name for lives in studies.values() for life in lives.values() for name in life.lithium_loss}
    )
    with plotting.style():
        figure, axes = plotting.subplots(len(studies), 3, panel=(3.8, 3.0))
        for (early, whole, losses), (name, lives) in zip(axes, studies.items(), strict=True):
            for method, life in lives.items():
                within = life.days <= days
                _curve(early, life.days[within], life.health[within], method)
                _curve(whole, life.days * DAY / YEAR, life.health, method)
            early.set(title=titles[name], xlabel="Days", ylabel="Capacity, %")
            whole.set(title="Extrapolated; bands hold 90% of the cells", xlabel="Years")
            _losses(losses, lives, mechanisms)
            losses.set(title=f"Lithium lost by day {days:,}", xlabel="mAh")
        handles: dict[str, Any] = {}
        for panel in (axes[0, 0], *axes[:, 2]):
            handles |= dict(zip(*reversed(panel.get_legend_handles_labels()), strict=True))
        figure.legend(
            list(handles.values()), list(handles), loc="outside upper center", ncols=min(len(handles), 7)
        )
        plotting.save(figure, path)


def _curve(panel: Any, time: np.ndarray, health: np.ndarray, method: str) -> None:
    line, (low, median, high) = plotting.method_line(method), spread(100 * health).values()
    panel.plot(time, median, **line, linestyle=(0, (2.5, 2.5)) if method in _DASHED else "-")
    panel.fill_between(time, np.nan_to_num(low, nan=80), high, color=line["color"], alpha=0.07, linewidth=0)


def _losses(panel: Any, lives: Mapping[str, Life], mechanisms: list[str]) -> None:
    labels, so_far = [plotting.LABELS[method] for method in lives], np.zeros(len(lives))
    for name in next(iter(lives.values())).lithium_loss:
        lost = np.array([life.lithium_loss[name].mean() / MILLIAMP_HOUR for life in lives.values()])
        panel.barh(labels, lost, left=so_far, color=_FILLS[mechanisms.index(name) % len(_FILLS)], label=name)
        so_far += lost
    panel.invert_yaxis()
    panel.grid(axis="y", visible=False)
