"""Figures as files."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from spmet_jax.display.style import make_drawable, style
from spmet_jax.errors import InputError
from spmet_jax.formats.atomic import check_writable, write_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without dates, the same figure gives the same bytes. By the name, a command knows a figure as its own.
_METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": "spmet-jax"},
    "svg": {"Date": None, "Creator": "spmet-jax"},
    "pdf": {"CreationDate": None, "Creator": "spmet-jax"},
}


def render(figure: "Figure", image_format: str) -> bytes:
    """The figure as `png`, `svg` or `pdf`."""
    make_drawable(figure)
    image = io.BytesIO()
    with style(), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(image, format=image_format, metadata=_METADATA[image_format])
    return image.getvalue()


def check_figure_path(path: Path | None) -> None:
    """Refuse, before the work is done, a name that `save_figure` would refuse."""
    if path is not None and path.suffix[1:].lower() not in _METADATA:
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf.")
    check_writable(path)


def save_figure(figure: "Figure", path: Path) -> None:
    """Write the figure whole or not at all, in the format that its name gives."""
    check_figure_path(path)
    write_bytes(path, render(figure, path.suffix[1:].lower()))
