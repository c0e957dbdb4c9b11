"""Let the cycler's counter say what flowed between the rows."""

import numpy as np

from spmet_jax.formats.logs.clock import Clock
from spmet_jax.formats.logs.columns import Columns
from spmet_jax.formats.logs.counter import CyclerCounter
from spmet_jax.formats.logs.flows import NOTICEABLE, Flows, drift, matters, stamped_at_end
from spmet_jax.units import AMP_HOUR

_CLOSE = 0.02  # relative: one interval's charge agrees with the counter, and so does the whole log's
_MOST_ABOVE = 1.05  # times the largest measured current, for one that is inferred
_MOST_UNSEEN = 0.05  # of the throughput, counted beyond what the rows' currents could carry


def by_counter(
    columns: Columns,
    clock: Clock,
    rows: np.ndarray,
    time: np.ndarray,
    current: np.ndarray,
    counter: CyclerCounter,
    flows: Flows,
) -> tuple[Flows, np.ndarray]:
    """`flows`, corrected where the counter shows them wrong; and the intervals that it speaks for."""
    dt = np.diff(time)
    first, second = current[:-1] * dt, current[1:] * dt
    counted, larger = _signed(counter, first, second), np.maximum(np.abs(first), np.abs(second))
    jitter = np.minimum(clock.resolution, np.maximum(1.0, 0.1 * dt))
    slack = (
        counter.resolution + _CLOSE * larger + jitter * np.maximum(np.abs(current[:-1]), np.abs(current[1:]))
    )
    if columns.options.stamps is None and _counts_from_the_end(
        counter, counted, first, second, time, current
    ):
        columns.note(f"Each row is stamped at the end of its interval, as {counter.name} shows.")
        flows = stamped_at_end(time, current)

    known = np.isfinite(counted) & ~counter.was_reset
    error = np.where(known & (dt > 0), counted - flows.charge(time, current).sum(axis=0), 0.0)
    wrong, throughput = np.abs(error) > slack, counter.gross[known].sum()
    # A counter that is updated now and then catches up in leaps, and is right only in sum.
    is_prompt = np.maximum(np.abs(counted) - larger, 0.0)[wrong].sum() <= _MOST_UNSEEN * throughput
    # Holding each current of a taper errs a little in every interval, which is left if the sums agree.
    by_direction = np.abs(np.bincount(first + second > 0, error * wrong)).max()
    in_sum = by_direction if by_direction > NOTICEABLE * throughput else 0.0
    in_one = np.abs(error * wrong).max()
    is_faulty = matters(in_sum, time, current, NOTICEABLE) or matters(in_one, time, current, _CLOSE)
    # Errors that are a small share of each cycle still add up, until the SOC has drifted.
    drifts = matters(drift(error), time, current, _CLOSE)
    if drifts and matters(drift(error * ~wrong), time, current, _CLOSE):
        wrong = np.abs(error) > counter.resolution
    if is_prompt and (is_faulty or drifts) and wrong.any():
        flows = flows.where(wrong, *_carrying(counted, counter, time, current))
        # Sparse rows on a taper are no fault of the log.
        tapers = (first * second > 0) & ((counted - first) * (counted - second) < 0)
        tapers &= np.abs(first - second) <= larger / 2
        is_taper = not matters(drift(error * (wrong & ~tapers)), time, current, NOTICEABLE)
        (columns.note if not is_faulty or (is_taper and (wrong & tapers).sum() > 2) else columns.warn)(
            f"held until the next row, the current would be {drift(error * wrong) / AMP_HOUR:.3g} Ah off "
            f"between {columns.spans(rows, np.flatnonzero(wrong))}, so it follows {counter.name} there. "
            "To keep it, use --column counter=none."
        )
        if (peak := np.abs(flows.between * wrong)).max() > _MOST_ABOVE * np.abs(current).max():
            columns.warn(
                f"to follow {counter.name}, {peak.max():.3g} A must flow between "
                f"{columns.spans(rows, np.argmax(peak, keepdims=True))}, above the "
                f"{np.abs(current).max():.3g} A that was measured. If the counter leaps, leave it out with "
                "--column counter=none."
            )

    unseen = np.where((larger == 0) & ~known & ~counter.was_reset, np.nan_to_num(counter.gross), 0.0)
    if unseen.sum() > _MOST_UNSEEN * throughput + 2 * counter.resolution:
        columns.warn(
            f"{counter.name} counts {unseen.sum() / AMP_HOUR:.3g} Ah while the current reads 0, between "
            f"{columns.spans(rows, np.flatnonzero(unseen))}. That is left out, as it has no sign. Choose "
            "another column with --column current=NAME, or leave the counter out with --column counter=none."
        )

    ours = np.abs(flows.charge(time, current))[:, known].sum()
    stretches = 1 + np.count_nonzero(np.diff(np.sign(current))) + np.count_nonzero(~known)
    rounding = counter.resolution * np.sqrt(stretches) + np.abs(current).max()
    totals = f"adds up to {ours / AMP_HOUR:.4g} Ah, and {counter.name} to {throughput / AMP_HOUR:.4g}"
    if abs(ours - throughput) > _CLOSE * throughput + rounding:
        worst = columns.spans(rows, np.argmax(np.abs(error), keepdims=True))
        columns.warn(
            f"the current {totals}; they differ most between {worst}. The current is used as it stands. "
            "Export more rows, or leave the counter out with --column counter=none."
        )
    else:
        columns.note(f"Where both are known, the current {totals}.")
    return flows, known & is_prompt


def _signed(counter: CyclerCounter, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The counter's change with the current's sign, or NaN where that cannot be told."""
    if counter.has_sign:
        same_way = (first * second > 0) & ~counter.was_reset
        return counter.change * (-1 if np.nansum((counter.change * first)[same_way]) < 0 else 1)
    size, small, large = counter.gross, *np.sort(np.abs([first, second]), axis=0)
    turns = (first * second < 0) & (small > 0.05 * large)
    misses = np.abs(np.abs([first, second]) - size)
    by_fit = np.where((misses[0] < misses[1]) & ~counter.was_reset, first, second)
    is_clear = (misses.min(axis=0) < _CLOSE * large) & (
        (large - small > 2 * _CLOSE * large) | counter.was_reset
    )
    sign = np.where(turns, np.where(is_clear | (size == 0), np.sign(by_fit), np.nan), np.sign(first + second))
    # A counter of one direction says nothing of the other.
    for side in (1, -1):
        one_way = (side * first > 0) & (side * second > 0)
        is_blind = (
            not np.nansum(size[one_way])
            if one_way.any()
            else counter.names_direction and (side * np.nansum(counter.change) < 0)
        )
        if is_blind:
            sign[((side * first > 0) | (side * second > 0)) & ~(size > 0)] = np.nan
    return np.where((sign == 0) & (size > 0), np.nan, sign * size)


def _counts_from_the_end(
    counter: CyclerCounter,
    counted: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    time: np.ndarray,
    current: np.ndarray,
) -> bool:
    """Where the current jumps, whether the counter has nearly always seen the new one, and not the old."""
    jump = np.abs(second - first)
    telling = np.isfinite(counted) & (jump > 0.1 * np.maximum(np.abs(first), np.abs(second)))
    telling &= ~counter.was_reset | (np.abs(counted) > 0)
    saw_new = np.abs(counted - second)[telling] < 0.1 * jump[telling]
    saw_old = np.abs(counted - first)[telling] < 0.1 * jump[telling]
    is_usual = saw_new.sum() > telling.sum() / 2 and saw_old.sum() <= 0.1 * saw_new.sum()
    has_counted = np.any(saw_new & (counted[telling] != 0)) or saw_new.sum() > 1
    return bool(
        is_usual and has_counted and matters(drift((second - first)[telling][saw_new]), time, current)
    )


def _carrying(counted: np.ndarray, counter: CyclerCounter, time: np.ndarray, current: np.ndarray) -> Flows:
    """Flows that move what was counted: a switch of the current, else a pause, else a mean current."""
    dt, before, after = np.diff(time), current[:-1], current[1:]
    flows = Flows(np.zeros(len(dt)), counted / dt, np.zeros(len(dt)))
    for opening, closing in [
        (0.0, counted / after),
        (counted / before, 0.0),
        _switch(counted, counter, dt, before, after),
    ]:
        possible = (opening >= 0) & (closing >= 0) & (opening + closing <= dt * (1 + 1e-9))
        flows = flows.where(possible, opening, 0.0, closing)
    return flows


def _switch(
    counted: np.ndarray, counter: CyclerCounter, dt: np.ndarray, before: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    opening = (counted - after * dt) / (before - after)
    turns = before * after < 0
    if len(counter.columns) == 2:
        own = [(counter.gross + np.sign(each) * counted) / (2 * np.abs(each)) for each in (before, after)]
        return np.where(turns, own[0], opening), np.where(turns, own[1], dt - opening)
    # One counter cannot tell a pause from a charge and a discharge that cancel.
    opening[turns & (dt > 3 * np.median(dt))] = np.nan
    return opening, dt - opening
