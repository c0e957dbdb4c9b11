"""A charge map as a table, with a row for each point of a full grid."""

import os
import warnings

import numpy as np

from spmet_jax.charging.charge_map import ChargeMap
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats import check_ups
from spmet_jax.formats.atomic import write_text
from spmet_jax.formats.check_ups import SHARE, Heading
from spmet_jax.units import ZERO_CELSIUS

_HEADINGS = {
    "soc": Heading(f"(?:soc|stateofcharge){SHARE}", "count"),
    "voltage": Heading("voltage(?:in)?(m?v)", "count"),
    "temperature": Heading("(?:can|surface)?" + check_ups.SHARED["temperature"].pattern, "temperature"),
    "health": Heading(f"(?:health|soh|stateofhealth){SHARE}", "count"),
    "current": Heading("(?:max|maximum|charge)?current(?:limit)?(?:in)?(m?a)", "count", least=-np.inf),
}
_RANGES = {"soc": (0.0, 1.1), "voltage": (0.0, 6.0), "health": (0.3, 1.2), "current": (0.0, 1e5)}
_FORM = "Head a map like this: SOC / 1, Temperature / degC, Health / 1, Current / A."


def read_map(path: str | os.PathLike[str]) -> ChargeMap:
    """Read a charge map, such as `spmet map` writes.

    Args:
        path: A table of at most 5 MB, with its rows in any order. It has the columns "SOC / 1" or else
            "Voltage / V", "Temperature / degC", "Current / A" and, if it depends on that, "Health / 1".

    Returns:
        The `ChargeMap`.

    Raises:
        InputError: If a row is missing or repeated, or has a negative current. It names the row.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("map.csv").write_text("SOC [%],Temperature [C],Current [A]\\n0,25,6\\n100,25,2")
        >>> print(sj.read_map("map.csv").current(0.5, 298.15))
        4.0
    """
    table = check_ups.open_check_ups(path, _HEADINGS)
    found = check_ups.find_columns(table.headings, _HEADINGS)
    if ("soc" in found) == ("voltage" in found):
        raise InputError(f"{path} needs a column of SOC or one of voltage, and not both. {_FORM}")
    if missing := [name for name in ("temperature", "current") if name not in found]:
        raise InputError(f"{path} has no column for the {missing[0]}, with its unit. {_FORM}")
    # A column that was passed over could be one more axis, or the reason for a row.
    if unused := check_ups.unused(table.headings, _HEADINGS):
        names = ", ".join(repr(heading[:40]) for heading in unused[:10])
        warnings.warn(f"{path}: these columns are not used: {names}.", ModelWarning, stacklevel=2)
    columns = check_ups.read_columns(table, _HEADINGS)
    lines = columns["line"]
    for name in found.keys() & _RANGES.keys():
        (at, unit), (low, high), values = found[name][0], _RANGES[name], columns[name]
        is_percent = unit is None and np.median(np.unique(values)) > 2
        columns[name] = values / (100 if is_percent else 1000 if unit in ("ma", "mv") else 1)
        if (bad := (columns[name] < low) | (columns[name] > high)).any():
            cause = (
                "is negative: a map gives the current that charges"
                if values[bad][0] < 0
                else "is too far out"
            )
            raise InputError(
                f"{path}, line {lines[bad][0]}: {values[bad][0]:g} under {table.headings[at]!r} {cause}. "
                "Correct it."
            )
    level = "soc" if "soc" in found else "voltage"
    axes = [columns[level], columns["temperature"], columns.get("health", np.ones(len(lines)))]
    nodes, order = _grid(path, np.round(axes, 6), lines, level)
    amperes = columns["current"][order].reshape([len(each) for each in nodes])
    return ChargeMap(nodes[0], nodes[1], nodes[2], amperes, level == "voltage")


def _grid(
    path: str | os.PathLike[str], axes: np.ndarray, lines: np.ndarray, level: str
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each axis's nodes, and the rows in the grid's order."""
    nodes, places = zip(*(np.unique(each, return_inverse=True) for each in axes), strict=True)
    shape = [len(each) for each in nodes]
    flat = np.asarray(np.ravel_multi_index(places, shape))
    order = np.argsort(flat, kind="stable")

    def named(place: int) -> str:
        at, kelvin, health = (each[i] for each, i in zip(nodes, np.unravel_index(place, shape), strict=True))
        where = f"SOC {at:g}" if level == "soc" else f"{at:g} V"
        return f"{where}, {kelvin - ZERO_CELSIUS:zg} °C and health {health:g}"

    if (again := np.flatnonzero(np.diff(flat[order]) == 0)).size:
        first, second = order[again[0]], order[again[0] + 1]
        raise InputError(
            f"{path}, line {lines[second]}: {named(flat[first])} is already on line {lines[first]}. "
            "Remove one."
        )
    if len(flat) < np.prod(shape):
        hole = int(np.argmax(np.append(flat[order], -1) != np.arange(len(flat) + 1)))
        # A mistyped value makes a node of its own, which has far fewer rows than the others.
        rows = np.min([np.bincount(each)[each] / np.bincount(each).max() for each in places], axis=0)
        if rows.min() < 0.5:
            raise InputError(
                f"{path}, line {lines[rows.argmin()]}: {named(flat[rows.argmin()])} is off the grid of the "
                "other rows. Correct it, or add the rows that go with it."
            )
        raise InputError(
            f"{path} has no row for {named(hole)}, which belongs beside line "
            f"{lines[order[max(hole - 1, 0)]]}. A map needs a full grid: add it, with a current of 0 if "
            "none may flow."
        )
    return list(nodes), order


def save_map(table: ChargeMap, path: str | os.PathLike[str]) -> None:
    """Write a map as CSV, with a row for each point of its grid.

    Args:
        table: The `ChargeMap`.
        path: The file.

    Example:
        >>> sj.save_map(sj.ChargeMap([0.0, 1.0], [298.15], [1.0], [[[6.0]], [[2.0]]]), "map.csv")
    """
    celsius = np.round(np.asarray(table.temperatures, float) - ZERO_CELSIUS, 4)
    columns = [*np.meshgrid(table.levels, celsius, table.healths, indexing="ij"), table.amperes]
    rows = (",".join(f"{value:z.7g}" for value in row) for row in zip(*map(np.ravel, columns), strict=True))
    heading = f"{'Voltage / V' if table.by_voltage else 'SOC / 1'},Temperature / degC,Health / 1,Current / A"
    write_text(path, "\n".join([heading, *rows, ""]))
