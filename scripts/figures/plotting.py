"""One look for every figure, without pyplot or any lasting change to matplotlib's settings.

with plotting.style():
    figure, axes = plotting.subplots(2, 1, sharex=True)
    axes[0, 0].plot(time, current, **plotting.method_line("cc"))
    plotting.save(figure, path)
"""

import io
import re
import warnings
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spmet_jax.errors import InputError
from spmet_jax.formats.atomic import check_writable, write_bytes
from spmet_scripts import own_files
from spmet_scripts.files import Output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = {
    "policy": "#0072B2",
    "optimal": "#009E73",
    "cc": "#D55E00",
    "cccv": "#E69F00",
    "wait-cc": "#CC79A7",
    "at-once": "#222222",
    "delayed": "#56B4E9",
    "no-network": "#56B4E9",
    "measured": "#222222",
    "model": "#0072B2",
    "limit": "#888888",
}
LABELS = {
    "policy": "Policy",
    "no-network": "No network",
    "optimal": "Optimal",
    "cc": "CC",
    "cccv": "CC-CV",
    "wait-cc": "Wait, then CC",
    "at-once": "At once",
    "delayed": "Delayed",
}
PANEL = (4.5, 2.4)  # inches

# Without dates, the same figure gives the same bytes. By the name, a command knows a figure as its own.
_METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": "spmet-jax"},
    "svg": {"Date": None, "Creator": "spmet-jax"},
    "pdf": {"CreationDate": None, "Creator": "spmet-jax"},
}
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


def style() -> AbstractContextManager[None]:
    """Draw and save inside this context."""
    import matplotlib

    return matplotlib.rc_context(_STYLE)


def subplots(
    rows: int = 1, columns: int = 1, *, panel: tuple[float, float] = PANEL, **options: Any
) -> tuple["Figure", Any]:
    """A figure and its two-dimensional array of axes, each `panel` inches wide and high."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def method_line(method: str) -> dict[str, Any]:
    """The colour and label that a charging method has in every figure."""
    return {"color": COLOURS[method], "label": LABELS[method]}


def label_logarithmic(*axes: Any) -> None:
    """Plain numbers on each x or y axis: matplotlib's own labels are mathtext, which the style turns off."""
    for axis in axes:
        axis.set_major_formatter("{x:,.10g}")
        axis.set_minor_formatter("")


def render(figure: "Figure", image_format: str) -> bytes:
    """The figure as `png`, `svg` or `pdf`."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        text.set_text(_UNDRAWABLE.sub("\ufffd", text.get_text()))
    image = io.BytesIO()
    with style(), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(image, format=image_format, metadata=_METADATA[image_format])
    return image.getvalue()


def check_path(path: Path | None) -> None:
    """Refuse, before the work is done, a name that `save` would refuse."""
    if path is not None and path.suffix[1:].lower() not in _METADATA:
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf.")
    check_writable(path)


def as_output(path: Path | None) -> Output:
    """`--plot`, for a command's `Files`."""
    check_path(path)
    return Output("--plot", path, own_files.is_figure)


def save(figure: "Figure", path: Path) -> None:
    """Write the figure whole or not at all, in the format that its name gives."""
    check_path(path)
    write_bytes(path, render(figure, path.suffix[1:].lower()))
