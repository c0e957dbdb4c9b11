"""From a log's rows to the solver's steps."""

from typing import NamedTuple

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.measured.beginning import REST_C_RATE
from spmet_jax.measured.log import Log

MAX_STEPS = 10_000_000

_LONGEST_STEP = 30.0  # s, at a low current
_STEP_AT_1C = 5.0  # s
_MOST_STEPS_IN_A_REST = 500


class ReplaySteps(NamedTuple):
    """The solver's steps through a log.

    Each kept row begins a step, and the last row a step of no length. Long gaps get more steps.
    """

    current: np.ndarray  # A
    dt: np.ndarray  # s
    rows: np.ndarray  # the rows that are kept
    first: np.ndarray  # for each of them, the step that it begins

    def spread(self, by_row: np.ndarray) -> np.ndarray:
        """Repeat a value given for each of the log's rows through that row's steps."""
        return np.repeat(by_row[self.rows], np.diff(self.first, append=len(self.dt)))


def plan_steps(
    log: Log, one_c: float, rows: np.ndarray | None = None, coarseness: float = 1.0
) -> ReplaySteps:
    """Divide a log into solver steps.

    Between the kept `rows` the current is its mean, so the charge is that of the log.
    """
    rows = np.arange(len(log.time)) if rows is None else rows
    gaps = np.diff(log.time[rows], append=log.time[-1])
    charge = np.add.reduceat(np.r_[log.charge_steps, 0.0], rows)
    merged = (np.diff(rows, append=len(log.time)) > 1) & (gaps > 0)
    current = np.divide(charge, gaps, out=log.current[rows].copy(), where=merged)
    counts = np.maximum(np.ceil(gaps / (coarseness * _step_limit(current / one_c)) - 1e-6), 1)
    at_rest = np.abs(current) * gaps < REST_C_RATE * one_c * 3600
    counts = np.where(at_rest, np.minimum(counts, _MOST_STEPS_IN_A_REST), counts).astype(int)
    if counts.sum() > MAX_STEPS:
        raise InputError(
            f"{log.path} needs {counts.sum():,} steps, above the limit of {MAX_STEPS:,}. "
            "Check the unit of its time, or split it."
        )
    return ReplaySteps(
        np.repeat(current, counts), np.repeat(gaps / counts, counts), rows, np.cumsum(counts) - counts
    )


def telling_rows(log: Log, one_c: float, coarseness: float) -> np.ndarray:
    """Pick few enough rows to fit quickly: about one a step, and every one at which something changes."""
    c_rate = log.current / one_c
    progress = np.cumsum(np.r_[0.0, np.diff(log.time) / (0.8 * coarseness * _step_limit(c_rate[:-1]))])
    keep = np.r_[True, np.diff(np.floor(progress)) > 0]
    # The offset keeps round currents, and their noise, away from the edges of the bins.
    keep[1:] |= np.diff(np.floor(c_rate / 0.02 + 0.37)) != 0
    if log.voltage is not None:
        keep[1:] |= np.diff(np.floor(np.nan_to_num(log.voltage) / 0.02 + 0.37)) != 0
    keep[-1] = True
    return np.flatnonzero(keep)


def _step_limit(c_rate: np.ndarray) -> np.ndarray:
    return np.clip(_STEP_AT_1C / np.maximum(np.abs(c_rate), 1e-9), _STEP_AT_1C, _LONGEST_STEP)
