"""Templates of C and XML, filled so that nothing in a user's file can become code."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import numpy as np


def number(value: Any) -> str:
    """A C literal that reads back as the same float32."""
    single = np.float32(value)
    if not np.isfinite(single):
        return "NAN" if np.isnan(single) else "INFINITY" if single > 0 else "-INFINITY"
    return f"{single!s}f"


def numbers(values: Iterable[Any], a_line: int = 7) -> str:
    texts = list(map(number, values))
    return ",\n    ".join(", ".join(texts[at : at + a_line]) for at in range(0, len(texts), a_line))


def plain(text: str) -> str:
    """Sanitise text so that it can end neither a comment, a line, a trigraph nor an XML attribute."""
    return re.sub(r"[^A-Za-z0-9 .,:;()+%_-]", "_", text[:80])


_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters["numbers"] = numbers


def render(name: str, **values: Any) -> str:
    return _TEMPLATES.get_template(f"{name}.jinja").render(values)
