"""Times that are not plain numbers: `1d 02:03:04.5`, `11/20/2024 1:38:41 PM`, `2024-11-20T13:38:41Z`."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spmet_jax.units import DAY

DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = r"(\d+):(\d\d?)(?::(\d\d?(?:[.,]\d+|:\d{3})?))?\s*(?:([ap])\.?m\.?)?"
_DURATION = re.compile(rf"\s*(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[.-]|:(?=\d+:\d+:\d\d(?!\d))))?{_CLOCK}\s*", re.I)
_MINUTES_SECONDS = re.compile(r"\s*(\d+):(\d\d[.,]\d+)\s*")
_MIDNIGHT = re.compile(r"[T ]0?0:00(?::00(?:\.0+)?)?\s*$")
_DATE = r"(?:[a-z]{3,9},? )??(\w{1,9})[-/. ](\w{1,9})[-/., ]+(\d{1,4})"
_STAMP = re.compile(rf"\s*{_DATE}(?:[T ,_]+{_CLOCK}\s*(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?)?\s*", re.I)


class Stamps(NamedTuple):
    seconds: np.ndarray  # from the start of the first day
    first_days: tuple[int, ...]  # the ordinals that it could have; none if the times name their zone


def is_duration(cell: str) -> bool:
    return bool(_DURATION.fullmatch(cell) or _MINUTES_SECONDS.fullmatch(cell))


def is_stamp(cell: str) -> bool:
    found = _STAMP.fullmatch(cell)
    return found is not None and any(_day(found[1], found[2], found[3], order) > 0 for order in DATE_ORDERS)


def day_of(cell: str) -> str:
    """A date, without the midnight that a workbook or a data frame gives it."""
    return _MIDNIGHT.sub("", cell).strip() if ":" in cell else cell.strip()


def are_days(cells: Sequence[str]) -> bool:
    """Whether these are dates with no time of day."""
    return is_stamp(cells[0]) and not any(":" in day_of(cell) for cell in cells if is_stamp(cell))


def parse_durations(cells: Sequence[str]) -> tuple[np.ndarray, bool]:
    """Seconds, and whether that is certain: `12:30` is read as hours and minutes, but need not be."""
    seconds = np.full(len(cells), np.nan)
    certain = False
    for row, cell in enumerate(cells):
        if found := _DURATION.fullmatch(cell):
            seconds[row] = DAY * float(found[1] or 0) + _clock_seconds(*found.group(2, 3, 4, 5))
            certain = certain or any(found.group(1, 4, 5))
        elif found := _MINUTES_SECONDS.fullmatch(cell):
            seconds[row] = 60 * float(found[1]) + float(found[2].replace(",", "."))
            certain = True
    return seconds, certain


def resolution(cells: Sequence[str]) -> float:
    """The seconds that the last digit of a date or a duration is worth."""
    sample = [cell for cell in cells[:: max(1, len(cells) // 200)] if ":" in day_of(cell)]
    if not sample:
        return DAY
    fractions = [len(found[1]) for cell in sample if (found := re.search(r":\d\d?[.,](\d+)", cell))]
    if fractions or any(re.search(r"\d:\d\d?:\d\d?:\d{3}", cell) for cell in sample):
        return 10.0 ** -max(fractions, default=3)
    # A spreadsheet that has dropped the seconds may write them back as zeros.
    return 1.0 if any(re.search(r"\d:\d\d?:(?!00)\d", cell) for cell in sample) else 60.0


def parse_stamps(cells: Sequence[str], order: str | None) -> Stamps | None:
    """Parse dates and times; None if day and month could be either way round, and it matters."""
    is_local = not any(re.search(r":\d\d[.,\d]*\s*(?:z|utc|gmt|[-+]\d\d)", cell, re.I) for cell in cells[:5])
    days = np.full((2, len(cells)), np.nan)
    clock = np.zeros(len(cells))
    for row, cell in enumerate(cells):
        if found := _STAMP.fullmatch(cell):
            first, second, third, hour, minute, seconds, half, sign, zone_hour, zone_minute = found.groups()
            days[0, row] = _day(first, second, third, order or "dmy")
            days[1, row] = _day(first, second, third, order or "mdy")
            if hour:
                clock[row] = _clock_seconds(hour, minute, seconds, half)
            if sign:
                clock[row] -= float(f"{sign}1") * (3600 * int(zone_hour) + 60 * int(zone_minute or 0))
    valid = np.isfinite(days).sum(axis=1)
    readings = [
        Stamps((day - np.nanmin(day)) * DAY + clock, (int(np.nanmin(day)),) * is_local)
        for day in days[valid == valid.max()]
        if np.isfinite(day).any()
    ]
    if len(readings) < 2:
        return readings[0] if readings else Stamps(days[0], ())
    if np.array_equal(readings[0].seconds, readings[1].seconds, equal_nan=True):
        return Stamps(readings[0].seconds, readings[0].first_days + readings[1].first_days)
    # Read the wrong way round, a midnight is a leap of a month.
    leaps = [np.abs(np.diff(time[np.isfinite(time)])).max(initial=0) for time, _ in readings]
    smooth = [reading for reading, leap in zip(readings, leaps, strict=True) if leap < 20 * DAY]
    return smooth[0] if len(smooth) == 1 else None


def _clock_seconds(hour: str, minute: str, second: str | None, half: str | None) -> float:
    hours = float(hour) if half is None else float(hour) % 12 + 12 * (half.lower() == "p")
    return 3600 * hours + 60 * float(minute) + float((second or "0").replace(",", ".").replace(":", "."))


@lru_cache(maxsize=1024)
def _day(first: str, second: str, third: str, order: str) -> float:
    if first.isdigit() and len(first) == 4:
        order = "ymd"
    elif not first.isdigit():
        order = "mdy"
    elif not second.isdigit():
        order = "dmy"
    parts = dict(zip(order, (first, second, third), strict=True))
    try:
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.index(parts["m"][:3].lower()) + 1
        year = int(parts["y"])
        return date(year + 2000 * (year < 100), month, int(parts["d"])).toordinal()
    except (ValueError, OverflowError):
        return np.nan
