"""The cycler's own count of charge, held against the current and the clock."""

from functools import partial
from typing import NamedTuple

import numpy as np

from spmet_jax.formats.logs.clock import Clock
from spmet_jax.formats.logs.columns import Column, Columns
from spmet_jax.formats.tables import names, values

_AGREES = 0.05  # relative, between the counter and the current where that is steady
_STEADY = 0.02  # relative, between one row's current and the next


class CyclerCounter(NamedTuple):
    """What was counted in each interval between rows. NaN where the counter does not say."""

    columns: tuple[Column, ...]
    change: np.ndarray  # C; if the counter was reset, what it has counted since
    gross: np.ndarray  # C, in both directions together
    was_reset: np.ndarray
    resolution: float  # C, of its last digit

    @property
    def name(self) -> str:
        return " with ".join(repr(column.heading) for column in self.columns)

    @property
    def has_sign(self) -> bool:
        """Whether the counter tells the two directions apart, and does not just add up all the charge."""
        counted = self.change[~self.was_reset & np.isfinite(self.change)]
        return len(self.columns) == 2 or bool(counted.size and counted.min() < 0 < counted.max())

    @property
    def names_direction(self) -> bool:
        """Whether the heading says that a positive `change` is a charge."""
        heading = self.columns[0].heading
        by_charge = names.match("charged", heading) and not names.match("counter", heading)
        return len(self.columns) == 2 or bool(by_charge or names.match("discharged", heading))


def counter_columns(columns: Columns) -> list[tuple[Column, ...]]:
    """The counters that the headings offer, best first: one for each direction, or one alone."""
    alone = columns.candidates("counter")
    if "counter" in columns.options.columns:
        return [(column,) for column in alone]
    unit = alone[0].unit if alone else names.find_unit("counter", columns.options.units.get("counter", ""))
    given = {"unit": unit} if "counter" in columns.options.units else {}
    charged, discharged = (
        [column._replace(**given) for column in columns.named(name)[:1]]  # type: ignore[arg-type]
        for name in ("charged", "discharged")
    )
    offered = [(*charged, *discharged)] if charged and discharged else []
    single = sorted(alone[:1] + charged + discharged, key=lambda column: column.rank == names.THROUGHPUT_RANK)
    offered = offered or [(column,) for column in single]
    return [each for each in offered if all(one.unit in (None, *names.UNITS["counter"]) for one in each)]


def read_counter(
    columns: Columns, clock: Clock, rows: np.ndarray, time: np.ndarray, current: np.ndarray
) -> CyclerCounter | None:
    """The first counter that moves, if its scale is that of the current and the clock."""
    for offered in counter_columns(columns):
        parts = [columns.optional_numbers(column, "counter") for column in offered]
        if not any(np.nansum(np.abs(np.diff(numbers[rows]))) > 0 for numbers, _ in parts):
            continue
        last_place = min(values.last_place(columns.table.column(column.position)) for column in offered)
        written = [unit for _, unit in parts]
        for units in [written] if all(written) else [[unit] * len(parts) for unit in ("Ah", "mAh")]:
            scales = [names.UNITS["counter"][str(unit)][0] for unit in units]
            readings = [scale * numbers[rows] for scale, (numbers, _) in zip(scales, parts, strict=True)]
            counter = _differences(offered, readings, last_place * max(scales), time, current)
            ratio = _ratio(counter, time, current)
            if abs(ratio - 1) <= _AGREES:
                return counter
            if units is written:
                _complain(columns, clock, counter, ratio)
                return None
        columns.note(f"{counter.name} has no unit and does not follow the current, so it is no check of it.")
    return None


def _differences(
    offered: tuple[Column, ...],
    readings: list[np.ndarray],
    resolution: float,
    time: np.ndarray,
    current: np.ndarray,
) -> CyclerCounter:
    before, after = (np.abs(each) * np.diff(time) for each in (current[:-1], current[1:]))
    fits = partial(_fits, resolution)
    new_steps = _cleared_by_steps(readings, resolution, time, current)
    changes, resets = [], []
    for reading in readings:
        change, now, then = np.diff(reading), np.abs(reading[1:]), np.abs(reading[:-1])
        runs_on = fits(change, before) | fits(change, after)
        passes_zero = reading[1:] * reading[:-1] < 0
        can_fall = len(readings) == 1 and np.any((((now < then) & (now > then / 2)) | passes_zero) & runs_on)
        falls = (now < then / 2) & ~runs_on if can_fall else (now < then - resolution)
        # With a row for each step, a counter can be reset and still rise.
        starts_anew = fits(now, after) & (now > 2 * resolution) & (then > 0) & ~runs_on
        resets.append(falls | (starts_anew & (change != 0 if len(readings) == 2 else True)))
        if new_steps is not None:
            resets[-1] = new_steps | starts_anew | (now < then - resolution)
        changes.append(np.where(resets[-1], reading[1:], change))
    gross = np.sum(np.abs(changes), axis=0)
    if len(changes) == 2:
        # The counter of the other direction can be cleared while this one runs on.
        hidden = [reset & ~(np.abs(other) > 0) for reset, other in zip(resets, changes[::-1], strict=True)]
        hidden = [
            each | (reset & (np.abs(own) > 0))
            for each, reset, own in zip(hidden, resets, changes, strict=True)
        ]
        was_reset = hidden[0] | hidden[1] | ((resets[0] | resets[1]) & ~fits(gross, before))
        return CyclerCounter(offered, np.abs(changes[0]) - np.abs(changes[1]), gross, was_reset, resolution)
    direction = -1 if names.match("discharged", offered[0].heading) else 1
    return CyclerCounter(offered, direction * changes[0], gross, resets[0], resolution)


def _cleared_by_steps(
    readings: list[np.ndarray], resolution: float, time: np.ndarray, current: np.ndarray
) -> np.ndarray | None:
    """If the counter is cleared at every step, the intervals in which that hides some of the charge.

    One interval cannot show it: a step with a single row can read 0 before and after, as a pause does.
    """
    dt, larger = np.diff(time), np.maximum(np.abs(current[:-1]), np.abs(current[1:]))
    jumps = np.abs(np.diff(current)) > np.maximum(larger / 4, _STEADY * larger.max())
    at = np.flatnonzero(jumps)
    before, after = np.abs(current[at]) * dt[at], np.abs(current[at + 1]) * dt[at]
    then, now = (np.array([reading[each] for reading in readings]) for each in (at, at + 1))
    if not np.all(np.abs(now) <= (1 + _STEADY) * after + resolution):
        return None
    runs_on = _fits(resolution, now - then, before) | _fits(resolution, now - then, after)
    is_fresh = (now == 0) | _fits(resolution, now, after)
    opens_at_zero = len(at) > 1 and not now.any()
    if not np.any(((is_fresh & ~runs_on) | opens_at_zero) & (np.abs(then) > 2 * resolution)):
        return None
    reads_zero = ~np.any([reading[1:] for reading in readings], axis=0)
    return np.asarray((jumps | reads_zero) & (np.abs(current[:-1]) > _STEADY * larger))


def _fits(resolution: float, counted: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(np.abs(counted) - expected) <= _STEADY * expected + resolution / 2)


def _ratio(counter: CyclerCounter, time: np.ndarray, current: np.ndarray) -> float:
    """Current × time over what was counted, where neither a pause nor the place of the stamps can matter."""
    dt, before, after = np.diff(time), current[:-1], current[1:]
    larger = np.maximum(np.abs(before), np.abs(after))
    usable = np.isfinite(counter.gross) & ~counter.was_reset & (dt > 0) & (larger > 0.05 * larger.max())
    if len(counter.columns) == 1:
        for side in (before > 0, before < 0):
            usable &= ~side | bool(counter.gross[usable & side & (before * after > 0)].any())
    steady = usable & (np.abs(after - before) <= _STEADY * larger)
    if steady.any():
        steady &= dt <= 3 * np.quantile(dt[steady], 0.5, method="lower")
    counted, integral = counter.gross[steady].sum(), (larger * dt)[steady].sum()
    rounding = counter.resolution * np.sqrt(np.count_nonzero(np.diff(steady, prepend=False) & steady))
    if counted > 0:
        return 1.0 if abs(integral - counted) <= rounding + _STEADY * counted else float(integral / counted)
    # With no steady current, only a wrong unit can be told from a row that is stamped elsewhere.
    moving = np.isfinite(counter.gross) & (counter.gross > 0) & (dt > 0) & (larger > 0)
    if not moving.any():
        return 1.0
    ratio = float(np.quantile((larger * dt)[moving] / counter.gross[moving], 0.25))
    return 1.0 if 0.1 < ratio < 20 else ratio


def _complain(columns: Columns, clock: Clock, counter: CyclerCounter, ratio: float) -> None:
    """Report a counter that disagrees with the current.

    Refuse where another unit of time would explain it, as the charge would be far off. Otherwise warn.
    """
    scale = names.UNITS["time"].get(clock.unit, (np.nan, 0.0))[0]
    units = [unit for unit, (other, _) in names.UNITS["time"].items() if abs(ratio * other / scale - 1) < 0.2]
    fixes = [f"--unit time={unit}" for unit in units] + ["--unit current=mA"] * bool(
        abs(ratio / 1e3 - 1) < 0.2
    )
    found = f"current × time is {ratio:.3g} times what {counter.name} counts"
    is_users_word = bool({"time", "current"} & set(columns.options.units))
    if fixes and not is_users_word and abs(ratio * 1e3 - 1) > 0.2 and abs(ratio - 1) > 0.2:
        raise columns.error(
            f"{found}, so a unit is wrong. Correct it with {' or '.join(fixes)}, "
            "or leave the counter out with --column counter=none."
        )
    columns.warn(
        f"{found}. The current is used as it stands. Check the units (--unit time=, current= or counter=), "
        "or leave the counter out with --column counter=none."
    )
