"""Numbers as spreadsheets and cyclers spell them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from spmet_jax.formats.tables import names

_CELL = re.compile(r"(\()?([-+]?[\d.,]+(?:e[-+]?\d+)?)(-)?(?(1)\))([^\d]{0,12})", re.IGNORECASE)
_GROUPED = re.compile(r"\s*[-+]?[1-9]\d{0,2}\.\d{3}\s*")
_WHOLE = re.compile(r"\s*[-+]?\d{1,3}\s*")
_DECIMALS = re.compile(r"[.,](\d+)(?:e([-+]?\d{1,3}))?\D*$", re.IGNORECASE)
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
        if re.search(rf"^ *[-+]?[1-9]\d{{0,2}}(?:{m}\d{{3}}){{2,}} *$", text, re.M) and other not in text:
            return other
    return None


def grouped_by_points(cells: Sequence[str]) -> str | None:
    """A cell such as 1.500, if the others speak for thousands: no writer of decimals puts 900 beside it."""
    grouped = [cell for cell in cells if _GROUPED.fullmatch(cell)]
    whole = [cell.strip().lstrip("+-") for cell in cells if _WHOLE.fullmatch(cell)]
    padded = any(cell.rstrip().endswith("0") for cell in grouped)
    return grouped[0] if grouped and whole and (padded or any(len(cell) == 3 for cell in whole)) else None


def last_place(cells: Sequence[str]) -> float:
    """What a one in the last digit is worth, in the most precise of a spread of the cells."""
    places = [0]
    for cell in cells[:: max(1, len(cells) // 200)]:
        if found := _DECIMALS.search(cell):
            places.append(len(found[1]) - int(found[2] or 0))
    return 10.0 ** -min(max(places), 15)


def parse_numbers(cells: Sequence[str], mark: str, quantity: str | None) -> tuple[np.ndarray, str | None]:
    """The values, with NaN for whatever is not a finite number, and the unit typed beside them, if any."""
    unit = None
    try:
        plain = cells if mark == "." else (cell.replace(".", "?").replace(",", ".") for cell in cells)
        values = np.fromiter(map(float, plain), float, len(cells))
    except ValueError:
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if quantity == "c_rate" and (ratio := re.fullmatch(r"\s*(-?)c\s*/(.+)", cell, re.IGNORECASE)):
                values[row] = np.divide(float(f"{ratio[1]}1"), _parse_cell(ratio[2], mark)[0])
                continue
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
