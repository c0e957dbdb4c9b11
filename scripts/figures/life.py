"""The figure of a life study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spmet_jax.display.fade import draw_capacity, draw_losses
from spmet_jax.life.result import Life
from spmet_jax.life.showing import spread
from spmet_jax.units import DAY, YEAR
from spmet_scripts.figures import plotting


def save_life(
    studies: Mapping[str, Mapping[str, Life]],
    titles: Mapping[str, str],
    days: int,
    path: Path,
    stays: np.ndarray | None = None,
) -> None:
    """A row for each cell: capacity over the study and on to 80%, and where the lithium went.

    With `stays`, life against the charge that is missed comes last.
    """
    mechanisms = sorted(
        {name for lives in studies.values() for life in lives.values() for name in life.lithium_loss}
    )
    with plotting.style():
        figure, axes = plotting.subplots(len(studies), 3 + (stays is not None), panel=(3.8, 3.2))
        for (early, whole, losses, *last), (name, lives) in zip(axes, studies.items(), strict=True):
            for method, life in lives.items():
                within = life.days <= days
                _curve(early, life.days[within], life.health[within], method)
                _curve(whole, life.days * DAY / YEAR, life.health, method)
            early.set(title=titles[name], xlabel="Days", ylabel="Capacity, %")
            whole.set(title="Extrapolated; bands hold 90% of the cells", xlabel="Years")
            labels = [plotting.LABELS[method] for method in lives]
            draw_losses(losses, labels, [life.lithium_loss for life in lives.values()], mechanisms)
            losses.set(title=f"Lithium lost by day {days:,}", xlabel="mAh")
            if stays is not None:
                _against_missed(last[0], lives, stays)
        legends: dict[Any, Any] = {"outside upper center": axes[:1, 0], "outside lower center": axes[:, 2]}
        for place, panels in legends.items():
            handles: dict[str, Any] = {}
            for panel in panels:
                handles |= dict(zip(*reversed(panel.get_legend_handles_labels()), strict=True))
            figure.legend(list(handles.values()), list(handles), loc=place, ncols=min(len(handles), 9))
        plotting.save(figure, path)


def _curve(panel: Any, time: np.ndarray, health: np.ndarray, method: str) -> None:
    draw_capacity(panel, time, spread(100 * health).values(), method, plotting.method_line(method))


def _against_missed(panel: Any, lives: Mapping[str, Life], stays: np.ndarray) -> None:
    points = {
        method: 100 * np.array([life.soc_missed(stays).mean(), np.median(life.gain_over(lives["at-once"]))])
        for method, life in lives.items()
    }
    near, labels = 0.06 * np.ptp(list(points.values()), axis=0), dict[str, list[str]]()
    for method, point in points.items():
        panel.plot(*point, "o", color=plotting.COLOURS[method])
        # Points that nearly coincide share one label.
        first = next((each for each in labels if np.all(np.abs(points[each] - point) <= near)), method)
        labels.setdefault(first, []).append(plotting.LABELS[method])
    for method, names in labels.items():
        place = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center", "va": "bottom"}
        panel.annotate(" / ".join(names), points[method], fontsize=7, **place)
    panel.margins(0.15)
    panel.set(title="Life over charging at once, %", xlabel="SOC missed by leaving early, %")
