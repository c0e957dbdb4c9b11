"""What a saved file tells PyBaMM beyond BPX's own fields.

PyBaMM takes any entry directly under "User-defined" as its parameter of that name. Our section notes each
that was put there for PyBaMM's sake, so that reading can take it away again unless it has been edited.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.bpx import fields
from spmet_jax.formats.bpx.functions import in_bpx_functions
from spmet_jax.peer.model import composite_options
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.curves import sampled

_SHOWN, _OWN = "shown", "own"
# PyBaMM asks for these with any SEI. They change nothing in one that does not grow.
_CONSTANT_SEI = {"SEI partial molar volume [m3.mol-1]": 9.585e-5, "Ratio of lithium moles to SEI moles": 2.0}

# PyBaMM continues a table in a straight line, and we level, so a short one gets a level point at each end.
# The odd values tell these from a person's.
_FIRST_X, _LAST_STOICHIOMETRY, _LAST_SALT = 1.1e-9, 1 - 1.1e-9, 19_999.9


def pybamm_options(cell: Cell) -> dict[str, Any]:
    """The options with which PyBaMM's models use all of the cell's saved file. No file can set them."""
    options = {"thermal": "lumped"} | composite_options(cell)
    if series_resistance(cell) > 0:
        options["contact resistance"] = "true"
    if cell.film.thickness * cell.film.resistivity > 0:
        options |= {"SEI": "constant", "SEI film resistance": "average"}
    return options


def add_pybamm_entries(cell: Any, sections: dict[str, Any]) -> None:
    """Change the "Parameterisation" of the cell's document so that PyBaMM reads the same cell."""
    _rewrite_expressions(sections)
    for table, last in _tables(sections):
        _level_ends(table, last)
    shared = sections["User-defined"]
    entries = {fields.CONTACT_RESISTANCE.key: series_resistance(cell)} | _CONSTANT_SEI
    if cell.anode.blend is not None:
        film = fields.write_all(fields.FILM, cell.film) | _CONSTANT_SEI
        entries |= {phase + key: value for phase in fields.PHASES for key, value in film.items()}
    # PyBaMM can take only a number for it: it calls a file's function with one argument too many.
    at_rest = np.array([cell.electrolyte.concentration])
    if (factor := float(thermodynamic_factor(cell, at_rest)[0])) != 1:
        entries[fields.THERMODYNAMIC_FACTOR] = factor
    changed = {key: value for key, value in entries.items() if shared.get(key) != value}
    ours = shared.pop(fields.OURS)
    ours[fields.FOR_PYBAMM] = {
        "description": f"Give PyBaMM's model these options: {pybamm_options(cell)}",
        **{
            key: {_SHOWN: value} | ({_OWN: shared[key]} if key in shared else {})
            for key, value in changed.items()
        },
    }
    shared |= changed | {fields.OURS: ours}


def remove_pybamm_entries(sections: dict[str, Any]) -> None:
    """Undo `add_pybamm_entries`. A thermodynamic factor that is left there replaces our own."""
    for table, last in _tables(sections):
        _drop_level_ends(table, last)
    shared = sections.setdefault("User-defined", {})
    ours = shared.setdefault(fields.OURS, {})
    if not isinstance(ours, dict):
        return
    noted = ours.pop(fields.FOR_PYBAMM, {})
    if not isinstance(noted, dict):
        raise InputError(f"{fields.FOR_PYBAMM!r} must be an object, {{...}}.")
    for key, entry in noted.items():
        if isinstance(entry, dict) and key in shared and shared[key] == entry.get(_SHOWN):
            del shared[key]
            if _OWN in entry:
                shared[key] = entry[_OWN]
    if fields.THERMODYNAMIC_FACTOR in shared:
        for key in (*fields.THERMODYNAMIC_CURVES.values(), fields.CORRECTIONS["thermodynamic_factor"]):
            ours.pop(key, None)
        ours[fields.THERMODYNAMIC_FACTOR] = shared.pop(fields.THERMODYNAMIC_FACTOR)


def file_temperature(cell: Any) -> float:
    """The temperature at which PyBaMM runs the saved file."""
    return cell.provenance.ambient_temperature or cell.reference_temperature


def thermodynamic_factor(cell: Any, salt: np.ndarray) -> np.ndarray:
    """The electrolyte's thermodynamic factor, at the file's temperature."""
    liquid, factor = cell.electrolyte, np.ones_like(salt)
    if liquid.thermodynamic_factor is not None:
        factor = sampled(liquid.thermodynamic_factor, salt)
    if liquid.thermodynamic_factor_slope is not None:
        warmer = file_temperature(cell) - cell.reference_temperature
        factor = factor + warmer * sampled(liquid.thermodynamic_factor_slope, salt)
    return factor * correction(cell, "thermodynamic_factor", salt)


def correction(cell: Any, name: str, salt: np.ndarray) -> np.ndarray:
    """The factor on a property of the electrolyte, at the file's temperature."""
    if name not in cell.electrolyte.corrections:
        return np.ones_like(salt)
    factor = cell.electrolyte.corrections[name](salt, np.float64(file_temperature(cell)), np)
    return np.broadcast_to(factor, salt.shape)


def series_resistance(cell: Any) -> float:
    """The resistance of the contacts and the fixed films, in Ω.

    PyBaMM has no fixed films. In the SPMe they are in series with the contacts.
    """
    films = sum(each.film_resistance / each.surface_area(cell.area) for each in (cell.anode, cell.cathode))
    return float(cell.contact_resistance + films)


def _rewrite_expressions(section: dict[str, Any]) -> None:
    for key, value in section.items():
        if isinstance(value, dict):
            _rewrite_expressions(value)
        elif isinstance(value, str) and key != "description":
            section[key] = in_bpx_functions(value)


def _tables(section: dict[str, Any], last: float = _LAST_STOICHIOMETRY) -> Iterator[tuple[Any, float]]:
    """The tables in BPX's own fields, each with the x that it should reach."""
    for key, value in section.items():
        if isinstance(value, dict) and key != "User-defined":
            if all(isinstance(value.get(axis), list) for axis in "xy"):
                yield value, last
            else:
                yield from _tables(value, _LAST_SALT if key == "Electrolyte" else last)


def _level_ends(table: dict[str, list[float]], last: float) -> None:
    x, y = table["x"], table["y"]
    if x[0] > _FIRST_X:
        x, y = [_FIRST_X, *x], [y[0], *y]
    if x[-1] < last:
        x, y = [*x, last], [*y, y[-1]]
    table.update(x=x, y=y)


def _drop_level_ends(table: dict[str, list[float]], last: float) -> None:
    x, y = table["x"], table["y"]
    for end, inner, added in ((0, 1, _FIRST_X), (-1, -2, last)):
        if len(x) == len(y) > 2 and x[end] == added and y[end] == y[inner]:
            del x[end], y[end]
