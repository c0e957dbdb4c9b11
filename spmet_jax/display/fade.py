"""The figures of a life study: capacity against time, and where the lithium went."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from spmet_jax.display.style import COLOURS, LABELS, method_line, method_lines, shown_figure, subplots
from spmet_jax.units import DAY, MILLIAMP_HOUR, YEAR

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# None of these is the colour of a method.
_FILLS = ("#555555", "#999999", "#CCCCCC", "#882255", "#F0E442", "#FFB3A7", "#004D40", "#C7E9C0", "#DDCC99")
_MECHANISMS = {
    "sei": "SEI",
    "solvent_sei": "SEI by solvent diffusion",
    "crack_sei": "SEI on cracks",
    "charge_cracks": "SEI on cracks from charging",
    "plating": "Plating",
    "reversible_plating": "Reversible plating",
    "anode_loss": "Loss of anode material",
    "anode_fatigue": "Anode fatigue",
    "blend_fatigue": "Fatigue of the anode's second material",
    "cathode_fatigue": "Cathode fatigue",
    "isolation": "Isolation of particles",
}
_DASHED = ("cccv", "policy", "optimised")  # they often lie on top of CC, wait-then-CC and late CC


class Fading(Protocol):
    """What is drawn of a fleet. The last axis is the cell."""

    @property
    def days(self) -> np.ndarray: ...
    @property
    def health(self) -> np.ndarray: ...
    @property
    def lithium_loss(self) -> Mapping[str, np.ndarray]: ...


class Percentiles(NamedTuple):
    p5: Any
    median: Any
    p95: Any


def percentiles(values: np.ndarray) -> Percentiles:
    """Over the cells. NaN is a health below 80%, so it counts as the least."""
    ordered = np.nan_to_num(values, nan=-np.inf, posinf=np.inf)
    found = np.percentile(ordered, [5, 50, 95], axis=-1, method="inverted_cdf")
    return Percentiles(*np.where(np.isfinite(found), found, np.nan))


def show_lives(lives: Mapping[str, Fading]) -> "Figure":
    lines, losses = method_lines(lives), [life.lithium_loss for life in lives.values()]
    with shown_figure() as figure:
        _, ((capacity, lithium),) = subplots(1, 2, panel=(4.5, 3.4), figure=figure)
        for method, life in lives.items():
            _capacity(capacity, life.days * DAY / YEAR, life.health, method, lines[method])
        capacity.set(title="Capacity, %; bands hold 90% of the cells", xlabel="Years")
        labels = [line["label"] for line in lines.values()]
        if any(labels):
            capacity.legend(capacity.lines, labels)
        _losses(lithium, labels, losses, sorted({name for each in losses for name in each}))
        lithium.set(title="Lithium lost by the study's last day", xlabel="mAh")
        mechanisms = [bars.get_label() for bars in lithium.containers]
        figure.legend(lithium.containers, mechanisms, loc="outside lower right", ncols=3)
    return figure


def draw_studies(
    studies: Mapping[str, Mapping[str, Fading]],
    days: int,
    trade_offs: Mapping[str, Mapping[str, tuple[float, float]]],
) -> "Figure":
    """A row for each cell: capacity down to 80%, what each method saves of it, and where the lithium went.

    With `trade_offs`, of the SOC missed and the life gained by each method, those come last.
    """
    mechanisms = sorted(
        {name for lives in studies.values() for life in lives.values() for name in life.lithium_loss}
    )
    figure, axes = subplots(len(studies), 3 + bool(trade_offs), panel=(3.8, 3.2))
    for (whole, early, losses, *last), (name, lives) in zip(axes, studies.items(), strict=True):
        for method, life in lives.items():
            _capacity(whole, life.days * DAY / YEAR, life.health, method, method_line(method))
        whole.set(title=name, xlabel="Years, extrapolated; bands hold 90% of cells", ylabel="Capacity, %")
        _study_days(early, lives, days)
        labels = [LABELS[method] for method in lives]
        _losses(losses, labels, [life.lithium_loss for life in lives.values()], mechanisms)
        losses.set(title=f"Lithium lost by day {days:,}", xlabel="mAh")
        if trade_offs:
            _against_missed(last[0], trade_offs[name])
    legends: Any = [("outside upper center", axes[:1, 0], 9), ("outside lower center", axes[:, 2], 5)]
    for place, panels, columns in legends:
        handles: dict[str, Any] = {}
        for panel in panels:
            handles |= dict(zip(*reversed(panel.get_legend_handles_labels()), strict=True))
        figure.legend(list(handles.values()), list(handles), loc=place, ncols=min(len(handles), columns))
    return figure


def _study_days(panel: Any, lives: Mapping[str, Fading], days: int) -> None:
    """Each cell's capacity less its own after charging at once, since the curves nearly coincide."""
    rival = lives.get("at-once") if len(lives) > 1 else None
    for method, life in lives.items():
        within, line = life.days <= days, method_line(method)
        if rival is None:
            _capacity(panel, life.days[within], life.health[within], method, line)
        else:
            twins = [np.interp(life.days[within], rival.days, cell, right=np.nan) for cell in rival.health.T]
            kept = 100 * (life.health[within] - np.transpose(twins))
            most_live = np.isfinite(kept).mean(axis=-1) > 0.5  # later, the survivors would speak for all
            median = np.nanmedian(kept[most_live], axis=-1)
            panel.plot(life.days[within][most_live], median, **line, linestyle=_dashes(method))
    title = "Capacity, %" if rival is None else "Capacity kept over charging at once, points"
    panel.set(title=title, xlabel="Days")


def _dashes(method: str) -> Any:
    return (0, (2.5, 2.5)) if method in _DASHED else "-"


def _capacity(panel: Any, time: np.ndarray, health: np.ndarray, method: str, line: dict[str, Any]) -> None:
    """The median as a line, in a band that holds 90% of the cells."""
    low, median, high = percentiles(100 * health)
    panel.plot(time, median, **line, linestyle=_dashes(method))
    panel.fill_between(time, np.nan_to_num(low, nan=80), high, color=line["color"], alpha=0.07, linewidth=0)


def _losses(
    panel: Any, labels: Sequence[str], losses: Sequence[Mapping[str, np.ndarray]], mechanisms: Sequence[str]
) -> None:
    """A bar of each fleet's mean loss in mAh, from coulombs. `mechanisms` gives the order of the colours."""
    places, so_far = np.arange(len(labels)), np.zeros(len(labels))
    for name in dict.fromkeys(name for each in losses for name in each):
        lost = np.array([np.mean(each.get(name, 0.0)) / MILLIAMP_HOUR for each in losses])
        fill = _FILLS[mechanisms.index(name) % len(_FILLS)]
        panel.barh(places, lost, left=so_far, color=fill, label=_MECHANISMS.get(name, name))
        so_far += lost
    panel.set_yticks(places, labels)
    panel.invert_yaxis()
    panel.grid(axis="y", visible=False)


def _against_missed(panel: Any, trade_offs: Mapping[str, tuple[float, float]]) -> None:
    points = {method: 100 * np.array(point) for method, point in trade_offs.items()}
    near, labels = 0.06 * np.ptp(list(points.values()), axis=0), dict[str, list[str]]()
    for method, point in points.items():
        panel.plot(*point, "o", color=COLOURS[method])
        # Points that nearly coincide share one label.
        first = next((each for each in labels if np.all(np.abs(points[each] - point) <= near)), method)
        labels.setdefault(first, []).append(LABELS[method])
    for method, names in labels.items():
        place = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center", "va": "bottom"}
        panel.annotate(" / ".join(names), points[method], fontsize=7, **place)
    panel.margins(0.15)
    panel.set(title="Life over charging at once, %", xlabel="SOC missed by leaving early, %")
