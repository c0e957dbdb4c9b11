"""Find what flowed between the rows, where the log shows that a row's current did not hold until the next."""

import numpy as np

from spmet_jax.formats import bdf
from spmet_jax.formats.logs.clock import Clock, step_clock
from spmet_jax.formats.logs.columns import Columns
from spmet_jax.formats.logs.counted_flows import by_counter
from spmet_jax.formats.logs.counter import Counter
from spmet_jax.formats.logs.flows import Flows, drift, held, matters, stamped_at_end
from spmet_jax.units import AMP_HOUR

_LONG_GAP = (10.0, 300.0)  # times the rows around it, and at least these seconds
_TELLING_GAP = 0.1  # of the charge in the rest of the log, or of an hour at its largest current


def find_flows(
    columns: Columns,
    clock: Clock,
    rows: np.ndarray,
    time: np.ndarray,
    current: np.ndarray,
    counter: Counter | None,
    is_measured: bool,
) -> Flows:
    """By the user's word, the counter and the clock of steps. A long gap that none explains is warned of."""
    flows, settled = held(time), np.zeros(len(time) - 1, bool)
    if columns.options.stamps == "end":
        flows = stamped_at_end(time, current)
    elif columns.options.stamps is None and counter is None:
        flows = _by_step_clock(columns, clock, rows, time, current)
    if counter is not None:
        flows, settled = by_counter(columns, clock, rows, time, current, counter, flows)
    if columns.options.gaps == "hold" or bdf.SOC in columns.table.headings:
        return flows
    usual = _usual_spacing(time)
    moved = np.abs(flows.charge(time, current)).sum(axis=0)
    is_gap = (np.diff(time) >= np.maximum(_LONG_GAP[0] * usual, _LONG_GAP[1])) & ~settled
    is_gap &= moved > _TELLING_GAP * min(moved.sum() - moved[is_gap].sum(), np.abs(current).max() * 3600)
    if columns.options.gaps == "rest":
        return flows.where(is_gap, usual, 0.0, 0.0)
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
    if (steps := step_clock(columns, clock)) is None:
        return held(time)
    dt, age = np.diff(time), steps.seconds[rows][1:]
    began = (age > 0) & (age <= dt + clock.resolution) & (np.diff(current) != 0)
    closing = np.where(began, np.minimum(age, dt), 0.0)
    if not matters(drift(np.diff(current) * closing), time, current):
        return held(time)
    where = columns.spans(rows, np.flatnonzero(began))
    columns.note(f"The current changes between {where}, when {steps.column.heading!r} says a step began.")
    return held(time).where(began, dt - closing, 0.0, closing)


def _usual_spacing(time: np.ndarray) -> np.ndarray:
    """For each interval, the longest of the three on either side of it; infinite if there are few."""
    dt = np.diff(time)
    if len(dt) < 5:
        return np.full(len(dt), np.inf)
    padded = np.pad(dt, 3)
    return np.maximum.reduce([padded[shift : shift + len(dt)] for shift in (0, 1, 2, 4, 5, 6)])
