"""From a file to a `Log`."""

import os
from pathlib import Path

import numpy as np

from spmet_jax.formats.logs import clock, names, values
from spmet_jax.formats.logs.columns import Column, Columns
from spmet_jax.formats.logs.options import QUANTITIES, LogOptions
from spmet_jax.formats.logs.sign import signed_current
from spmet_jax.formats.logs.table import SEPARATORS, Table
from spmet_jax.measured.log import Log, Source
from spmet_jax.quantities import TEMPERATURE_RANGE

MAX_CURRENT = 1e5  # A
MAX_DURATION = 1e9  # s, about 30 years

_MAX_CELL_VOLTAGE = 6.0  # V
_MAX_BARE_AMPERES = 300.0  # a larger number with no unit could well be milliamperes
_TOLERATED_BAD_ROWS = 0.01


def read_log(path: str | os.PathLike[str], options: LogOptions | None = None) -> Log:
    """Read a cycler's export, a current profile or a plan. Only time and current are required.

    Raises `InputError` where the file is ambiguous, and warns with `ModelWarning` of what it assumes.
    """
    options = options or LogOptions()
    table = Table(Path(path), options)
    columns = Columns(table, options)
    columns.note(f"Columns are separated by {SEPARATORS[table.separator]}.")
    candidates = {quantity: columns.candidates(quantity) for quantity in QUANTITIES}
    taken = {candidates["time"][0].position, *(column.position for column in candidates["ambient"][:1])}
    candidates["temperature"] = [one for one in candidates["temperature"] if one.position not in taken]
    used = [found[0].position for found in candidates.values() if found]
    extra = [
        Column(position, heading, 0, None)
        for position, heading in enumerate(table.headings)
        if " / " in heading and position not in used
    ]
    table.load(used + [column.position for column in extra])

    measured: dict[str, np.ndarray] = {}
    sources: dict[str, Source] = {}
    for quantity in QUANTITIES[1:]:
        if found := _read_quantity(columns, quantity, candidates[quantity]):
            measured[quantity], sources[quantity] = found
    time = clock.read_clock(columns, candidates["time"], measured.get("voltage"))
    sources = {"time": Source(time.column.heading, time.unit)} | sources

    required = [(time.column, time.seconds), (candidates["current"][0], measured["current"])]
    rows = _data_rows(columns, required, last_position=max(used))
    if clock.newest_first(time.seconds[rows]):
        columns.note("The newest row comes first, so the rows are read from the bottom up.")
        rows = rows[::-1]
    seconds = clock.repair(columns, time, rows)
    if not seconds[-1] <= MAX_DURATION:
        raise columns.unit_error(time.column, "time", "spans more than 30 years")
    measured = {quantity: series[rows] for quantity, series in measured.items()}
    current = signed_current(
        columns, candidates["current"][0], rows, seconds, measured.pop("current"), measured.get("voltage")
    )
    others = {column.heading: columns.numbers(column, None)[0][rows] for column in extra}
    others = {heading: series for heading, series in others.items() if np.isfinite(series).any()}
    return Log(
        Path(path),
        seconds,
        current + 0.0,
        **measured,
        extra=others,
        sources=sources,
        notes=tuple(columns.notes),
    )


def _read_quantity(
    columns: Columns, quantity: str, candidates: list[Column]
) -> tuple[np.ndarray, Source] | None:
    """The best column that holds values, in SI units."""
    for column in candidates:
        series, unit = _in_si(columns, quantity, column)
        if quantity != "current" and not _has_measurements(columns, quantity, column, series):
            continue
        rivals = [
            other for other in candidates if other.rank == column.rank and other.position > column.position
        ]
        if rivals and quantity in ("current", "voltage"):
            _refuse_if_different(columns, quantity, column, series, rivals)
        elif rivals:
            columns.note(
                f"The {quantity} could also be {', '.join(repr(other.heading) for other in rivals)}: "
                f"choose with --column {quantity}=NAME."
            )
        return series, Source(column.heading, unit)
    return None


def _in_si(columns: Columns, quantity: str, column: Column) -> tuple[np.ndarray, str]:
    numbers, unit = columns.numbers(column, quantity)
    sizes = np.abs(numbers[np.isfinite(numbers)])
    largest, typical = (sizes.max(), np.median(sizes)) if sizes.size else (0.0, 0.0)
    known = unit in names.UNITS[quantity]
    if quantity in ("temperature", "ambient") and not known:
        unit = "K" if typical > 200 else "°C"
        columns.note(f"{column.heading!r} is in {unit}, judged by its size.")
    elif unit is not None and not known:
        raise columns.unit_error(column, quantity, "has a unit that is not known")
    elif quantity == "voltage" and quantity not in columns.options.units:
        if unit != "mV" and 1000 < typical < 1000 * _MAX_CELL_VOLTAGE:
            unit = "mV"
            columns.note(f"{column.heading!r} is in mV, judged by its size.")
        elif unit is None and typical > _MAX_CELL_VOLTAGE:
            raise columns.unit_error(column, quantity, "has no unit, and is too high for one cell in volts")
    elif quantity == "current" and unit is None:
        if largest > _MAX_BARE_AMPERES:
            raise columns.unit_error(column, quantity, f"has no unit, and reaches {largest:g}")
        columns.warn(f"{column.heading!r} has no unit and is read as amperes. If not, use --unit current=mA.")
    unit = unit or next(iter(names.UNITS[quantity]))
    scale, offset = names.UNITS[quantity][unit]
    if quantity == "current" and largest * scale > MAX_CURRENT:
        row = int(np.nanargmax(np.abs(numbers)))
        raise columns.error(f"{columns.quote(column, row)}, which no cell carries. Correct it, or its unit.")
    return scale * numbers + offset, unit


def _has_measurements(columns: Columns, quantity: str, column: Column, series: np.ndarray) -> bool:
    """Blank out what a disconnected sensor reads, and say whether anything is left."""
    low, high = (-1e4, 1e4) if quantity == "voltage" else TEMPERATURE_RANGE
    series[(series < low) | (series > high)] = np.nan
    cells = columns.table.column(column.position)
    blank = np.flatnonzero(np.isnan(series))
    bad = [row for row in blank[:1000] if not values.is_missing(cells[row]) and cells[row] != column.heading]
    if bad:
        columns.warn(f"{columns.quote(column, bad[0])}, which is no {quantity}; such values are left out.")
    return len(blank) < len(series)


def _refuse_if_different(
    columns: Columns, quantity: str, column: Column, series: np.ndarray, rivals: list[Column]
) -> None:
    for other in rivals:
        difference = np.abs(_in_si(columns, quantity, other)[0] - series)
        if np.any(difference > 0.01 * np.abs(np.nan_to_num(series)).max()):
            raise columns.error(
                f"the {quantity} could be {column.heading!r} or {other.heading!r}. Choose with "
                f"--column {quantity}={column.position + 1} or --column {quantity}={other.position + 1}."
            )


def _data_rows(columns: Columns, required: list[tuple[Column, np.ndarray]], last_position: int) -> np.ndarray:
    """The rows with a time and a current. Lines of text are skipped; damaged rows only if they are rare."""
    table = columns.table
    has_time, has_current = (np.isfinite(series) for _, series in required)
    good = has_time & has_current
    damaged = has_time != has_current
    # A file that was copied while the test ran can end in the middle of a number.
    if has_time[-1] and table.last_row_width <= min(last_position + 1, table.usual_width - 1):
        columns.note(f"Line {table.line_numbers[-1]}, the last, is cut short and is left out.")
        good[-1] = damaged[-1] = False
    if has_time.any():
        damaged[np.flatnonzero(has_time)[-1] + 1 :] = False  # totals under the table
    if damaged.any():
        row = int(np.argmax(damaged))
        where = columns.quote(required[int(has_time[row])][0], row)
        if damaged.mean() > _TOLERATED_BAD_ROWS:
            raise columns.error(f"{where}, which is not a number. Correct it, or delete the row.")
        columns.warn(f"{where}; {damaged.sum()} row(s) without a time or a current are left out.")
    if (text := ~(has_time | damaged)).any():
        columns.note(f"{text.sum()} line(s) hold no data, the first being {table.line_numbers[text][0]}.")
    if good.sum() < 2:
        raise columns.error("a log needs at least two rows with a time and a current.")
    return np.flatnonzero(good)
