"""Numbers as spreadsheets and cyclers spell them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from spmet_jax.formats.logs import names

_CELL = re.compile(r"(\()?([-+]?[\d.,]+(?:e[-+]?\d+)?)(-)?(?(1)\))([^\d]{0,12})", re.IGNORECASE)
_MISSING = {"", "na", "nan", "null", "none"}


def decimal_mark(cells: Iterable[str]) -> str | None:
    """`.` or `,` if some number shows it to be the decimal mark: 1,5 and 1.234,5 do, and 1,234 does not."""
    text = "\n".join(cells)
    for mark, other in [(".", ","), (",", ".")]:
        if mark not in text:
            continue
        m, o = re.escape(mark), re.escape(other)
        plain = rf"(?:0?|\d{{4,}}){m}\d+|\d+{m}(?:\d\d?|\d{{4,}}|\d+e[-+]?\d+)"
        grouped = rf"\d{{1,3}}(?:[{o}'\u00a0\u202f ]\d{{3}})+{m}\d+"
        if re.search(rf"^[^\w\n.,]*(?:{plain}|{grouped})(?:e[-+]?\d+)?[^\d\n.,]*$", text, re.I | re.M):
            return mark
    return None


def parse_numbers(cells: Sequence[str], mark: str, quantity: str | None) -> tuple[np.ndarray, str | None]:
    """The values, with NaN for whatever is not a finite number, and the unit typed beside them, if any."""
    unit = None
    try:
        plain = cells if mark == "." else (cell.replace(".", "?").replace(",", ".") for cell in cells)
        values = np.fromiter(map(float, plain), float, len(cells))
    except ValueError:
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            value, suffix = _parse_cell(cell, mark)
            if suffix:
                own = quantity and names.find_unit(quantity, suffix)
                if not quantity or not own:
                    continue
                unit = unit or own
                (scale, offset), (to_scale, to_offset) = (names.UNITS[quantity][u] for u in (own, unit))
                value = value if own == unit else (scale * value + offset - to_offset) / to_scale
            values[row] = value
    values[~np.isfinite(values)] = np.nan
    return values, unit


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no value, as `N/A` and `--` do."""
    return names.squeeze(cell) in _MISSING


def _parse_cell(cell: str, mark: str) -> tuple[float, str]:
    if mark == "." or "." not in cell:
        try:
            return float(cell if mark == "." else cell.replace(",", ".")), ""
        except ValueError:
            pass
    cell = (
        re.sub(r"[\s'’\0]", "", unicodedata.normalize("NFKC", cell[:64])).replace("−", "-").replace("–", "-")
    )
    found = _CELL.fullmatch(cell)
    if found is None:
        return np.nan, ""
    digits, group = found[2], "," if mark == "." else "."
    if group in digits and not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d*)?", digits):
        return np.nan, ""
    try:
        value = float(digits.replace(group, "").replace(mark, "."))
    except ValueError:
        return np.nan, ""
    return -value if found[1] or found[3] else value, found[4]
