"""The lives of a fleet, by method, as a summary, a figure and a data frame."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_jax.display.fade import draw_capacity, draw_losses
from spmet_jax.display.style import method_label, method_lines, shown_figure, subplots
from spmet_jax.display.summary import Summary, counted, data_frame
from spmet_jax.physics.reading import Fault
from spmet_jax.units import AMP_HOUR, DAY, YEAR

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from spmet_jax.life.result import Life

PERCENTILES = {"p5": 5, "median": 50, "p95": 95}

_ON_TARGET = 0.995  # of a day's charge


def spread(values: np.ndarray) -> dict[str, Any]:
    """Percentiles over the cells. NaN is a health below 80%, so it counts as the least."""
    ordered = np.nan_to_num(values, nan=-np.inf, posinf=np.inf)
    found = np.percentile(ordered, list(PERCENTILES.values()), axis=-1, method="inverted_cdf")
    return dict(zip(PERCENTILES, np.where(np.isfinite(found), found, np.nan), strict=True))


def summarise(lives: Mapping[str, "Life"]) -> Summary:
    """A row for each method. A single life has the name ""."""
    sizes = sorted({len(life.days_to_80) for life in lives.values()})
    usual = "at-once" if "at-once" in lives else next(iter(lives))
    compared = len(lives) > 1 and len(sizes) == 1
    table = [["", "Final capacity [%]", "Years to 80%", *["Life gained"] * compared, "Min anode [mV]"]]
    notes = ["Medians, with the 5th to 95th percentile. Final capacity is on the study's last day."]
    if compared:
        notes.append(f"Life gained is over {method_label(usual)!r}.")
    for method, life in lives.items():
        table.append(
            [
                method_label(method),
                _with_range(100 * life.final_health, "<80"),
                _years(life),
                *([_gain(life, lives[usual])] if compared else []),
                f"{1e3 * life.min_anode_potential.min():.1f}",
            ]
        )
        notes += [f"{method_label(method) or 'The method'} {failure}." for failure in _failures(life)]
    fleet = " or ".join(counted(size, "cell") for size in sizes)
    if list(lives) == [""]:
        return Summary(f"{fleet}, {table[1][2]} years to 80%", table, notes)
    return Summary(f"{fleet} under {', '.join(map(repr, lives))}", table, notes)


def plot(lives: Mapping[str, "Life"]) -> "Figure":
    lines, losses = method_lines(lives), [life.lithium_loss for life in lives.values()]
    with shown_figure() as figure:
        _, ((capacity, lithium),) = subplots(1, 2, panel=(4.5, 3.4), figure=figure)
        for method, life in lives.items():
            percents = spread(100 * life.health).values()
            draw_capacity(capacity, life.days * DAY / YEAR, percents, method, lines[method])
        capacity.set(title="Capacity, %; bands hold 90% of the cells", xlabel="Years")
        labels = [line["label"] for line in lines.values()]
        if any(labels):
            capacity.legend(capacity.lines, labels)
        draw_losses(lithium, labels, losses, sorted({name for each in losses for name in each}))
        lithium.set(title="Lithium lost by the study's last day", xlabel="mAh")
        mechanisms = [bars.get_label() for bars in lithium.containers]
        figure.legend(lithium.containers, mechanisms, loc="outside lower right", ncols=5)
    return figure


def to_frame(lives: Mapping[str, "Life"], totals: bool) -> "DataFrame":
    parts = [{"Method": method} | (_totals if totals else _curves)(life) for method, life in lives.items()]
    # Lives of different cells may be put together, and a mechanism that one lacks takes nothing from it.
    labels = dict.fromkeys(label for part in parts for label in part)
    return data_frame(
        {
            label: np.concatenate([np.full(len(part["Cell"]), part.get(label, 0.0)) for part in parts])
            for label in labels
        }
    )


def _curves(life: "Life") -> dict[str, Any]:
    cell, day = np.indices(life.health.T.shape).reshape(2, -1)
    return {"Cell": cell, "Time [days]": life.days[day], "State of health": life.health[day, cell]}


def _totals(life: "Life") -> dict[str, Any]:
    return {
        "Cell": np.arange(len(life.days_to_80)),
        "Time to 80% [days]": life.days_to_80,
        "Final state of health": life.final_health,
        **{f"Lithium lost to {name} [A.h]": lost / AMP_HOUR for name, lost in life.lithium_loss.items()},
        "Anode material lost [%]": 100 * life.anode_material_loss,
        "Cathode material lost [%]": 100 * life.cathode_material_loss,
        "Film growth [m]": life.film_growth,
        "Min anode potential [V]": life.min_anode_potential,
        "Least share delivered": life.least_delivered,
        "Fault": life.fault,
    }


def _with_range(values: np.ndarray, missing: str) -> str:
    low, median, high = (missing if np.isnan(each) else f"{each:.1f}" for each in spread(values).values())
    return median if low == high else f"{median} ({low} to {high})"


def _years(life: "Life") -> str:
    return _with_range(life.days_to_80 * DAY / YEAR, f">{life.days[-1] * DAY / YEAR:.3g}")


def _gain(life: "Life", usual: "Life") -> str:
    if life is usual:
        return ""
    gains = life.gain_over(usual)
    return f"{np.nanmedian(gains):+z.1%}" if np.isfinite(gains).mean() >= 0.5 else "unknown"


def _failures(life: "Life") -> list[str]:
    """What makes the result doubtful as that method's own."""
    failures = [
        f"left the model's range ({Fault(code).description})" for code in np.unique(life.fault) if code
    ]
    if (least := life.least_delivered.min()) < _ON_TARGET:
        failures.append(f"delivered as little as {least:.1%} of a day's charge, and the rest was made up")
    return failures
