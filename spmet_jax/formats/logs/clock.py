"""The log's clock: which column it is, and its unit."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.logs import stamps
from spmet_jax.formats.logs.columns import Column, Columns
from spmet_jax.formats.tables import names, values
from spmet_jax.units import DAY, HOUR

DATED = "date and time"

_UNIX_SECONDS = (5e8, 4e9)  # 1985 to 2096
_SPREADSHEET_DAYS = (3e4, 7e4)  # 1982 to 2091
_SPREADSHEET_ORIGIN = date(1899, 12, 30).toordinal()
_SHORTEST_SWEEP = 900.0  # s: a faster sweep of the voltage suggests that the time is not in seconds
_ROWS_THAT_SHOW_THE_UNIT = 2000

Rows = np.ndarray | range


class Clock(NamedTuple):
    column: Column
    unit: str
    seconds: np.ndarray  # NaN where a row has no time
    resolution: float  # s, of its last digit
    first_days: tuple[int, ...] = ()  # for local times, the ordinals of the day from which they could count


def read_clock(columns: Columns, candidates: list[Column], voltage: np.ndarray | None) -> Clock:
    """The best-named column that runs through the whole log; failing that, the best-named one."""
    best = _read(columns, candidates[0], voltage)
    if runs_on(best.seconds) or columns.options.stamps == "duration":
        return best
    for column in candidates[1:]:
        try:
            other = _read(columns, column, voltage)
        except InputError:
            continue
        if other.resolution < DAY and runs_on(other.seconds):
            columns.note(f"{best.column.heading!r} does not run through the log, so it is not the clock.")
            return other
    return best


def newest_first(seconds: np.ndarray) -> bool:
    return bool(np.all(np.diff(seconds) <= 0) and seconds[0] > seconds[-1])


def runs_on(seconds: np.ndarray) -> bool:
    time = seconds[np.isfinite(seconds)]
    if len(time) < max(2, len(seconds) / 2):
        return False
    return newest_first(time) or bool(time[-1] > time[0] and np.all(np.diff(without_strays(time)[0]) >= 0))


def without_strays(time: np.ndarray) -> tuple[np.ndarray, int]:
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


def dates_beside(columns: Columns, clock: Column, rows: np.ndarray) -> Clock | None:
    """The clock that another column, of dates, gives at these rows."""
    for other in columns.named("time"):
        if other.position != clock.position and other.rank != names.STEP_RANK:
            cells = _cells(columns, other, rows)
            # Unix time shows its unit by its size, whatever its label.
            unlabelled = other._replace(unit=None) if other.unit in names.UNITS["time"] else other
            try:
                dated = _read_dates(columns, unlabelled, cells) or _with_dates(columns, other, rows)
            except InputError:
                continue
            if dated and dated.resolution < DAY:
                return dated
    return None


def other_clocks(columns: Columns, clock: Clock, wanted: Callable[[Column], bool]) -> Iterator[Clock]:
    """The wanted columns of times that can be read. One without a unit has the clock's."""
    for other in filter(wanted, columns.named("time")):
        if other.position != clock.column.position:
            unit = other.unit or (clock.unit if clock.unit in names.UNITS["time"] else "s")
            with suppress(InputError):
                yield _as_written(columns, other._replace(unit=unit), None)


def _read(columns: Columns, column: Column, voltage: np.ndarray | None) -> Clock:
    clock = _as_written(columns, column, voltage)
    if clock.unit not in names.UNITS["time"] or column.unit is None:
        return clock
    judged = _unit_by_dates(columns, column, clock.seconds / names.UNITS["time"][clock.unit][0])
    if judged is None or judged[0] == clock.unit:
        return clock
    unit, by = judged
    if "time" in columns.options.units:
        columns.warn(f"{column.heading!r} is read in {clock.unit}, as asked, but {by!r} shows it in {unit}.")
        return clock
    columns.warn(
        f"{column.heading!r} is read in {unit}, not {clock.unit}, as {by!r} shows. "
        f"To keep its label, use --unit time={clock.unit}."
    )
    factor = names.UNITS["time"][unit][0] / names.UNITS["time"][clock.unit][0]
    return Clock(column, unit, clock.seconds * factor, clock.resolution * factor)


def _as_written(columns: Columns, column: Column, voltage: np.ndarray | None) -> Clock:
    cells = columns.table.column(column.position)
    if dated := _read_dates(columns, column, cells):
        return dated
    if any(map(stamps.is_duration, cells[:5])):
        seconds, certain = stamps.parse_durations(cells)
        if dated := _with_dates(columns, column, range(len(cells))):
            return dated
        if certain:
            return Clock(column, "h:min:s", seconds, stamps.resolution(cells))
        numbers, unit, last_place = seconds / HOUR, column.unit, 1 / 60
        if unit not in ("h", "min"):
            raise columns.error(
                f"{columns.quote(column, 1 % len(cells))}, which could be hours and minutes or minutes and "
                "seconds. Name the first field with --unit time=h or --unit time=min."
            )
    else:
        (numbers, unit), last_place = columns.numbers(column, "time"), values.last_place(cells)
    if unit not in names.UNITS["time"]:
        unit = _infer_unit(columns, column._replace(unit=unit), numbers, voltage)
    scale = names.UNITS["time"][unit][0]
    return Clock(column, unit, numbers * scale, last_place * scale)


def _read_dates(columns: Columns, column: Column, cells: Sequence[str]) -> Clock | None:
    if any(map(stamps.is_stamp, cells[:5])):
        return _stamped(columns, column, column, cells)
    if column.rank != names.DATE_RANK or column.unit in names.UNITS["time"]:
        return None
    numbers, _ = values.parse_numbers(cells, values.decimal_mark(cells[:50]) or ".", None)
    if not (first := numbers[np.isfinite(numbers)][:1]).size:
        return None
    for unit, scale in [("Unix time", 1.0), ("Unix time, ms", 1e-3)]:
        if _UNIX_SECONDS[0] < first[0] * scale < _UNIX_SECONDS[1]:
            seconds = np.round((numbers - first[0]) * scale, 3)
            return Clock(column, unit, seconds, scale * values.last_place(cells))
    if _SPREADSHEET_DAYS[0] < first[0] < _SPREADSHEET_DAYS[1] and "dat" in column.heading.lower():
        day, resolution = int(first[0]), DAY * values.last_place(cells)
        seconds = np.round((numbers - day) * DAY, 3)
        return Clock(column, "spreadsheet date", seconds, resolution, (_SPREADSHEET_ORIGIN + day,))
    return None


def _with_dates(columns: Columns, column: Column, rows: Rows) -> Clock | None:
    """A time of day, joined to the date in another column."""
    if column.rank != 1 or column.unit in ("h", "min"):
        return None
    if not any(map(stamps.is_duration, _cells(columns, column, rows[:5]))):
        return None
    for other in columns.named("time"):
        if other.rank == names.DATE_RANK and stamps.are_days(_cells(columns, other, rows[:50])):
            days, times = map(stamps.day_of, _cells(columns, other, rows)), _cells(columns, column, rows)
            cells = [f"{day} {time.strip()}" for day, time in zip(days, times, strict=True)]
            return _stamped(columns, column, other, cells)
    return None


def _cells(columns: Columns, column: Column, rows: Rows) -> list[str]:
    cells = columns.table.column(column.position)
    return list(cells) if isinstance(rows, range) and len(rows) == len(cells) else [cells[at] for at in rows]


def _stamped(columns: Columns, column: Column, of_days: Column, cells: Sequence[str]) -> Clock:
    read = stamps.parse_stamps(cells, column.unit if column.unit in stamps.DATE_ORDERS else None)
    if read is None:
        raise columns.error(
            f"{columns.quote(of_days, 0)}, where the day or the month could come first. "
            "Say which with --unit time=dmy or --unit time=mdy."
        )
    return Clock(column, DATED, read.seconds, stamps.resolution(cells), read.first_days)


def _unit_by_dates(columns: Columns, column: Column, numbers: np.ndarray) -> tuple[str, str] | None:
    """The unit that a column of dates gives to these numbers, and that column's heading."""
    rows = np.arange(0, len(numbers), max(1, len(numbers) // _ROWS_THAT_SHOW_THE_UNIT))
    if (dated := dates_beside(columns, column, rows) or _time_of_day(columns, column, rows)) is None:
        return None
    steps, true_steps = np.diff(numbers[rows]), np.diff(dated.seconds)
    usable = (steps > 0) & (true_steps >= 0)
    if true_steps[usable].sum() < 3 * max(dated.resolution, 1.0):
        return None
    steps, true_steps = steps[usable], true_steps[usable]
    # The median passes over pauses, but needs dates that are finer than the rows.
    resolved = np.median(true_steps) >= 2 * dated.resolution
    ratio = np.median(true_steps / steps) if resolved else true_steps.sum() / steps.sum()
    fitting = (unit for unit, (scale, _) in names.UNITS["time"].items() if 0.6 < ratio / scale < 1.7)
    return next(((unit, dated.column.heading) for unit in fitting), None)


def _time_of_day(columns: Columns, clock: Column, rows: np.ndarray) -> Clock | None:
    """The clock that another column, of hours, minutes and seconds, gives at these rows."""
    for other in columns.named("time"):
        if other.position != clock.position and other.rank != names.STEP_RANK:
            seconds, certain = stamps.parse_durations(cells := _cells(columns, other, rows))
            if certain:
                return Clock(other, "h:min:s", seconds, stamps.resolution(cells))
    return None


def _infer_unit(columns: Columns, column: Column, numbers: np.ndarray, voltage: np.ndarray | None) -> str:
    """Infer the clock's unit from a column of dates, or take seconds unless the log speaks against it."""
    if not np.isfinite(numbers).any():
        return "s"  # the reader names the first bad cell
    if judged := _unit_by_dates(columns, column, numbers):
        columns.note(f"{column.heading!r} is in {judged[0]}, judged by {judged[1]!r}.")
        return judged[0]
    if column.unit is not None:
        raise columns.unit_error(column, "time", "has a unit that is not known")
    span = np.nanmax(numbers) - np.nanmin(numbers)
    if voltage is not None and np.nanmax(voltage) - np.nanmin(voltage) > 0.5 and span < _SHORTEST_SWEEP:
        raise columns.unit_error(column, "time", f"has no unit, and {span:g} s is too short for this log")
    columns.warn(f"{column.heading!r} has no unit and is read as seconds. If not, use --unit time=min|h|ms.")
    return "s"
