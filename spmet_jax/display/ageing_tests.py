"""Figures of storage and cycling tests: each condition beside its data."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from spmet_jax.display.style import COLOURS, subplots
from spmet_jax.units import AMP_HOUR, DAY, ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax.fitting.ageing_scores import Predicted
    from spmet_jax.measured.cycling import CyclingTest
    from spmet_jax.measured.storage import StorageSeries

_BY_LOSS = {"capacity": "#0072B2", "lithium": "#009E73", "silicon": "#D55E00"}
_MOST_PANELS = 48


def draw_cycling(
    tests: Sequence["CyclingTest"], predicted: "Predicted", held_out: Collection["CyclingTest"] = ()
) -> "Figure":
    """A panel for each condition. Lost silicon, which is far larger than the rest, is drawn at a quarter."""
    conditions = list(dict.fromkeys(test.condition for test in tests))
    end_of_test = 100 * tests[0].end_of_test
    shown, columns = conditions[:_MOST_PANELS], min(len(conditions), 3 if len(conditions) <= 15 else 6)
    figure, axes = subplots(
        -(-len(shown) // columns),
        columns,
        panel=(3.6 if columns > 1 else 6.0, 2.3 if len(shown) > 3 else 3.5),
        sharex=True,
        sharey=True,
    )
    panels, handles = dict(zip(shown, axes.ravel(), strict=False)), {}
    for test, model in zip(tests, predicted, strict=True):
        if (panel := panels.get(test.condition)) is None:
            continue
        passed = np.r_[0.0, test.use] / (AMP_HOUR * 1e3 if test.cycles is None else 1)
        for name in (name for name in _BY_LOSS if name in test.losses and name in model):
            scale, label = (25, "Silicon ÷ 4") if name == "silicon" else (100, name.capitalize())
            size, colour = 4 if name == "capacity" else 2, _BY_LOSS[name]
            panel.plot(passed[1:], scale * test.losses[name], ".", color=colour, markersize=size)
            [handles[label]] = panel.plot(passed, scale * np.r_[0.0, model[name]], color=colour, lw=size / 3)
        panel.set_title(test.condition[:40] + " (held out)" * (test in held_out))
    for panel in axes.ravel()[len(shown) :]:
        panel.set_visible(False)
    for panel in panels.values():
        panel.axhline(end_of_test, color=COLOURS["limit"], lw=0.6, ls=":")
    axes[0, 0].set_ylim(-2, min(axes[0, 0].get_ylim()[1], 1.6 * end_of_test))
    uses = dict.fromkeys("Throughput, kAh" if test.cycles is None else "Cycles" for test in tests)
    figure.supxlabel(" or ".join(uses), fontsize=9)
    figure.supylabel("Lost, %", fontsize=9)
    cut = f"; the first {_MOST_PANELS} of {len(conditions)} conditions" * (len(conditions) > _MOST_PANELS)
    title = f"Marks are measured and lines are the model{cut}"
    figure.legend(list(handles.values()), list(handles), loc="outside upper center", ncols=3, title=title)
    return figure


def draw_storage(
    tests: Sequence["StorageSeries"],
    predicted: Sequence[np.ndarray],
    held_out: Collection["StorageSeries"] = (),
) -> "Figure":
    """A row for each quantity and a column for each temperature, or all in one if there are many."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    quantities = sorted({each.quantity for each in tests}, reverse=True)  # capacity first
    temperatures = sorted({each.temperature for each in tests})
    columns, by_soc = len(temperatures) if len(temperatures) <= 6 else 1, ScalarMappable(Normalize(0, 100))
    figure, axes = subplots(len(quantities), columns, panel=(3.6, 2.8), sharex=True, sharey="row")
    for series, model in zip(tests, predicted, strict=True):
        panel = axes[quantities.index(series.quantity), temperatures.index(series.temperature) % columns]
        days, colour = series.time / DAY, by_soc.to_rgba(np.array(100 * series.soc))
        mark, line = ("x", "--") if series in held_out else (".", "-")
        panel.plot(days, 100 * series.loss, mark, color=colour, markersize=3.5)
        panel.plot([0, *days], [0, *100 * model], line, color=colour, lw=1)
        panel.set_title(f"{series.temperature - ZERO_CELSIUS:.3g} °C" * (columns == len(temperatures)))
    for panel, quantity in zip(axes[:, 0], quantities, strict=True):
        panel.set_ylabel(f"{quantity.replace('_', ' ').capitalize()} lost, %")
    for panel in axes[-1]:
        panel.set_xlabel("Days")
    figure.colorbar(by_soc, ax=axes, label="SOC in storage, %", aspect=40)
    held = "; crosses and dashes are held out" * bool(held_out)
    figure.suptitle(f"Marks are measured and lines are the model{held}", fontsize=10)
    return figure
