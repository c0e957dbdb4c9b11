"""BPX's numbers, expressions and tables as `Curve`s, and back. All of it is NumPy, in double precision.

Tables are interpolated linearly, and stay level beyond their ends. But in a file that we did not save, those
of an OCP or an entropic coefficient are `extended` to stoichiometry 0 and 1.
"""

from typing import Any

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.bpx.functions import with_our_functions
from spmet_jax.physics.curves import Curve, Expression, Table

MAX_TABLE_POINTS = 100_000


def read_curve(value: Any, where: str) -> Curve:
    """A number, an expression in x that passes the whitelist, or a table in any order."""
    try:
        if isinstance(value, dict):
            return _read_table(value)
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise InputError('Give a number, an expression in x, or {"x": [...], "y": [...]}.')
        return Expression(with_our_functions(value) if isinstance(value, str) else repr(float(value)))
    except (InputError, OverflowError) as error:
        raise InputError(f"{where}: {error}") from None


def write_curve(curve: Curve) -> Any:
    if isinstance(curve, Table):
        return {"x": np.asarray(curve.x, float).tolist(), "y": np.asarray(curve.y, float).tolist()}
    try:
        return number if repr(number := float(curve.text)) == curve.text else curve.text
    except ValueError:
        return " ".join(curve.text.split())


def scaled(curve: Curve, factor: float) -> Curve:
    if factor == 1:
        return curve
    if isinstance(curve, Table):
        return Table(curve.x, np.asarray(curve.y, float) * factor)
    return Expression(f"{factor!r} * ({curve.text})")


def unscaled(curve: Curve, factor: float) -> Curve:
    """The inverse of `scaled`, to the letter."""
    if isinstance(curve, Expression) and curve.text.startswith(prefix := f"{factor!r} * ("):
        try:
            return (
                Expression(curve.text[len(prefix) : -1])
                if curve.text.endswith(")")
                else scaled(curve, 1 / factor)
            )
        except InputError:  # the brackets were not one pair
            pass
    return scaled(curve, 1 / factor)


def extended(curve: Curve) -> Curve:
    """A table in stoichiometry, continued in straight lines to 0 and 1, as PyBaMM reads it."""
    if not isinstance(curve, Table):
        return curve
    x, y = np.asarray(curve.x), np.asarray(curve.y)
    if x[0] > 0:
        x, y = np.r_[0.0, x], np.r_[y[0] - x[0] * (y[1] - y[0]) / (x[1] - x[0]), y]
    if x[-1] < 1:
        x, y = np.r_[x, 1.0], np.r_[y, y[-1] + (1 - x[-1]) * (y[-1] - y[-2]) / (x[-1] - x[-2])]
    return Table(x, y)  # type: ignore[arg-type]


def _read_table(table: dict[str, Any]) -> Table:
    if set(table) != {"x", "y"} or not all(isinstance(column, list) for column in table.values()):
        raise InputError('A table is {"x": [...], "y": [...]}.')
    if not 2 <= len(table["x"]) == len(table["y"]) <= MAX_TABLE_POINTS:
        raise InputError(f"x and y must have the same length, from 2 to {MAX_TABLE_POINTS:,} points.")
    try:
        x, y = points = np.array([table["x"], table["y"]], float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    if points.ndim != 2 or not np.isfinite(points).all():
        raise InputError("A table holds only finite numbers. Remove the points that are not.")
    # Points with the same x are averaged: a step has no slope.
    x, group = np.unique(x, return_inverse=True)
    if len(x) < 2:
        raise InputError("A table needs at least two different values of x.")
    return Table(x, np.bincount(group, y) / np.bincount(group))  # type: ignore[arg-type]
