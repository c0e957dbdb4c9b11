"""Find what flowed between the rows, where the log shows that a row's current did not hold until the next."""

import numpy as np

from spmet_jax.formats import bdf
from spmet_jax.formats.logs.clock import Clock, other_clocks
from spmet_jax.formats.logs.columns import Columns
from spmet_jax.formats.logs.counted_flows import by_counter
from spmet_jax.formats.logs.counter import CyclerCounter
from spmet_jax.formats.logs.flows import NOTICEABLE, Flows, drift, held, matters, stamped_at_end
from spmet_jax.formats.tables import names
from spmet_jax.units import AMP_HOUR

_LONG_GAP = (10.0, 300.0)  # times the rows around it, and at least these seconds
_MISSED_BEATS = 3.0  # the same multiple, where rows otherwise come at a fixed interval
_TELLING_GAP = 0.1  # of the charge in the rest of the log, or of an hour at its largest current


def find_flows(
    columns: Columns,
    clock: Clock,
    rows: np.ndarray,
    time: np.ndarray,
    current: np.ndarray,
    counter: CyclerCounter | None,
    is_measured: bool,
) -> Flows:
    """Find the flows between rows, from the user's options, the counter and the clock of steps.

    A long gap that none explains is warned of.
    """
    flows, settled = held(time), np.zeros(len(time) - 1, bool)
    if columns.options.stamps == "end":
        flows = stamped_at_end(time, current)
    elif columns.options.stamps is None and counter is None:
        flows = _by_step_clock(columns, clock, rows, time, current)
    if counter is not None:
        flows, settled = by_counter(columns, clock, rows, time, current, counter, flows)
    moved = np.abs(flows.charge(time, current)).sum(axis=0)
    _check_first_interval(columns, clock, rows, time, current, flows, moved.sum())
    if columns.options.gaps == "hold" or bdf.SOC in columns.table.headings:
        return flows
    is_gap, usual = _gaps(time, current, is_measured)
    is_gap &= ~settled
    is_gap &= moved > _TELLING_GAP * min(moved.sum() - moved[is_gap].sum(), np.abs(current).max() * 3600)
    if columns.options.gaps == "rest":
        return flows.where(is_gap, usual, 0.0, 0.0)
    if is_gap.any() and (steps := _step_clock(columns, clock)):
        aged = np.diff(steps.seconds[rows])
        if (stood := is_gap & (aged > 0) & (aged <= 2 * usual) & _is_steady(current)).any():
            where = columns.spans(rows, np.flatnonzero(stood))
            columns.warn(
                f"{steps.column.heading!r} stands still between {where}, which is taken as a pause at rest. "
                "To hold the current, use --assume gaps=hold."
            )
            flows, is_gap = flows.where(stood, aged, 0.0, 0.0), is_gap & ~stood
    # A profile can mean a long step, but has then no reason to repeat its current.
    if (gaps := np.flatnonzero(is_gap & (is_measured | (np.diff(current) == 0)))).size:
        columns.warn(
            f"there is a gap of {np.diff(time)[gaps[0]]:,.0f} s between {columns.spans(rows, gaps)}, and no "
            f"counter says what flowed. The current is held, for {moved[gaps].sum() / AMP_HOUR:.3g} Ah. "
            "If the test was paused, use --assume gaps=rest; if not, --assume gaps=hold."
        )
    return flows


def _by_step_clock(
    columns: Columns, clock: Clock, rows: np.ndarray, time: np.ndarray, current: np.ndarray
) -> Flows:
    if (steps := _step_clock(columns, clock)) is None:
        return held(time)
    dt, age = np.diff(time), steps.seconds[rows][1:]
    began = (age > 0) & (age <= dt + clock.resolution) & (np.diff(current) != 0)
    closing = np.where(began, np.minimum(age, dt), 0.0)
    if not matters(drift(np.diff(current) * closing), time, current):
        return held(time)
    where = columns.spans(rows, np.flatnonzero(began))
    columns.note(f"The current changes between {where}, when {steps.column.heading!r} says a step began.")
    return held(time).where(began, dt - closing, 0.0, closing)


def _step_clock(columns: Columns, clock: Clock) -> Clock | None:
    """The time since each row's step began, if the log has it."""
    return next(other_clocks(columns, clock, lambda column: column.rank == names.STEP_RANK), None)


def _check_first_interval(
    columns: Columns,
    clock: Clock,
    rows: np.ndarray,
    time: np.ndarray,
    current: np.ndarray,
    flows: Flows,
    throughput: float,
) -> None:
    """Warn if the charge of the first interval is lost.

    A log begins at its first row, so where rows end their intervals, the first of these is lost.
    """
    lead, changes = clock.seconds[rows[0]], np.diff(current) != 0
    lost = abs(current[0]) * lead
    if clock.first_days or lead > 1.01 * np.diff(time).max() or lost <= NOTICEABLE * throughput:
        return
    if changes.any() and not flows.opening[changes].any():
        columns.warn(
            f"the {lost / AMP_HOUR:.3g} Ah of the {lead:g} s that end at line {columns.line(rows[0])} are "
            "left out, as a log begins at its first row. To keep them, add a row at time 0."
        )


def _gaps(time: np.ndarray, current: np.ndarray, is_measured: bool) -> tuple[np.ndarray, np.ndarray]:
    """Which intervals are far longer than usual, and what is usual at each."""
    dt = np.diff(time)
    if not (is_long := dt >= _LONG_GAP[1]).any():
        return is_long, dt
    usual, beat = _usual_spacing(time), np.median(dt)
    is_gap = dt >= _LONG_GAP[0] * usual
    on_beat = np.abs(dt - beat) < 0.1 * beat
    if is_measured and on_beat.mean() > 0.5:
        # A fixed interval shows up shorter gaps too, and those so close that they hide each other.
        amid_beats = np.r_[False, on_beat[:-1]] & np.r_[on_beat[1:], False]
        missed = amid_beats & (dt >= _MISSED_BEATS * beat) & _is_steady(current) & ~is_gap
        is_gap, usual = is_gap | missed, np.where(missed, beat, usual)
    return is_gap & is_long, usual


def _is_steady(current: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(current)) <= 0.02 * np.abs(current[:-1])


def _usual_spacing(time: np.ndarray) -> np.ndarray:
    """For each interval, the longest of the three on either side of it; infinite if there are few."""
    dt = np.diff(time)
    if len(dt) < 5:
        return np.full(len(dt), np.inf)
    padded = np.pad(dt, 3)
    return np.maximum.reduce([padded[shift : shift + len(dt)] for shift in (0, 1, 2, 4, 5, 6)])
