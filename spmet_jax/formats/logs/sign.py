"""Make positive current charge the cell, whatever the file's convention."""

import re
from collections.abc import Sequence

import numpy as np

from spmet_jax.formats import bdf
from spmet_jax.formats.logs.columns import Column, Columns
from spmet_jax.formats.logs.counter import CyclerCounter
from spmet_jax.formats.tables import names

_DISCHARGE = re.compile(r"d|.*(?:dch|dischg|dischar|dis$|entlad).*")
_CHARGE = re.compile(r"c|.*(?:cha$|chg|charg|laden).*")
_LEAST_EVIDENCE = 0.005  # V
_CLEAR = 0.6  # of the evidence, net, on one side
_BEYOND_DOUBT = 0.75
_SLICES = 40


def signed_current(
    columns: Columns,
    column: Column,
    rows: np.ndarray,
    time: np.ndarray,
    current: np.ndarray,
    voltage: np.ndarray | None,
    counter: CyclerCounter | None,
) -> np.ndarray:
    """Apply, in this order, the user's word, a column that names the mode, the voltage and the counter."""
    name = repr(column.heading)
    if columns.options.positive is not None:
        return current if columns.options.positive == "charge" else -current
    if not current.any():
        return current
    modes, is_standard = _modes(columns, rows), column.heading == bdf.CURRENT
    counted = _counted_directions(counter, current)
    is_magnitude, is_one_way = column.rank == names.MAGNITUDE_RANK, current.min() >= -0.01 * current.max()
    for directions, source in [(modes, "the mode"), (counted, counter.name if counter else "")]:
        discharging = (directions < 0) & (current > 0)
        turns = directions is modes or (directions[current > 0] > 0).any()
        if is_one_way and discharging.any() and turns:
            columns.note(f"{name} has no sign; it takes one from {source}.")
            current, is_magnitude, is_one_way = np.where(discharging, -current, current), False, False

    by_voltage = None if voltage is None else agreement(time, current, voltage)
    by_labels = _vote(modes, current) or (
        _vote(counted, current) if counter and counter.names_direction else 0.0
    )
    choose = "use --positive charge or --positive discharge"
    if is_magnitude and not by_labels and abs(by_voltage or 0) < _BEYOND_DOUBT:
        raise columns.error(
            f"{name} is a current without a sign, and nothing in the log gives it one. Choose a signed "
            f"column with --column current=NAME; or, if it flows one way only, {choose}."
        )
    if by_voltage is None and not by_labels:
        if not is_standard:
            columns.warn(
                f"nothing shows the sign of {name}, so positive is assumed to charge the cell; in PyBaMM it "
                f"discharges. To say which, {choose}."
            )
    elif (by_labels if by_voltage is None else by_voltage) <= -_CLEAR:
        evidence = "the log's own labels say discharge" if by_voltage is None else "the voltage falls"
        columns.warn(
            f"{evidence} when {name} is positive, so its sign was reversed. "
            "To keep it, use --positive charge."
        )
        return -current
    elif by_voltage is not None and by_labels < _BEYOND_DOUBT and not is_standard:
        doubt = f"the voltage follows the sign of {name} only part of the time. If the column has no sign"
        if by_voltage < _CLEAR / 2:
            raise columns.error(f"{doubt}, make discharge negative; otherwise {choose}.")
        if is_one_way and by_voltage < _BEYOND_DOUBT:
            columns.warn(f"{doubt}, make discharge negative; otherwise {choose}.")
        elif is_magnitude:
            columns.warn(f"{name} is a current without a sign, and is taken to charge the cell throughout.")
    return current


def agreement(time: np.ndarray, current: np.ndarray, voltage: np.ndarray) -> float | None:
    """A score from 1, if the voltage always moves as positive charging current would, to −1, if never.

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


def _vote(directions: np.ndarray, current: np.ndarray) -> float:
    """A score from 1, if the current has the sign of every known direction, to −1; 0 if it is not clear."""
    votes = directions * current
    score = float(votes.sum() / np.abs(votes).sum()) if votes.any() else 0.0
    return score if abs(score) >= _CLEAR else 0.0


def _modes(columns: Columns, rows: np.ndarray) -> np.ndarray:
    """1 or −1 at each row beside which the cycler wrote a mode such as `C` or `D`, and otherwise 0."""
    for position in columns.positions(names.STATE):
        if (directions := _directions(columns.table.column(position))[rows]).any():
            return directions
    return np.zeros(len(rows))


def _directions(modes: Sequence[str]) -> np.ndarray:
    words = {mode: names.squeeze(mode[:40]) for mode in set(modes)}
    found = {
        mode: -1.0 if _DISCHARGE.fullmatch(word) else float(bool(_CHARGE.fullmatch(word)))
        for mode, word in words.items()
    }
    return np.fromiter(map(found.__getitem__, modes), float, len(modes))


def _counted_directions(counter: CyclerCounter | None, current: np.ndarray) -> np.ndarray:
    """At each row, the way in which the counter moved before it or after it."""
    if counter is None or not (counter.has_sign or counter.names_direction):
        return np.zeros(len(current))
    moves = np.sign(np.nan_to_num(counter.change))
    before, after = np.r_[0.0, moves], np.r_[moves, 0.0]
    # Where the two differ, the row belongs with the neighbour whose current is nearer its own.
    change = np.abs(np.diff(current))
    like_before = np.r_[np.inf, change] < np.r_[change, np.inf]
    by_before = np.logical_or(after == 0, like_before & (before != 0))
    return np.asarray(np.where(by_before, before, after))
