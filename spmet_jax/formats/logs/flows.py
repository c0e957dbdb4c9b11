"""What flows between one row and the next, and how that becomes rows whose currents hold."""

from typing import NamedTuple

import numpy as np

NOTICEABLE = 0.01  # of the charge
_SHIFTED = 1e-3  # the same, where the cause is certain


class Flows(NamedTuple):
    """The currents between a log's rows.

    In each interval the first row's current flows, then another, and last the second row's.
    """

    opening: np.ndarray  # s
    between: np.ndarray  # A
    closing: np.ndarray  # s

    def charge(self, time: np.ndarray, current: np.ndarray) -> np.ndarray:
        middle = np.diff(time) - self.opening - self.closing
        return np.array([self.opening * current[:-1], middle * self.between, self.closing * current[1:]])

    def where(self, chosen: np.ndarray, *parts: np.ndarray | float) -> "Flows":
        return Flows(*(np.where(chosen, new, old) for new, old in zip(parts, self, strict=True)))


def held(time: np.ndarray) -> Flows:
    return Flows(np.diff(time), np.zeros(len(time) - 1), np.zeros(len(time) - 1))


def stamped_at_end(time: np.ndarray, current: np.ndarray) -> Flows:
    return held(time).where(np.diff(current) != 0, 0.0, 0.0, np.diff(time))


def as_rows(time: np.ndarray, current: np.ndarray, flows: Flows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times and currents that each hold until the next, and the places of the original rows among them.

    The original rows keep their currents, as their voltages were measured under them.
    """
    middle = np.diff(time) - flows.opening - flows.closing
    wanted = np.column_stack([np.ones(len(middle), bool), middle > 1e-6, flows.closing > 0])
    if not wanted[:, 1:].any():
        return time, current, np.arange(len(time))
    times = np.column_stack([time[:-1], time[:-1] + flows.opening, time[1:] - flows.closing])
    currents = np.column_stack([current[:-1], flows.between, current[1:]])
    in_order = np.maximum.accumulate(np.r_[np.minimum(times, time[1:, None])[wanted], time[-1]])
    return in_order, np.r_[currents[wanted], current[-1]], np.r_[0, np.cumsum(wanted.sum(axis=1))]


def matters(error: float, time: np.ndarray, current: np.ndarray, share: float = _SHIFTED) -> bool:
    """Whether these coulombs are more than a second of the largest current, and this share of the span."""
    dt = np.diff(time)
    span = drift(current[:-1] * np.minimum(dt, 100 * np.median(dt[dt > 0])))  # which a pause must not inflate
    return bool(error > max(np.abs(current).max(), share * span))


def drift(errors: np.ndarray) -> float:
    """The most that errors of either sign add up to, over any stretch of the log."""
    return float(np.ptp(np.cumsum(np.r_[0.0, errors])))
