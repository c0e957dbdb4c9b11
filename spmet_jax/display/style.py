"""One look for every figure, without any lasting change to matplotlib's settings."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = {
    "policy": "#0072B2",
    "map": "#332288",
    "optimal": "#009E73",
    "optimised": "#009E73",
    "late-cc": "#8C6D31",
    "ready-75": "#9E9AC8",
    "ready-50": "#6A51A3",
    "cc": "#D55E00",
    "cccv": "#E69F00",
    "wait-cc": "#CC79A7",
    "at-once": "#222222",
    "delayed": "#56B4E9",
    "no-network": "#56B4E9",
    "best-rule": "#8C6D31",
    "measured": "#222222",
    "model": "#0072B2",
    "limit": "#888888",
}
LABELS = {
    "policy": "Policy",
    "no-network": "No network",
    "best-rule": "Best rule",
    "map": "Map",
    "optimal": "Optimal",
    "optimised": "Optimised",
    "late-cc": "Late CC",
    "ready-75": "Ready at 3/4",
    "ready-50": "Ready at 1/2",
    "cc": "CC",
    "cccv": "CC-CV",
    "wait-cc": "Wait, then CC",
    "at-once": "At once",
    "delayed": "Delayed",
}
PANEL = (4.5, 2.4)  # inches

_SPARE_COLOURS = ("#0072B2", "#009E73", "#56B4E9", "#8C6D31", "#9E9AC8", "#777777")
_UNDRAWABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")  # as in a file name that is not UTF-8
_STYLE: dict[Any, Any] = {
    "axes.edgecolor": "#888888",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#EBEBEB",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "savefig.dpi": 150,
    "svg.hashsalt": "spmet",
    "text.parse_math": False,  # a file name with dollar signs stays text; write units in Unicode
    "text.usetex": False,
    "xtick.color": "#555555",
    "ytick.color": "#555555",
}


def style() -> contextlib.AbstractContextManager[None]:
    """Draw and save inside this context."""
    import matplotlib

    return matplotlib.rc_context(_STYLE)


@contextlib.contextmanager
def shown_figure() -> Iterator["Figure"]:
    """A figure to draw on in the style, which a notebook or `pyplot.show` then shows."""
    from matplotlib import pyplot

    from spmet_jax.display.notebook import ShownOnce

    # Not in the style: its end would undo the settings that a notebook's backend makes as it loads.
    figure = pyplot.figure(FigureClass=ShownOnce, layout="constrained")
    try:
        with style():
            yield figure
            make_drawable(figure)
    except BaseException:
        pyplot.close(figure)
        raise


def sized(width: float, height: float, figure: "Figure | None" = None) -> "Figure":
    """`figure`, or a new one that pyplot does not know of, at that size in inches."""
    from matplotlib.figure import Figure

    figure = figure or Figure(layout="constrained")
    figure.set_size_inches(width, height)
    return figure


def subplots(
    rows: int = 1,
    columns: int = 1,
    *,
    panel: tuple[float, float] = PANEL,
    figure: "Figure | None" = None,
    **options: Any,
) -> tuple["Figure", Any]:
    """A figure and its two-dimensional array of axes, each `panel` inches wide and high."""
    figure = sized(panel[0] * columns, panel[1] * rows, figure)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def method_label(method: str) -> str:
    """A user's own method goes by its name."""
    return LABELS.get(method, str(method))


def method_line(method: str) -> dict[str, Any]:
    """The colour and label that a charging method has in every figure."""
    return {"color": COLOURS[method], "label": LABELS[method]}


def method_lines(methods: Iterable[str]) -> dict[str, dict[str, Any]]:
    """`method_line` of each. A user's own methods get colours that the others leave free."""
    own = {method: COLOURS[method] if method in LABELS else None for method in methods}
    spare = itertools.cycle(colour for colour in _SPARE_COLOURS if colour not in own.values())
    return {name: {"color": own[name] or next(spare), "label": method_label(name)} for name in own}


def label_logarithmic(*axes: Any) -> None:
    """Plain numbers on each x or y axis: matplotlib's own labels are mathtext, which the style turns off."""
    for axis in axes:
        axis.set_major_formatter("{x:,.10g}")
        axis.set_minor_formatter("")


def make_drawable(figure: "Figure") -> None:
    """Replace the characters on which a font would fail."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        text.set_text(_UNDRAWABLE.sub("\ufffd", text.get_text()))
