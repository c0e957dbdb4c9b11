"""Local dates and times, where the clocks change."""

import zoneinfo
from datetime import datetime, timedelta
from functools import cache

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.logs.clock import Clock
from spmet_jax.formats.logs.columns import Columns
from spmet_jax.units import HOUR

_SHIFTS = (HOUR, -HOUR, HOUR / 2, -HOUR / 2)  # s; Lord Howe Island moves by half an hour
_QUARTER = 900.0  # s: every zone changes on a quarter of an hour
_MOST_SUSPECTS = 200


def without_clock_changes(columns: Columns, clock: Clock, rows: np.ndarray) -> np.ndarray:
    """The seconds at `rows`, as a clock that keeps no summer time would show them."""
    time = clock.seconds[rows]
    if not clock.first_days:
        return time
    if columns.options.zone is not None:
        return time - _offsets(_zone(columns.options.zone), clock.first_days[0], time)
    steps, name = np.diff(time), repr(clock.column.heading)
    usual = float(np.median(np.abs(steps)))
    shifts = np.zeros(len(steps))
    for at in np.flatnonzero((steps < 0) | (np.abs(steps - usual) >= HOUR / 4))[:_MOST_SUSPECTS]:
        near = np.delete(steps[max(at - 5, 0) : at + 6], min(at, 5))
        longest = max(near.max(initial=0.0), clock.resolution)
        likely = [each for each in _SHIFTS if 0 <= steps[at] - each <= 2 * longest]
        likely.sort(key=lambda each: abs(steps[at] - each - usual))
        if not near.size or 0 < steps[at] <= longest:
            continue
        where = f"between {columns.spans(rows, np.array([at]))}"
        shift = next((each for each in likely if _some_zone_shifts(clock, time[at : at + 2], each)), 0.0)
        # Nothing else sets a clock back by an hour, so that needs no calendar.
        if shift or (-HOUR in likely and steps[at] < 0):
            shifts[at] = shift or -HOUR
            columns.warn(
                f"{name} goes {'forward' if shift > 0 else 'back'} by {abs(shifts[at]) / 60:g} min {where}, "
                "which is taken as a clock change for summer time, and undone. Name the zone, as in "
                "--assume zone=Europe/Berlin, or take the times as written with --assume zone=UTC."
            )
        elif abs(steps[at] - HOUR - usual) <= 0.1 * usual and longest <= HOUR / 4:
            columns.warn(
                f"{name} skips an hour {where}. That looks like a clock change, but no zone has one then, so "
                "it is kept. Correct the times, or take them as written with --assume zone=UTC."
            )
        elif steps[at] > 3 * longest and any(
            _some_zone_shifts(clock, time[at : at + 2], each) for each in _SHIFTS[:2]
        ):
            columns.warn(
                f"{name} has a gap {where}, in which some zones have a clock change. It is taken as written. "
                "Name the zone, as in --assume zone=Europe/Berlin, or use --assume zone=UTC."
            )
    return time - np.r_[0.0, np.cumsum(shifts)]


def is_clock_change(dated: Clock, ends: np.ndarray, lead: float, slack: float) -> bool:
    """Whether summer time explains that the dates gain `lead` on a steady clock, between these readings."""
    shift = min(_SHIFTS, key=lambda each: abs(each - lead))
    return abs(shift - lead) <= slack and (shift == -HOUR or _some_zone_shifts(dated, ends, shift))


def _some_zone_shifts(clock: Clock, ends: np.ndarray, shift: float) -> bool:
    for day in clock.first_days:
        before, after = _local(day, ends[0]), _local(day, ends[1])
        for zone in _all_zones():
            if _offset(zone, after, fold=1) - _offset(zone, before, fold=0) == shift:
                return True
    return False


def _offsets(zone: zoneinfo.ZoneInfo, day: int, time: np.ndarray) -> np.ndarray:
    quarters, which = np.unique(time // _QUARTER, return_inverse=True)
    first, second = (
        np.array([_offset(zone, _local(day, _QUARTER * each), fold) for each in quarters])[which]
        for fold in (0, 1)
    )
    # In the hour that comes twice, the second time begins where the clock steps back.
    twice = first > second
    steps_back = np.cumsum(np.r_[False, np.diff(time) < -1] & twice)
    is_second = steps_back > np.maximum.accumulate(np.where(twice, 0, steps_back))
    return np.where(is_second, second, first)


def _local(day: int, seconds: float) -> datetime:
    return datetime.fromordinal(day) + timedelta(seconds=seconds)


def _offset(zone: zoneinfo.ZoneInfo, moment: datetime, fold: int) -> float:
    return (zone.utcoffset(moment.replace(fold=fold)) or timedelta()).total_seconds()


def _zone(name: str) -> zoneinfo.ZoneInfo:
    for zone in _all_zones():
        if zone.key.lower() == name.lower():
            return zone
    raise InputError(f"--assume zone={name} names no time zone. Give one such as Europe/Berlin, or UTC.")


@cache
def _all_zones() -> list[zoneinfo.ZoneInfo]:
    return [zoneinfo.ZoneInfo(name) for name in sorted(zoneinfo.available_timezones())]
