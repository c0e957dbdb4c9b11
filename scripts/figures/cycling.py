"""The figure of cycling tests: each condition beside its data."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from spmet_jax.fitting.ageing_scores import Predicted
from spmet_jax.measured.cycling import END_OF_TEST, CyclingTest
from spmet_jax.units import AMP_HOUR
from spmet_scripts.figures import plotting

_COLOURS = {"capacity": "#0072B2", "lithium": "#009E73", "silicon": "#D55E00"}
_MOST_PANELS = 48


def save_cycling(
    tests: Sequence[CyclingTest], predicted: Predicted, path: Path, held_out: Collection[CyclingTest] = ()
) -> None:
    """A panel for each condition. Lost silicon, which is far larger than the rest, is drawn at a quarter."""
    conditions = list(dict.fromkeys(test.condition for test in tests))
    shown, columns = conditions[:_MOST_PANELS], min(len(conditions), 3 if len(conditions) <= 15 else 6)
    with plotting.style():
        figure, axes = plotting.subplots(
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
            for name in (name for name in _COLOURS if name in test.losses and name in model):
                scale, label = (25, "Silicon ÷ 4") if name == "silicon" else (100, name.capitalize())
                size, colour = 4 if name == "capacity" else 2, _COLOURS[name]
                panel.plot(passed[1:], scale * test.losses[name], ".", color=colour, markersize=size)
                [handles[label]] = panel.plot(
                    passed, scale * np.r_[0.0, model[name]], color=colour, lw=size / 3
                )
            panel.set_title(test.condition[:40] + " (held out)" * (test in held_out))
        for panel in axes.ravel()[len(shown) :]:
            panel.set_visible(False)
        for panel in panels.values():
            panel.axhline(100 * END_OF_TEST, color=plotting.COLOURS["limit"], lw=0.6, ls=":")
        axes[0, 0].set_ylim(-2, min(axes[0, 0].get_ylim()[1], 160 * END_OF_TEST))
        uses = dict.fromkeys("Throughput, kAh" if test.cycles is None else "Cycles" for test in tests)
        figure.supxlabel(" or ".join(uses), fontsize=9)
        figure.supylabel("Lost, %", fontsize=9)
        cut = f"; the first {_MOST_PANELS} of {len(conditions)} conditions" * (len(conditions) > _MOST_PANELS)
        title = f"Marks are measured and lines are the model{cut}"
        figure.legend(list(handles.values()), list(handles), loc="outside upper center", ncols=3, title=title)
        plotting.save(figure, path)
