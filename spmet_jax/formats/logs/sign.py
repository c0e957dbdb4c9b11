"""Make positive current charge the cell, whatever the file's convention."""

import re
from collections.abc import Sequence

import numpy as np

from spmet_jax.formats import bdf
from spmet_jax.formats.logs import names
from spmet_jax.formats.logs.columns import Column, Columns

_DISCHARGE = re.compile(r"d|.*(?:dch|dischg|dischar|dis$).*")
_LEAST_EVIDENCE = 0.005  # V
_CLEAR = 0.6  # of the evidence, net, on one side
_SLICES = 40


def signed_current(
    columns: Columns,
    column: Column,
    rows: np.ndarray,
    time: np.ndarray,
    current: np.ndarray,
    voltage: np.ndarray | None,
) -> np.ndarray:
    """Apply, in this order, the user's word, a column that names the mode, and the voltage's evidence."""
    name = repr(column.heading)
    if columns.options.positive is not None:
        return current if columns.options.positive == "charge" else -current
    if not current.any():
        return current
    if current.min() >= -0.01 * current.max():
        current = _signed_by_mode(columns, name, rows, current)
    score = None if voltage is None else agreement(time, current, voltage)
    if score is None:
        columns.note("The voltage cannot confirm the current's sign; positive is taken to charge the cell.")
    elif score <= -_CLEAR:
        columns.warn(
            f"the voltage falls when {name} is positive, so its sign was reversed. "
            "To keep it, use --positive charge."
        )
        return -current
    elif score < _CLEAR / 2 and column.heading != bdf.CURRENT:
        raise columns.error(
            f"the voltage follows the sign of {name} only part of the time. If the column has no sign, make "
            "discharge negative; otherwise use --positive charge or --positive discharge."
        )
    return current


def agreement(time: np.ndarray, current: np.ndarray, voltage: np.ndarray) -> float | None:
    """From 1, if the voltage always moves as positive charging current would move it, to −1, if never.

    The log is cut at every jump of the current, and into slices of equal charge. Each piece votes with its
    change of voltage, so that noise carries no weight.
    """
    measured = np.isfinite(voltage)
    time, current, voltage = time[measured], current[measured], voltage[measured]
    if len(time) < 2 or not current.any():
        return None
    threshold = 0.05 * np.abs(current).max()
    moved = np.concatenate([[0.0], current[:-1] * np.diff(time)])
    throughput = np.cumsum(np.abs(moved))
    jumps = np.flatnonzero(np.abs(np.diff(current)) > threshold)
    slices = np.searchsorted(throughput, np.linspace(0, throughput[-1], _SLICES))
    cuts = np.unique(np.concatenate([jumps, jumps + 1, slices, [len(time) - 1]]))
    change = np.diff(current[cuts])
    by_jump = np.sign(change) * (np.abs(change) > threshold)
    charge = np.diff(np.cumsum(moved)[cuts])
    by_charge = np.sign(charge) * (np.abs(charge) > 1e-3 * throughput[-1] / _SLICES)
    # Where a jump and the charge pull opposite ways, the jump wins only if it is abrupt.
    abrupt = (np.diff(cuts) == 1) & (np.abs(charge) < throughput[-1] / _SLICES)
    expected = np.where(abrupt & (by_jump != 0), by_jump, np.sign(by_jump + by_charge))
    votes = expected * np.diff(voltage[cuts])
    weight = np.abs(votes).sum()
    return float(votes.sum() / weight) if weight > _LEAST_EVIDENCE else None


def _signed_by_mode(columns: Columns, name: str, rows: np.ndarray, current: np.ndarray) -> np.ndarray:
    """Some cyclers log the current's size, and `C` or `D` beside it."""
    for position, heading in enumerate(columns.table.headings):
        if names.STATE.fullmatch(names.squeeze(heading)):
            discharging = _discharging(columns.table.column(position))[rows] & (current > 0)
            if discharging.any():
                columns.note(f"{name} has no sign; it takes one from {heading!r}.")
                return np.where(discharging, -current, current)
    return current


def _discharging(modes: Sequence[str]) -> np.ndarray:
    found = {mode: _DISCHARGE.fullmatch(names.squeeze(mode[:40])) is not None for mode in set(modes)}
    return np.array([found[mode] for mode in modes])
