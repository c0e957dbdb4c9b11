"""Tables with a row for each check-up: what those of storage tests and of cycling tests share."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.logs import names, values
from spmet_jax.formats.logs.options import LogOptions
from spmet_jax.formats.logs.table import Table
from spmet_jax.formats.text import MEGABYTE
from spmet_jax.quantities import SECONDS, TEMPERATURE_RANGE

MAX_BYTES = 5 * MEGABYTE
MAX_YEARS = 50
PLAUSIBLE_LOSS = (-0.2, 1.0)

SHARE = "(?:pct|percent|fraction|1)?"
_TIME_UNIT = "(seconds?|hours?|hrs?|days?|weeks?|months?|years?|yrs?|[shd])"
_TEMPERATURE_UNIT = "(?:([ckf])(?:elsius|elvin|ahrenheit)?)?"


class Heading(NamedTuple):
    """A column that a table may have."""

    pattern: str  # on squeezed headings; a group is the unit
    kind: Literal["temperature", "time", "soc", "loss", "capacity", "rate", "charge", "text"]
    may_be_blank: bool = False
    least: float | None = None  # in place of the kind's own


SHARED = {
    "temperature": Heading(
        f"(?:storage|ambient|cell|test)?(?:temperature|temp|t)(?:in)?(?:deg|o)?{_TEMPERATURE_UNIT}",
        "temperature",
    ),
    "time": Heading(
        f"(?:(?:storage|elapsed|test)?(?:time|age|duration)(?:in)?)?{_TIME_UNIT}|(?:storage)?time", "time"
    ),
    "capacity": Heading(
        f"(?:mean|relative|discharge)?(?:capacity(?:retention)?|soh|stateofhealth)(?:mean)?(?:m?ah|{SHARE})",
        "capacity",
        may_be_blank=True,
    ),
    "cell": Heading("(?:cell|sample)(?:id|no|number|name)?|id|serial", "text"),
}


def headings_of(path: str | os.PathLike[str]) -> list[str]:
    """None if the file is a log or no table. A pipe or a large file is left unread."""
    if not Path(path).is_file() or Path(path).stat().st_size > MAX_BYTES:
        return []
    try:
        headings = Table(Path(path), LogOptions()).headings
    except InputError:
        return []
    is_log = any(names.match(name, heading) for heading in headings for name in ("current", "voltage"))
    return [] if is_log else headings


def find_columns(
    headings: list[str], known: Mapping[str, Heading]
) -> dict[str, list[tuple[int, str | None]]]:
    """For each quantity, the position and the unit of every column that names it."""
    found: dict[str, list[tuple[int, str | None]]] = {}
    for position, heading in enumerate(headings):
        for quantity, each in known.items():
            if match := re.fullmatch(each.pattern, names.squeeze(heading)):
                found.setdefault(quantity, []).append((position, match[1] if match.re.groups else None))
    return found


def read_columns(table: Table, known: Mapping[str, Heading]) -> dict[str, np.ndarray]:
    """In kelvin, seconds, coulombs and fractions; capacity in its own unit, and text as it stands."""
    found = find_columns(table.headings, known)
    table.load([candidates[0][0] for candidates in found.values()])
    numeric = (candidates[0][0] for name, candidates in found.items() if known[name].kind != "text")
    mark, columns = values.decimal_mark(cell for at in numeric for cell in table.column(at)) or ".", {}
    for quantity, ((position, unit), *others) in found.items():
        heading, cells, wanted = table.headings[position], table.column(position), known[quantity]
        if wanted.kind == "text":
            columns[quantity] = np.array([cell.strip() for cell in cells])
            continue
        if others:
            raise InputError(
                f"{table.path}: both {heading!r} and {table.headings[others[0][0]]!r} could be the "
                f"{quantity.replace('_', ' ')}. Rename one."
            )
        parse = _c_rates if wanted.kind == "rate" else _numbers
        numbers, where = parse(list(cells), mark), f"{table.path}: {heading!r}"
        is_percent = re.search("%|pct|percent", heading + cells[0], re.IGNORECASE) is not None
        is_bare = not (is_percent or names.squeeze(heading).endswith(("1", "fraction")))
        if wanted.kind == "loss" and is_bare and np.isfinite(numbers).any() and not np.any(numbers > 1):
            raise InputError(f"{where} could be a percentage or a fraction. Add [%] or [1].")
        numbers, (low, high) = _in_si(wanted.kind, numbers, unit, is_percent, where)
        low = low if wanted.least is None else wanted.least
        gaps = [wanted.may_be_blank and values.is_missing(cell) for cell in cells]
        if (bad := np.flatnonzero(~((low <= numbers) & (numbers <= high) | gaps))).size:
            raise InputError(
                f"{table.path}, line {table.line_numbers[bad[0]]}: {cells[bad[0]][:40]!r} cannot be a value "
                f"of {heading!r}. Correct it, or the heading's unit."
            )
        columns[quantity] = numbers
    return columns


def _numbers(cells: list[str], mark: str) -> np.ndarray:
    return values.parse_numbers([cell.rstrip("% ") for cell in cells], mark, None)[0]


def _c_rates(cells: list[str], mark: str) -> np.ndarray:
    """0.5, 0.5C or C/2; a discharge may have either sign."""
    fractions = np.array([cell.strip().lower().startswith("c/") for cell in cells])
    numbers = np.abs(_numbers([cell.lower().strip("c/ ") for cell in cells], mark))
    return np.divide(1, numbers, out=numbers, where=fractions & (numbers > 0))


def _in_si(
    kind: str, numbers: np.ndarray, unit: str | None, is_percent: bool, where: str
) -> tuple[np.ndarray, tuple[float, float]]:
    """The values, and the range in which they must lie."""
    if kind == "capacity":
        return numbers, (np.finfo(float).tiny, np.inf)
    if kind == "rate":
        return numbers, (1e-4, 100.0)
    if kind in ("soc", "loss"):
        fractions = numbers / 100 if is_percent or np.any(numbers > 1) else numbers
        return fractions, (0.0, 1.0) if kind == "soc" else PLAUSIBLE_LOSS
    if unit is None:
        raise InputError(
            f"{where} has no unit. Add it, as in Temperature [°C], Time [days] or Throughput [Ah]."
        )
    if kind == "time":
        return numbers * SECONDS[unit], (0.0, MAX_YEARS * SECONDS["y"])
    if kind == "charge":
        return numbers * {"mah": 3.6, "ah": 3.6e3, "kah": 3.6e6}[unit], (0.0, 1e13)
    scale, offset = names.UNITS["temperature"][{"c": "°C", "k": "K", "f": "°F"}[unit]]
    return scale * numbers + offset, TEMPERATURE_RANGE
