"""Tell a table of steps, each with its duration, from a log of samples."""

import re

import numpy as np

from spmet_jax.formats import bdf
from spmet_jax.formats.logs.clock import Clock, other_clocks
from spmet_jax.formats.logs.columns import Column, Columns
from spmet_jax.formats.tables import names

_DURATION = re.compile("(?<!total)(?<!test)(?:duration|dauer)|length|holdtime|timestep|^dt|^deltat")
_MOST_STEPS = 50  # a longer column that only rises is a clock
_NEW_STEP = 0.1  # of the largest current: a change that is neither noise nor a taper


def step_durations(columns: Columns, clock: Clock, rows: np.ndarray, current: np.ndarray) -> Clock | None:
    """The column that gives how long each row lasts, if this is a step table."""
    if columns.options.stamps is not None:
        return clock if columns.options.stamps == "duration" else None
    time, name = clock.seconds[rows], repr(clock.column.heading)
    numbers = [columns.table.column(at) for at in columns.positions(names.STEP_NUMBER)]
    row_a_step = any(len({each[row] for row in rows[:1000]}) == len(rows[:1000]) for each in numbers)
    is_short = len(rows) <= _MOST_STEPS
    changes = np.abs(np.diff(current)) > _NEW_STEP * np.abs(current).max()
    is_uneven = changes.mean() >= 0.5 or (changes.any() and np.ptp(np.diff(time)) > 1.0)
    may_be_steps = (row_a_step or (is_short and is_uneven)) and "time" not in columns.options.columns
    if may_be_steps and (beside := _durations_beside(columns, clock, rows)):
        return _noted(columns, beside)
    if time.min() <= 0 or clock.unit not in (*names.UNITS["time"], "h:min:s"):
        return None
    rising = np.mean(np.diff(time) > 0)
    if row_a_step or (_says_duration(clock.column) and not numbers):
        if rising < (1 if row_a_step else 0.8):
            return _noted(columns, clock)
        if is_short:
            raise columns.error(
                f"{name} could be a clock, or the durations of a step table. "
                "Say which with --assume stamps=start or --assume stamps=duration."
            )
    # A profile starts at 0, and ends with a row that only marks its end.
    starts_late = np.ptp(time) / len(rows) / 4 < time[0] <= np.ptp(time)
    if is_short and starts_late and changes.all() and rising == 1 and clock.column.heading != bdf.TIME:
        columns.warn(
            f"{name} starts at {time[0]:g} s and every row has a new current, as in a step table, but it is "
            "read as a clock. Say which with --assume stamps=start, end or duration."
        )
    return None


def _noted(columns: Columns, durations: Clock) -> Clock:
    columns.note(f"This is a step table: {durations.column.heading!r} is how long each row lasts.")
    return durations


def _durations_beside(columns: Columns, clock: Clock, rows: np.ndarray) -> Clock | None:
    """A column by which the clock advances, as it does where it gives each step's start or its end."""
    advances = np.diff(clock.seconds[rows])
    for other in other_clocks(columns, clock, _could_be_durations):
        lengths = other.seconds[rows]
        slack = 1e-3 * advances + min(clock.resolution + other.resolution, 1.0)
        at_start, at_end = (np.all(np.abs(each - advances) <= slack) for each in (lengths[:-1], lengths[1:]))
        if lengths.min() > 0 and (at_start or at_end):
            return other
    return None


def _could_be_durations(column: Column) -> bool:
    return column.rank == names.STEP_RANK or _says_duration(column)


def _says_duration(column: Column) -> bool:
    return bool(_DURATION.search(names.squeeze(column.heading)))
