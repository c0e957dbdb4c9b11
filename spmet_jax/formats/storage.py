"""Tables of storage tests: what cells kept at one SOC and temperature had left at each check-up."""

import os
import re
from pathlib import Path

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.logs import names, values
from spmet_jax.formats.logs.options import LogOptions
from spmet_jax.formats.logs.table import Table
from spmet_jax.formats.text import MEGABYTE
from spmet_jax.measured.storage import QUANTITIES, StorageSeries
from spmet_jax.quantities import SECONDS, TEMPERATURE_RANGE

MAX_BYTES = 5 * MEGABYTE
MAX_SERIES = 1000
MAX_CHECK_UPS = 1000
MAX_YEARS = 50

_TIME_UNIT = "(seconds?|hours?|hrs?|days?|weeks?|months?|years?|yrs?|[shd])"
_TEMPERATURE_UNIT = "(?:([ckf])(?:elsius|elvin|ahrenheit)?)?"
_SHARE = "(?:pct|percent|fraction|1)?"
# On squeezed headings. A group is the unit.
_HEADINGS = {
    "temperature": f"(?:storage|ambient)?(?:temperature|temp|t)(?:in)?(?:deg|o)?{_TEMPERATURE_UNIT}",
    "soc": f"(?:storage)?(?:soc|stateofcharge){_SHARE}",
    "time": f"(?:(?:storage|elapsed)?(?:time|age|duration)(?:in)?)?{_TIME_UNIT}|(?:storage)?time",
    "capacity": f"(?:mean|relative|discharge)?(?:capacity(?:retention)?|soh)(?:mean)?(?:m?ah|{_SHARE})",
    "anode_material": f"(?:mean)?(?:anode)?(?:lam(?:ne|n|anode)?|materialloss)(?:mean)?{_SHARE}",
    "cell": "(?:cell|sample)(?:id|no|number|name)?|id|serial",
}
_PLAUSIBLE_LOSS = (-0.2, 1.0)
_CONDITIONS = ("temperature", "soc", "time")


def is_storage(path: str | os.PathLike[str]) -> bool:
    """Whether a file is such a table, and not a log. A pipe or a large file is left unread."""
    if not Path(path).is_file() or Path(path).stat().st_size > MAX_BYTES:
        return False
    try:
        headings = Table(Path(path), LogOptions()).headings
    except InputError:
        return False
    is_log = any(names.match(name, heading) for heading in headings for name in ("current", "voltage"))
    return not is_log and len(_find_columns(headings).keys() - {"time", "cell"}) >= 2


def read_storage(path: str | os.PathLike[str]) -> list[StorageSeries]:
    """Columns of temperature, SOC and time, with capacity, the anode's loss of material (LAM), or both.

    Capacity is taken relative to the row at time 0: each cell's own, if a column names the cells. Rows of the
    same condition and time are then averaged.
    """
    table = Table(Path(path), LogOptions(), MAX_BYTES)
    found = _find_columns(table.headings)
    measured = [quantity for quantity in QUANTITIES if quantity in found]
    if missing := [name for name in _CONDITIONS if name not in found] + ["capacity or LAM"] * (not measured):
        raise InputError(
            f"{path} has no column for {missing[0]}. Head a storage table like this: "
            "Temperature [°C], SOC [%], Time [days], Capacity [Ah], LAM [%]."
        )
    named = found.pop("cell", None)
    columns = _read_columns(table, found)
    cells = np.array(
        [name.strip() for name in table.column(named[0][0])] if named else [""] * len(columns["soc"])
    )
    conditions = np.column_stack([columns["temperature"], columns["soc"]])
    if len(distinct := np.unique(conditions, axis=0)) > MAX_SERIES:
        raise InputError(
            f"{path} has more than {MAX_SERIES:,} storage conditions. Give each test's nominal temperature "
            "and SOC, the same in all its rows."
        )
    series = []
    for quantity in measured:
        for temperature, soc in distinct.tolist():
            rows = (conditions == (temperature, soc)).all(axis=1) & np.isfinite(columns[quantity])
            if (columns["time"][rows] > 0).any():
                raw = StorageSeries(
                    quantity, temperature, soc, columns["time"][rows], columns[quantity][rows]
                )
                series.append(_as_losses(raw, cells[rows], path))
    if not series:
        raise InputError(f"{path} has no check-up after time 0, so it shows no ageing.")
    return series


def _find_columns(headings: list[str]) -> dict[str, list[tuple[int, str | None]]]:
    """For each quantity, the position and the unit of every column that names it."""
    found: dict[str, list[tuple[int, str | None]]] = {}
    for position, heading in enumerate(headings):
        for quantity, pattern in _HEADINGS.items():
            if match := re.fullmatch(pattern, names.squeeze(heading)):
                found.setdefault(quantity, []).append((position, match[1] if match.re.groups else None))
    return found


def _read_columns(table: Table, found: dict[str, list[tuple[int, str | None]]]) -> dict[str, np.ndarray]:
    """In kelvin, seconds and fractions; capacity in its own unit."""
    table.load([candidates[0][0] for candidates in found.values()])
    every_cell = (cell for candidates in found.values() for cell in table.column(candidates[0][0]))
    mark, columns = values.decimal_mark(every_cell) or ".", {}
    for quantity, ((position, unit), *others) in found.items():
        heading, cells = table.headings[position], table.column(position)
        if others:
            raise InputError(
                f"{table.path}: both {heading!r} and {table.headings[others[0][0]]!r} could be the "
                f"{quantity}. Rename one."
            )
        numbers = values.parse_numbers([cell.rstrip("% ") for cell in cells], mark, None)[0]
        is_percent = re.search("%|pct|percent", heading + cells[0], re.IGNORECASE) is not None
        is_bare = not (is_percent or names.squeeze(heading).endswith(("1", "fraction")))
        if quantity == "anode_material" and is_bare and not np.any(numbers > 1):
            raise InputError(
                f"{table.path}: {heading!r} could be a percentage or a fraction. Add [%] or [1]."
            )
        numbers, (low, high) = _in_si(quantity, numbers, unit, is_percent, f"{table.path}: {heading!r}")
        gaps = [quantity in QUANTITIES and values.is_missing(cell) for cell in cells]
        if (bad := np.flatnonzero(~((low <= numbers) & (numbers <= high) | gaps))).size:
            raise InputError(
                f"{table.path}, line {table.line_numbers[bad[0]]}: {cells[bad[0]][:40]!r} cannot be a value "
                f"of {heading!r}. Correct it, or the heading's unit."
            )
        columns[quantity] = numbers
    return columns


def _in_si(
    quantity: str, numbers: np.ndarray, unit: str | None, is_percent: bool, where: str
) -> tuple[np.ndarray, tuple[float, float]]:
    """The values, and the range in which they must lie."""
    if quantity == "capacity":
        return numbers, (np.finfo(float).tiny, np.inf)
    if quantity in ("soc", "anode_material"):
        fractions = numbers / 100 if is_percent or np.any(numbers > 1) else numbers
        return fractions, (0.0, 1.0) if quantity == "soc" else _PLAUSIBLE_LOSS
    if unit is None:
        raise InputError(f"{where} has no unit. Add it, as in Temperature [°C] or Time [days].")
    if quantity == "time":
        return numbers * SECONDS[unit], (0.0, MAX_YEARS * SECONDS["y"])
    scale, offset = names.UNITS["temperature"][{"c": "°C", "k": "K", "f": "°F"}[unit]]
    return scale * numbers + offset, TEMPERATURE_RANGE


def _as_losses(raw: StorageSeries, cells: np.ndarray, path: str | os.PathLike[str]) -> StorageSeries:
    time, which = np.unique(raw.time, return_inverse=True)
    if max(len(time), len(set(cells))) > MAX_CHECK_UPS:
        raise InputError(f"{path} has more than {MAX_CHECK_UPS:,} check-ups at {raw.condition}. Thin them.")
    losses = raw.loss.copy()
    for cell in set(cells) if raw.quantity == "capacity" else ():
        own = cells == cell
        losses[own] = _fade(raw.time[own], raw.loss[own], f"{path} at {raw.condition}")
    loss = np.bincount(which, losses) / np.bincount(which)
    return StorageSeries(raw.quantity, raw.temperature, raw.soc, time[time > 0], loss[time > 0])


def _fade(time: np.ndarray, capacity: np.ndarray, where: str) -> np.ndarray:
    if not (first := capacity[time == 0]).size:
        raise InputError(f"{where} has no capacity at time 0. Add that row.")
    if first.size > 1 and np.ptp(np.unique(time, return_counts=True)[1]):
        raise InputError(
            f"{where} has several cells, and not all at every check-up. Name them in a column, Cell."
        )
    fade = 1 - capacity / first.mean()
    if fade.min() < _PLAUSIBLE_LOSS[0]:
        raise InputError(
            f"{where} has a capacity of {capacity.max():g} after {first.mean():g}. Check its unit."
        )
    return fade
