"""From a clock's readings to seconds that start at zero and never decrease."""

import numpy as np

from spmet_jax.formats.logs.clock import DATED, Clock, dates_beside, without_strays
from spmet_jax.formats.logs.columns import Columns
from spmet_jax.formats.logs.summer_time import is_clock_change, without_clock_changes
from spmet_jax.units import DAY, HOUR

_SHORTEST_PAUSE = 60.0  # s
_DATES_SAMPLED = 1000
_MOST_CLOCK_CHANGES = 60  # in the longest log
_STEP_TABLE = "If it is a step table, with a duration in each row, use --assume stamps=duration."


def elapsed(columns: Columns, clock: Clock, rows: np.ndarray, current: np.ndarray) -> np.ndarray:
    """Seconds from zero at `rows`."""
    time, strays = without_strays(without_clock_changes(columns, clock, rows))
    name = repr(clock.column.heading)
    if strays:
        columns.note(f"{name} steps back for a single row {strays} times; each takes the time before it.")
    steps = np.diff(time)
    longest = steps.max(initial=0.0)
    causes = set()
    period, turn = _period(columns, clock, rows[0])
    for at in np.flatnonzero(steps < 0):
        if time.max() < period and steps[at] + period <= 2 * longest:
            steps[at] += period
            causes.add(f"{name} is a time of day that passes {turn}.")
        elif clock.unit != DATED and 0 <= time[at + 1] <= min(1.01 * longest, -steps[at]):
            steps[at] = time[at + 1]
            hint = f" {_STEP_TABLE}" * bool(time.min() > 0)
            causes.add(f"{name} restarts from zero; its parts are joined without a pause.{hint}")
        else:
            raise columns.error(
                f"time runs backwards: {columns.quote(clock.column, rows[at + 1])}. Sort the rows, split "
                f"the file there, or choose another clock with --column time=NAME. {_STEP_TABLE}"
            )
    for cause in sorted(causes):
        columns.warn(cause)
    time = np.concatenate([[0.0], np.cumsum(steps)]) if causes else time - time[0]
    if time[-1] <= 0:
        raise columns.error(
            f"{name} never advances. Choose another clock with --column time=NAME. {_STEP_TABLE}"
        )
    return _spread(columns, clock, time, current)


def unclocked_pauses(columns: Columns, clock: Clock, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
    """For each interval, the seconds that the dates show and the clock left out, as it stood still."""
    pauses = np.zeros(len(rows) - 1)
    picks = np.unique(np.linspace(0, len(rows) - 1, _DATES_SAMPLED).astype(int))
    if columns.options.gaps == "hold" or (dated := dates_beside(columns, clock.column, rows[picks])) is None:
        return pauses
    # Dates are slow to read, so all are read only where the sample drifts from the clock.
    slack = _SHORTEST_PAUSE + 2 * dated.resolution
    drifts = np.flatnonzero(~(np.abs(np.diff(dated.seconds - time[picks])) <= slack))
    picks = np.unique(np.concatenate([picks, *(np.arange(picks[at], picks[at + 1]) for at in drifts)]))
    if not drifts.size or (dated := dates_beside(columns, clock.column, rows[picks])) is None:
        return pauses
    lead = np.diff(dated.seconds - time[picks])
    lead[~(np.abs(lead) > slack)] = 0.0
    jitter = 2 * max(dated.resolution, clock.resolution, 1.0)
    suspects = np.flatnonzero(lead)[:_MOST_CLOCK_CHANGES]
    changes = [at for at in suspects if is_clock_change(dated, dated.seconds[at : at + 2], lead[at], jitter)]
    lead[changes] = 0.0
    both = f"{dated.column.heading!r} and {clock.column.heading!r}"
    if lead.any():
        where = (
            f"{both} part by {np.abs(lead).sum():,.0f} s between {columns.spans(rows, picks[:-1][lead != 0])}"
        )
        if lead.min() < 0 or np.mean(lead > 0) > 0.5:
            columns.warn(f"{where}. The second is the clock; choose the first with --column time=NAME.")
        else:
            columns.warn(
                f"{where}, which is taken as a pause at rest. To leave it out, use --assume gaps=hold."
            )
            pauses[picks[:-1]] = lead
    elif changes:
        columns.note(f"{both} part at a clock change. The second is the clock.")
    return pauses


def _period(columns: Columns, clock: Clock, row: int) -> tuple[float, str]:
    """After how many seconds the clock's face comes round, and what that moment is called."""
    colons = columns.table.column(clock.column.position)[row].count(":")
    if clock.unit == DATED or not colons:
        return -np.inf, ""
    # A spreadsheet shows times with fractions of a second as 59:58.5, and saves them so.
    return (HOUR, "the hour") if colons == 1 and clock.unit != "h" else (DAY, "midnight")


def _spread(columns: Columns, clock: Clock, time: np.ndarray, current: np.ndarray) -> np.ndarray:
    """Where the clock is coarser than the rows, space those that share a stamp evenly through it."""
    steps = np.diff(time)
    advances = steps > 0
    if advances.all():
        return time
    starts = np.flatnonzero(np.r_[True, advances])
    counts = np.diff(starts, append=len(time))
    ticks = np.mean(np.abs(steps[advances] / clock.resolution - 1) < 0.01) >= 0.5
    # A profile may give each corner twice, which is no fault of its clock.
    has_corners = counts.max() <= 2 and np.all(np.diff(current)[advances] == 0)
    if not ticks or has_corners or np.mean(counts > 1) < 0.25:
        return time
    # The first stamp and the last are seen only in part.
    shares = counts.astype(float)
    shares[[0, -1]] = np.maximum(
        counts[[0, -1]], np.median(counts[1:-1]) if len(counts) > 2 else counts.max()
    )
    places = np.arange(len(time)) - np.repeat(starts, counts).astype(float)
    places[: counts[0]] += shares[0] - counts[0]
    room = np.minimum(np.r_[steps[advances], np.inf], clock.resolution)
    time = time + places * np.repeat(room / shares, counts)
    lacks = "has no seconds" if clock.resolution == 60 else f"counts in steps of {clock.resolution:g} s"
    message = f"{clock.column.heading!r} {lacks}, so the rows that share a time are spaced evenly through it."
    if clock.resolution > 1:
        columns.warn(f"{message} Export it with finer times, or choose a clock with --column time=NAME.")
    else:
        columns.note(message)
    return time - time[0]
