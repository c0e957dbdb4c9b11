"""From a file to a `Log`."""

import os
from pathlib import Path

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.logs import measurements, timeline
from spmet_jax.formats.logs.clock import Clock, newest_first, read_clock
from spmet_jax.formats.logs.columns import Column, Columns
from spmet_jax.formats.logs.counter import counter_columns, read_counter
from spmet_jax.formats.logs.flows import as_rows
from spmet_jax.formats.logs.intervals import find_flows
from spmet_jax.formats.logs.measurements import MeasuredColumn
from spmet_jax.formats.logs.options import DEMANDS, MEASURED, LogOptions
from spmet_jax.formats.logs.rows import data_rows
from spmet_jax.formats.logs.sign import signed_current
from spmet_jax.formats.logs.step_table import step_durations
from spmet_jax.formats.tables import SEPARATORS, names, open_table
from spmet_jax.measured.log import Demand, Log, Source

MAX_DURATION = 1e9  # s, about 30 years


def read_log(path: str | os.PathLike[str], options: LogOptions | None = None) -> Log:
    """Read a cycler's export, a current profile or a plan. Only time and current are required.

    Args:
        path: A table as text, or in a workbook, an archive or a cycler's binary file. It may span 30 years.
        options: A `LogOptions`, for what the file leaves open.

    Returns:
        A `Log` in SI units, in which positive current charges.

    Raises:
        InputError: If the file is ambiguous, or is a profile in watts or C-rates.

    Warns:
        ModelWarning: Of what had to be assumed.

    Example:
        >>> from pathlib import Path
        >>> from spmet_jax.formats.logs import LogOptions
        >>> _ = Path("profile.csv").write_text("Time [min],Current [A]\\n0,5\\n30,0\\n60,0\\n")
        >>> sj.read_log("profile.csv", LogOptions(positive="charge")).time.tolist()
        [0.0, 1800.0, 3600.0]
    """
    found = read_profile(path, options)
    if isinstance(found, Demand):
        raise InputError(
            f"{path} is a profile in {found.unit}, whose current depends on the cell. "
            "`spmet simulate --out FILE` runs it and writes the amperes."
        )
    return found


def read_profile(path: str | os.PathLike[str], options: LogOptions | None = None) -> Log | Demand:
    """`read_log`, which also takes a profile in watts or in C."""
    chosen = options or LogOptions()

    def names_it(quantity: str, field: str) -> bool:
        return (
            bool(names.match(quantity, field)) or field.lower() == chosen.columns.get(quantity, "\n").lower()
        )

    def recognises(fields: list[str]) -> bool:
        has_time = any(names_it("time", field) for field in fields)
        return has_time and any(names_it(quantity, field) for quantity in DEMANDS for field in fields)

    # Values that overflow or divide by zero are found and named as they are used.
    with np.errstate(all="ignore"):
        return _read(Columns(open_table(Path(path), recognises, chosen.sheet), chosen))


def _read(columns: Columns) -> Log | Demand:
    table = columns.table
    if table.sheet.name:
        columns.note(f"The table is {table.sheet.name!r}.")
    if table.other_sheets:
        columns.note(f"Not read: {', '.join(repr(name[:60]) for name in table.other_sheets[:12])}.")
    if not table.sheet.typed:
        columns.note(f"Columns are separated by {SEPARATORS[table.separator]}.")
    drive, candidates = _choose_columns(columns)
    best = {found[0].position for found in candidates.values() if found}
    extra = [
        Column(position, heading, 0, None)
        for position, heading in enumerate(table.headings)
        if " / " in heading and position not in best
    ]
    checks = [*columns.named("time"), *measurements.counter_electrodes(columns)]
    checks += [column for offered in counter_columns(columns) for column in offered]
    table.load([*best, *(column.position for column in extra + checks), *columns.positions(names.STATE)])

    read = (
        (name, measurements.read_quantity(columns, name, candidates[name])) for name in (drive, *MEASURED)
    )
    found = {name: measurement for name, measurement in read if measurement is not None}
    measurements.check_ambient(columns, found)
    voltage = found["voltage"].values if "voltage" in found else None
    clock = read_clock(columns, candidates["time"], voltage)
    used = {"time": clock.column} | {name: each.column for name, each in found.items()}
    rows = data_rows(columns, [(clock.column, clock.seconds), found[drive][:2]], used)
    sources = {"time": Source(clock.column.heading, clock.unit)} | {
        name: each.source for name, each in found.items()
    }
    demand = found.pop(drive)
    if drive == "power" and voltage is not None and np.all(voltage[rows] > 0):
        columns.note(f"The current is {demand.column.heading!r} over the voltage.")
        drive, demand = "current", demand._replace(values=demand.values / voltage)
        sources["current"] = sources.pop("power")

    if durations := step_durations(columns, clock, rows, demand.values[rows]):
        sources["time"] = Source(durations.column.heading, durations.unit)
        time, current, places = _steps(columns, durations, rows, demand, voltage)
    else:
        if newest_first(clock.seconds[rows]):
            columns.note("The newest row comes first, so the rows are read from the bottom up.")
            rows = rows[::-1]
        time, current, places = _samples(columns, clock, rows, demand, voltage, is_current=drive == "current")

    def placed(series: np.ndarray) -> np.ndarray:
        whole = np.full(len(time), np.nan)
        whole[places] = series[rows]
        return whole

    measured = {name: placed(each.values) for name, each in found.items()}
    others = {column.heading: placed(columns.optional_numbers(column, None)[0]) for column in extra}
    seen = {column.position for column in (*used.values(), *extra, *checks)} | {
        *columns.positions(names.STATE)
    }
    measurements.report_unused(columns, found, seen)
    log = Log(
        table.path,
        time,
        current + 0.0,
        **{name: series for name, series in measured.items() if np.isfinite(series).any()},
        extra={heading: series for heading, series in others.items() if np.isfinite(series).any()},
        sources=sources,
        notes=tuple(columns.notes),
        added_rows=len(time) - len(rows),
    )
    return log if drive == "current" else Demand(log, "W" if drive == "power" else "C")


def _choose_columns(columns: Columns) -> tuple[str, dict[str, list[Column]]]:
    """What drives the cell, and the columns that could hold each quantity."""
    candidates = {quantity: columns.candidates(quantity) for quantity in ("time", *MEASURED)}
    preferred = sorted(DEMANDS, key=lambda quantity: quantity not in columns.options.columns)
    drive = next((quantity for quantity in preferred if columns.candidates(quantity)), None)
    if drive is None:
        raise columns.missing("current")
    candidates[drive] = columns.candidates(drive)
    taken = {candidates["time"][0].position, *(column.position for column in candidates["ambient"][:1])}
    candidates["temperature"] = [one for one in candidates["temperature"] if one.position not in taken]
    return drive, candidates


def _samples(
    columns: Columns,
    clock: Clock,
    rows: np.ndarray,
    demand: MeasuredColumn,
    voltage: np.ndarray | None,
    is_current: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    current, voltage = demand.values[rows], None if voltage is None else voltage[rows]
    _check_span(columns, clock, np.ptp(clock.seconds[rows]))
    time = timeline.elapsed(columns, clock, rows, current)
    pauses = timeline.unclocked_pauses(columns, clock, rows, time)
    _check_span(columns, clock, time[-1] + pauses.sum())
    counter = read_counter(columns, clock, rows, time, current) if is_current else None
    current = signed_current(columns, demand.column, rows, time, current, voltage, counter)
    flows = find_flows(columns, clock, rows, time, current, counter, is_measured=voltage is not None)
    return as_rows(time + np.r_[0.0, np.cumsum(pauses)], current, flows)


def _steps(
    columns: Columns, clock: Clock, rows: np.ndarray, demand: MeasuredColumn, voltage: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Expand a step table into rows. What it measured is taken as of each step's end."""
    durations, currents = clock.seconds[rows], demand.values[rows]
    if durations.min() < 0 or not durations.any():
        raise columns.error(
            f"{columns.quote(clock.column, rows[np.argmin(durations)])}, which is no duration."
        )
    ends = np.cumsum(durations)
    _check_span(columns, clock, ends[-1])
    voltage = None if voltage is None else voltage[rows]
    currents = signed_current(columns, demand.column, rows, ends, currents, voltage, None)
    time = np.column_stack([np.r_[0.0, ends[:-1]], ends]).ravel()
    return time, np.repeat(currents, 2), 2 * np.arange(len(rows)) + 1


def _check_span(columns: Columns, clock: Clock, seconds: float) -> None:
    if not seconds <= MAX_DURATION:
        raise columns.unit_error(clock.column, "time", "spans more than the limit of 30 years")
