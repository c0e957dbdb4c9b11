"""The log's clock: which column it is, its unit, and what to do where it steps backwards."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.logs import names, stamps
from spmet_jax.formats.logs.columns import Column, Columns
from spmet_jax.units import DAY

_HOUR = 3600.0
_UNIX_SECONDS = (5e8, 4e9)  # 1985 to 2096
_SPREADSHEET_DAYS = (3e4, 7e4)  # 1982 to 2091
_SHORTEST_SWEEP = 900.0  # s: a faster sweep of the voltage suggests that the time is not in seconds


class Clock(NamedTuple):
    column: Column
    unit: str
    seconds: np.ndarray  # NaN where a row has no time


def read_clock(columns: Columns, candidates: list[Column], voltage: np.ndarray | None) -> Clock:
    """The best-named column that runs through the whole log; failing that, the best-named one."""
    best = _read(columns, candidates[0], voltage)
    if _runs_on(best.seconds):
        return best
    for column in candidates[1:]:
        try:
            other = _read(columns, column, voltage)
        except InputError:
            continue
        if _runs_on(other.seconds):
            columns.note(f"{best.column.heading!r} does not run through the log, so it is not the clock.")
            return other
    return best


def newest_first(seconds: np.ndarray) -> bool:
    return bool(np.all(np.diff(seconds) <= 0) and seconds[0] > seconds[-1])


def repair(columns: Columns, clock: Clock, rows: np.ndarray) -> np.ndarray:
    """Seconds from zero at `rows`, never decreasing."""
    time, strays = _without_strays(clock.seconds[rows])
    name = repr(clock.column.heading)
    if strays:
        columns.note(f"{name} steps back for a single row {strays} times; each takes the time before it.")
    steps = np.diff(time)
    longest = steps.max(initial=0.0)
    causes = set()
    for at in np.flatnonzero(steps < 0):
        if clock.unit == "h:min:s" and time.max() < DAY and steps[at] + DAY <= 2 * longest:
            steps[at] += DAY
            causes.add(f"{name} is a time of day that passes midnight.")
        elif clock.unit == "date and time" and 0 <= steps[at] + _HOUR <= min(2 * longest, _HOUR / 4):
            steps[at] += _HOUR
            causes.add(f"{name} goes back an hour, which is taken as the end of summer time.")
        elif clock.unit != "date and time" and 0 <= time[at + 1] <= min(1.01 * longest, -steps[at]):
            steps[at] = time[at + 1]
            causes.add(f"{name} restarts from zero; its parts are joined without a pause.")
        else:
            raise columns.error(
                f"time runs backwards: {columns.quote(clock.column, rows[at + 1])}. Sort the rows, split "
                "the file there, or choose another clock with --column time=NAME."
            )
    for cause in sorted(causes):
        columns.warn(cause)
    time = np.concatenate([[0.0], np.cumsum(steps)]) if causes else time - time[0]
    if time[-1] <= 0:
        raise columns.error(f"{name} never advances. Choose another clock with --column time=NAME.")
    return time


def _without_strays(time: np.ndarray) -> tuple[np.ndarray, int]:
    """Raise each row that is behind the one before it, if the next has caught up or the lag is jitter."""
    behind = np.flatnonzero(np.diff(time) < 0) + 1
    if not behind.size:
        return time, 0
    time = time.copy()
    jitter = min(1.0, 0.5 * float(np.median(np.abs(np.diff(time)))))
    count = 0
    for row in behind:
        resumes = row + 1 < len(time) and time[row + 1] >= time[row - 1]
        # A row that belongs between earlier ones is out of order, not wrongly stamped.
        if time[row - 1] - time[row] <= jitter or (resumes and time[row] <= time[0]):
            time[row] = time[row - 1]
            count += 1
    return time, count


def _runs_on(seconds: np.ndarray) -> bool:
    time = seconds[np.isfinite(seconds)]
    if len(time) < max(2, len(seconds) / 2):
        return False
    return newest_first(time) or bool(time[-1] > time[0] and np.all(np.diff(_without_strays(time)[0]) >= 0))


def _read(columns: Columns, column: Column, voltage: np.ndarray | None) -> Clock:
    if dated := _read_dates(columns, column):
        return dated
    cells = columns.table.column(column.position)
    if any(map(stamps.is_duration, cells[:5])):
        seconds, certain = stamps.parse_durations(cells)
        if certain:
            return _with_dates(columns, column) or Clock(column, "h:min:s", seconds)
        values, unit = seconds / _HOUR, column.unit
        if unit not in ("h", "min"):
            raise columns.error(
                f"{columns.quote(column, 1 % len(cells))}, which could be hours and minutes or minutes and "
                "seconds. Name the first field with --unit time=h or --unit time=min."
            )
    else:
        values, unit = columns.numbers(column, "time")
    if unit not in names.UNITS["time"]:
        unit = _infer_unit(columns, column._replace(unit=unit), values, voltage)
    return Clock(column, unit, values * names.UNITS["time"][unit][0])


def _read_dates(columns: Columns, column: Column) -> Clock | None:
    cells = columns.table.column(column.position)
    if any(map(stamps.is_stamp, cells[:5])):
        return Clock(column, "date and time", _stamp_seconds(columns, column, cells))
    if column.rank != names.DATE_RANK or column.unit in names.UNITS["time"]:
        return None
    values, _ = columns.numbers(column, None)
    first = values[np.isfinite(values)][:1]
    for (low, high), per_unit, seconds, unit in [
        (_UNIX_SECONDS, 1, 1.0, "Unix time"),
        (_UNIX_SECONDS, 1e3, 1e-3, "Unix time, ms"),
        (_SPREADSHEET_DAYS, 1, DAY, "spreadsheet date"),
    ]:
        named_for_it = unit != "spreadsheet date" or "dat" in column.heading.lower()
        if first.size and low < first[0] / per_unit < high and named_for_it:
            return Clock(column, unit, np.round((values - first[0]) * seconds, 3))
    return None


def _with_dates(columns: Columns, column: Column) -> Clock | None:
    """A time of day, joined to the date in another column."""
    if column.rank != 1:
        return None
    for other in columns.named("time"):
        days = columns.table.column(other.position) if other.rank == names.DATE_RANK else [""]
        if stamps.is_stamp(days[0]) and ":" not in days[0]:
            times = columns.table.column(column.position)
            cells = [f"{day.strip()} {time.strip()}" for day, time in zip(days, times, strict=True)]
            return Clock(
                column, "date and time", _stamp_seconds(columns, other._replace(unit=column.unit), cells)
            )
    return None


def _stamp_seconds(columns: Columns, column: Column, cells: Sequence[str]) -> np.ndarray:
    seconds = stamps.parse_stamps(cells, column.unit if column.unit in stamps.DATE_ORDERS else None)
    if seconds is None:
        raise columns.error(
            f"{columns.quote(column, 0)}, where the day or the month could come first. "
            "Say which with --unit time=dmy or --unit time=mdy."
        )
    return seconds


def _infer_unit(columns: Columns, column: Column, values: np.ndarray, voltage: np.ndarray | None) -> str:
    """From a column of dates, if there is one. Otherwise seconds, unless the log speaks against it."""
    if not np.isfinite(values).any():
        return "s"  # the reader names the first bad cell
    for other in columns.named("time"):
        try:
            dated = other.position != column.position and _read_dates(columns, other)
        except InputError:
            continue
        if not dated:
            continue
        steps, true_steps = np.diff(values), np.diff(dated.seconds)
        usable = (steps > 0) & (true_steps >= 0)
        if true_steps[usable].sum() >= 10:
            ratio = true_steps[usable].sum() / steps[usable].sum()
            for unit, (scale, _) in names.UNITS["time"].items():
                if 0.6 < ratio / scale < 1.7:
                    columns.note(f"{column.heading!r} is in {unit}, judged by {other.heading!r}.")
                    return unit
    if column.unit is not None:
        raise columns.unit_error(column, "time", "has a unit that is not known")
    span = np.nanmax(values) - np.nanmin(values)
    if voltage is not None and np.nanmax(voltage) - np.nanmin(voltage) > 0.5 and span < _SHORTEST_SWEEP:
        raise columns.unit_error(column, "time", f"has no unit, and {span:g} s is too short for this log")
    columns.warn(f"{column.heading!r} has no unit and is read as seconds. If not, use --unit time=min|h|ms.")
    return "s"
