"""Tables with a row for each check-up: what those of storage tests and of cycling tests share."""

import os
import re
import warnings
from collections.abc import Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.atomic import first_bytes
from spmet_jax.formats.check_up_rows import check_up_rows, report_left_out
from spmet_jax.formats.tables import Sheet, TextTable, choose_table, named_tables, names, open_sheets, values
from spmet_jax.formats.text import MEGABYTE, decode_text
from spmet_jax.quantities import SECONDS, TEMPERATURE_RANGE

MAX_BYTES = 5 * MEGABYTE
MAX_YEARS = 50
PLAUSIBLE_LOSS = (-0.2, 1.0)

_MEASURES = ("capacity", "loss")

SHARE = "(?:pct|percent|fraction|1)?"
_TIME_UNIT = "(seconds?|hours?|hrs?|days?|weeks?|months?|years?|yrs?|[shd])"
_TEMPERATURE_UNIT = "(?:([ckf])(?:elsius|elvin|ahrenheit)?)?"


class Heading(NamedTuple):
    """A column that a table may have."""

    pattern: str  # on squeezed headings; a group is the unit
    kind: Literal["temperature", "time", "soc", "loss", "capacity", "rate", "charge", "count", "text"]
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


def headings_of(path: str | os.PathLike[str], known: Mapping[str, Heading]) -> list[str]:
    """The headings of a table of check-ups; empty if the file is a log or no such table.

    A pipe is left unread, and so is most of a large file.
    """
    if not Path(path).is_file():
        return []
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            sheets = [Sheet("", decode_text(first_bytes(Path(path), MEGABYTE // 10), path), typed=False)]
        else:
            sheets = _small_sheets(Path(path), Path(path).read_bytes())
        tables = named_tables(Path(path), sheets, partial(_recognises, known))
    except (InputError, OSError):
        return []
    headings = tables[0].headings if tables else []

    def has(*quantities: str) -> bool:
        return any(names.match(quantity, heading) for heading in headings for quantity in quantities)

    # A check-up can note a voltage or a C-rate, but has no one current.
    measures_ageing = any(known[name].kind in _MEASURES for name in find_columns(headings, known))
    return [] if has("current") or (has("voltage", "power", "c_rate") and not measures_ageing) else headings


def open_check_ups(path: str | os.PathLike[str], known: Mapping[str, Heading]) -> TextTable:
    """Open a table of check-ups. A workbook's sheets are one table, if they have the same headings."""
    sheets = open_sheets(Path(path), MAX_BYTES)
    tables = named_tables(Path(path), sheets, partial(_recognises, known))
    if any(table.headings != tables[0].headings for table in tables):
        listing = ", ".join(repr(table.sheet.name) for table in tables[:10])
        raise InputError(f"{path} holds tables with different headings: {listing}. Save each as a file.")
    return choose_table(Path(path), sheets, partial(_recognises, known), "all")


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


def unused(headings: list[str], known: Mapping[str, Heading]) -> list[str]:
    used = {each[0][0] for each in find_columns(headings, known).values()}
    return [heading for at, heading in enumerate(headings) if heading and at not in used]


def read_columns(table: TextTable, known: Mapping[str, Heading]) -> dict[str, np.ndarray]:
    """Read columns in kelvin, seconds, coulombs and fractions; capacity in its own unit, and text as is.

    "line" has the rows' line numbers. Every line that holds something and is left out is warned of.
    """
    found = find_columns(table.headings, known)
    positions = [candidates[0][0] for candidates in found.values()]
    table.load(positions)
    _warn_of_unused(table, known)
    numeric = [candidates[0][0] for name, candidates in found.items() if known[name].kind != "text"]
    rows = check_up_rows(table, numeric, partial(_recognises, known))
    lines = table.line_numbers[rows]
    mark = values.decimal_mark(table.column(at)[row] for at in numeric for row in rows)
    columns = {"line": lines}
    for quantity, ((position, unit), *others) in found.items():
        heading, wanted = table.headings[position], known[quantity]
        cells = [table.column(position)[row] for row in rows]
        if wanted.kind == "text":
            columns[quantity] = np.array([cell.strip() for cell in cells])
            continue
        if others:
            raise InputError(
                f"{table.path}: both {heading!r} and {table.headings[others[0][0]]!r} could be the "
                f"{quantity.replace('_', ' ')}. Rename one."
            )
        parse = _c_rates if wanted.kind == "rate" else _numbers
        numbers = parse(cells, mark or _only_mark(table, cells, lines, heading))
        where = f"{table.path}: {heading!r}"
        is_percent = re.search("%|pct|percent", heading + cells[0], re.IGNORECASE) is not None
        is_bare = not (is_percent or names.squeeze(heading).endswith(("1", "fraction")))
        if wanted.kind == "loss" and is_bare and np.isfinite(numbers).any() and not np.any(numbers > 1):
            raise InputError(f"{where} could be a percentage or a fraction. Add [%] or [1].")
        if is_percent and "%" not in cells[0] and 0 < np.nanmax(numbers, initial=0) <= 1:
            is_percent = _stays_percent(table, wanted.kind, heading, numbers)
        with np.errstate(over="ignore"):
            numbers, (low, high) = _in_si(wanted.kind, numbers, unit, is_percent, where)
        low = low if wanted.least is None else wanted.least
        gaps = [wanted.may_be_blank and values.is_missing(cell) for cell in cells]
        if (bad := np.flatnonzero(~((low <= numbers) & (numbers <= high) | gaps))).size:
            raise InputError(
                f"{table.path}, line {lines[bad[0]]}: {cells[bad[0]][:40]!r} cannot be a value "
                f"of {heading!r}. Correct it, or the heading's unit."
            )
        columns[quantity] = numbers
    # One quantity may be measured less often than another, but a check-up without any is lost.
    measured = [name for name in found if known[name].kind in _MEASURES]
    if measured and (empty := np.isnan([columns[name] for name in measured]).all(axis=0)).any():
        headings = " or ".join(repr(table.headings[found[name][0][0]]) for name in measured)
        report_left_out(table.path, lines[empty], f"no value of {headings}")
    return columns


def without_unit(heading: str) -> str:
    """A heading without its unit: `LLI [Ah]` and `LLI_mAh` are both `LLI`."""
    return re.sub(r"(?i)[ _](?:[mk]?ah|m?a|[mk]?wh)$", "", names.split_unit(heading)[0].strip())


def _warn_of_unused(table: TextTable, known: Mapping[str, Heading]) -> None:
    """Warn of a column that names a known quantity in an unknown unit, since it was meant to be read."""
    for heading in unused(table.headings, known):
        if len(name := without_unit(heading)) > 1 and find_columns([name], known):
            message = f"{table.path}: {heading!r} is not used, for its unit. Give shares in % and rates in C."
            warnings.warn(message, ModelWarning, stacklevel=3)


@lru_cache(maxsize=4)
def _small_sheets(path: Path, _content: bytes) -> list[Sheet]:
    """A file's sheets, cached: it is asked several times what it holds, and unpacking can take seconds."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return open_sheets(path, MAX_BYTES)


def _recognises(known: Mapping[str, Heading], fields: list[str]) -> bool:
    """Whether the headings name three known columns of numbers, or two in a table that has no more."""
    return len(find_columns(fields, known).keys() - {"cell", "condition", "session"}) >= min(
        3, len(known) - 2
    )


def _stays_percent(table: TextTable, kind: str, heading: str, numbers: np.ndarray) -> bool:
    """Whether a column of percentages that never passes 1 is read as such: a spreadsheet keeps 50% as 0.5."""
    is_fraction = kind == "soc" and (table.sheet.typed or bool(np.any(numbers % 1 > 0)))
    if is_fraction or (kind == "loss" and table.sheet.typed):
        verdict = (
            "so 0.5 is read as 50%" if is_fraction else "so if it is formatted as percentages, head it [1]"
        )
        warnings.warn(f"{table.path}: {heading!r} never passes 1, {verdict}.", ModelWarning, stacklevel=2)
    return not is_fraction


def _only_mark(table: TextTable, cells: list[str], lines: np.ndarray, heading: str) -> str:
    """The decimal mark, where no number of the table proves it."""
    with_comma = ["," in cell for cell in cells if not values.is_missing(cell)]
    if with_comma and all(with_comma) and table.separator != ",":
        return ","
    doubtful = None if table.separator == "," or table.sheet.typed else values.grouped_by_points(cells)
    if doubtful := next((cell for cell in cells if "," in cell and table.separator != ","), doubtful):
        raise InputError(
            f"{table.path}, line {lines[cells.index(doubtful)]}: the mark in {doubtful[:40]!r}, under "
            f"{heading!r}, could be for decimals or thousands. Save it without thousands separators."
        )
    return "."


def _numbers(cells: list[str], mark: str) -> np.ndarray:
    return values.parse_numbers([cell.rstrip("% ") for cell in cells], mark, None)[0]


def _c_rates(cells: list[str], mark: str) -> np.ndarray:
    """Parse C-rates written as 0.5, 0.5C or C/2; a discharge may have either sign."""
    fractions = np.array([cell.strip().lower().startswith("c/") for cell in cells])
    numbers = np.abs(_numbers([cell.lower().strip("c/ ") for cell in cells], mark))
    return np.divide(1, numbers, out=numbers, where=fractions & (numbers > 0))


def _in_si(
    kind: str, numbers: np.ndarray, unit: str | None, is_percent: bool, where: str
) -> tuple[np.ndarray, tuple[float, float]]:
    """The values, and the range in which they must lie."""
    if kind == "capacity":
        return numbers, (np.finfo(float).tiny, np.inf)
    if kind == "count":
        return numbers, (0.0, 1e7)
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
