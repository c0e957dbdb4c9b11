"""Tables of storage tests: what cells kept at one SOC and temperature had left at each check-up."""

import os

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats import check_ups
from spmet_jax.formats.check_up_rows import report_left_out
from spmet_jax.formats.check_ups import SHARE, Heading
from spmet_jax.formats.cycling import heads_cycling
from spmet_jax.measured.storage import QUANTITIES, StorageSeries

MAX_SERIES = 1000
MAX_CHECK_UPS = 1000

_HEADINGS = check_ups.SHARED | {
    "soc": Heading(f"(?:storage)?(?:soc|stateofcharge){SHARE}", "soc"),
    "anode_material": Heading(
        f"(?:mean)?(?:anode)?(?:lam(?:ne|n|anode)?|materialloss)(?:mean)?{SHARE}", "loss", may_be_blank=True
    ),
}
_CONDITIONS = ("temperature", "soc", "time")


def is_storage(path: str | os.PathLike[str]) -> bool:
    """Whether a file is such a table, and not a log or a table of cycling tests."""
    headings = check_ups.headings_of(path, _HEADINGS)
    found = check_ups.find_columns(headings, _HEADINGS)
    return len(found.keys() - {"time", "cell"}) >= 2 and not heads_cycling(headings)


def unused_columns(path: str | os.PathLike[str]) -> list[str]:
    return check_ups.unused(check_ups.headings_of(path, _HEADINGS), _HEADINGS)


def read_storage(path: str | os.PathLike[str]) -> list[StorageSeries]:
    """Read a table of storage tests, with a row for each check-up.

    Capacity is taken relative to the row at time 0: each cell's own, if a column names the cells. Rows of the
    same condition and time are then averaged.

    Args:
        path: A table of temperature, SOC and time, with capacity, the anode's loss of material (LAM), or
            both. It may have 5 MB, 1,000 conditions and 1,000 check-ups of each.

    Returns:
        A list with a `StorageSeries` for each quantity and condition.

    Example:
        >>> from pathlib import Path
        >>> rows = "Temperature [C],SOC [%],Time [days],SOH [%]\\n25,90,0,100\\n25,90,365,97"
        >>> _ = Path("storage.csv").write_text(rows)
        >>> sj.read_storage("storage.csv")[0].loss.round(2).tolist()
        [0.03]
    """
    table = check_ups.open_check_ups(path, _HEADINGS)
    found = check_ups.find_columns(table.headings, _HEADINGS)
    measured = [quantity for quantity in QUANTITIES if quantity in found]
    if missing := [name for name in _CONDITIONS if name not in found] + ["capacity or LAM"] * (not measured):
        raise InputError(
            f"{path} has no column for {missing[0]}. Head a storage table like this: "
            "Temperature [°C], SOC [%], Time [days], Capacity [Ah], LAM [%]."
        )
    columns = check_ups.read_columns(table, _HEADINGS)
    cells = columns.get("cell", np.full(len(columns["soc"]), ""))
    conditions = np.column_stack([columns["temperature"], columns["soc"]])
    if len(distinct := np.unique(conditions, axis=0)) > MAX_SERIES:
        raise InputError(
            f"{path} has more than the limit of {MAX_SERIES:,} storage conditions. Give each test's "
            "nominal temperature and SOC, the same in all its rows."
        )
    series, unused = [], np.isfinite([columns[quantity] for quantity in measured]).any(axis=0)
    for quantity in measured:
        for temperature, soc in distinct.tolist():
            rows = (conditions == (temperature, soc)).all(axis=1) & np.isfinite(columns[quantity])
            if (columns["time"][rows] > 0).any():
                raw = StorageSeries(
                    quantity, temperature, soc, columns["time"][rows], columns[quantity][rows]
                )
                series.append(_as_losses(raw, cells[rows], path))
                unused &= ~rows
    if not series:
        raise InputError(f"{path} has no check-up after time 0, so it shows no ageing.")
    if unused.any():
        report_left_out(path, columns["line"][unused], "no check-up follows time 0 at this condition")
    return series


def _as_losses(raw: StorageSeries, cells: np.ndarray, path: str | os.PathLike[str]) -> StorageSeries:
    time, which = np.unique(raw.time, return_inverse=True)
    if max(len(time), len(set(cells))) > MAX_CHECK_UPS:
        raise InputError(
            f"{path} has more than the limit of {MAX_CHECK_UPS:,} check-ups at {raw.condition}. Thin them."
        )
    losses = raw.loss.copy()
    for cell in set(cells) if raw.quantity == "capacity" else ():
        own = cells == cell
        losses[own] = _fade(raw.time[own], raw.loss[own], f"{path} at {raw.condition}")
    loss = np.bincount(which, losses) / np.bincount(which)
    return StorageSeries(raw.quantity, raw.temperature, raw.soc, time[time > 0], loss[time > 0])


def _fade(time: np.ndarray, capacity: np.ndarray, where: str) -> np.ndarray:
    if not (first := capacity[time == 0]).size:
        raise InputError(f"{where} has no capacity at time 0. Add that row.")
    if first.size > 1 and np.ptp(np.unique(time, return_counts=True)[1]):
        raise InputError(
            f"{where} has several cells, and not all at every check-up. Name them in a column, Cell."
        )
    fade = 1 - capacity / first.mean()
    if fade.min() < check_ups.PLAUSIBLE_LOSS[0]:
        raise InputError(
            f"{where} has a capacity of {capacity.max():g} after {first.mean():g}. Check its unit."
        )
    return fade
