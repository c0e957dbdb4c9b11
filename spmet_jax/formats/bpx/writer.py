"""From a `Cell` to a BPX file."""

import dataclasses
import json
import os
import warnings
from typing import Any

import numpy as np

from spmet_jax.cells.paths import parameters
from spmet_jax.cells.window import in_numpy, stoichiometry_window
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.atomic import write_text
from spmet_jax.formats.bpx import curves, fields, materials
from spmet_jax.formats.bpx.for_pybamm import add_pybamm_entries
from spmet_jax.formats.bpx.lost_on_pybamm import lost_on_pybamm
from spmet_jax.formats.bpx.mechanisms import write_mechanisms
from spmet_jax.formats.bpx.reader import build_cell
from spmet_jax.formats.bpx.state import write_state
from spmet_jax.formats.bpx.thermal import write_thermal
from spmet_jax.physics.cell import Cell
from spmet_jax.units import AMP_HOUR

_BPX_VERSION = "1.1.0"
# One level down, because PyBaMM cannot open a file with a description of the user-defined section itself.
_PREFACE = {
    "description": "Of the cell's volume, density, specific heat, surface area and heat transfer "
    "coefficient, only the products are meant: the heat capacity and the cooling.",
    fields.VERSION.key: fields.FORMAT_VERSION,
}


def save_cell(cell: Cell, path: str | os.PathLike[str]) -> None:
    """Write a cell as a BPX 1.1 file, which `load_cell` reads back the same and PyBaMM opens.

    A mechanism of your own is stored by its class's name, which must differ from the built-in ones, and by
    its fields, which must be numbers, curves or static text. It loads only where that class is defined.

    Args:
        cell: One `Cell`, not a batch.
        path: The file, which is replaced without a backup.

    Warns:
        ModelWarning: Of the options that PyBaMM needs for the same voltage, and of what BPX cannot carry to
            it.

    Example:
        >>> sj.save_cell(cell, "mine.json")
    """
    document = saved_document(cell)
    with np.errstate(all="ignore"):
        lost = list(lost_on_pybamm(in_numpy(cell), document["Parameterisation"]))
    write_text(path, json.dumps(document, indent=2) + "\n")
    for message in lost:
        warnings.warn(f"{path}: {message}", ModelWarning, stacklevel=2)


def saved_document(cell: Cell) -> dict[str, Any]:
    """The whole of a cell's file: its parameters, its initial state and the entries for PyBaMM."""
    document, plain = to_bpx(cell), in_numpy(cell)
    write_state(plain, document["State"])
    with np.errstate(all="ignore"):
        add_pybamm_entries(plain, document["Parameterisation"])
    return document


def to_bpx(cell: Cell) -> dict[str, Any]:
    """The cell's parameters as a BPX document.

    Runs of training know their cell by this, so it leaves out what `save_cell` adds and no run depends on:
    the initial state, and the entries for PyBaMM.
    """
    plain = _on_host(cell)
    try:
        with np.errstate(all="ignore"):
            document = _document(plain)
            read_back = parameters(build_cell(document, "", [], []))
    except InputError as error:
        raise InputError(f"The cell cannot be saved, as it would not load again. {error}") from None
    rounded = {
        path: value
        for path, value in parameters(plain).items()
        if isinstance(value, float) and read_back.get(path, value) != value
    }
    if rounded:
        document["Parameterisation"]["User-defined"][fields.OURS][fields.LAST_DIGITS] = rounded
    return document


def _on_host(cell: Cell) -> Any:
    if any(np.ndim(value) for path, value in parameters(cell).items() if not path.endswith((".x", ".y"))):
        raise InputError(
            "Only one cell can be saved, not a batch: take one with jax.tree.map. "
            "Nor can a mechanism whose fields are arrays."
        )
    return in_numpy(cell)


def _document(cell: Any) -> dict[str, Any]:
    amp_hours, salt = cell.nominal_capacity / AMP_HOUR, cell.electrolyte.concentration
    body, surroundings, split = write_thermal(cell.thermal, amp_hours)
    x, y = stoichiometry_window(cell)
    separator = fields.write_all(fields.LAYER, cell.separator)
    # PyBaMM divides by the logarithm of the porosity.
    separator["Porosity"] = min(separator["Porosity"], 1 - 1e-12)
    return {
        "Header": {
            "BPX": _BPX_VERSION,
            "Title": cell.provenance.name,
            "Description": cell.provenance.description,
            "Model": "SPMe",
        },
        "Parameterisation": {
            "Cell": {
                fields.AREA.key: cell.area,
                fields.PAIRS.key: 1,
                fields.CAPACITY.key: amp_hours,
                fields.REFERENCE_TEMPERATURE.key: cell.reference_temperature,
                **fields.write_all(fields.VOLTAGE_LIMITS, cell.limits),
                **body,
            },
            "Electrolyte": materials.write_electrolyte(cell.electrolyte),
            fields.ELECTRODES["anode"]: materials.write_electrode(cell.anode, x, salt),
            fields.ELECTRODES["cathode"]: materials.write_electrode(cell.cathode, y, salt),
            "Separator": separator,
            "User-defined": {
                fields.EMPTY_VOLTAGE.key: cell.empty_voltage,
                fields.FULL_VOLTAGE.key: cell.full_voltage,
                fields.CONTACT_RESISTANCE.key: cell.contact_resistance,
                **fields.write_all(fields.FILM, cell.film),
                fields.OURS: _PREFACE | split | _our_section(cell),
            },
        },
        "State": {
            "Initial conditions": {
                fields.INITIAL_TEMPERATURE.key: cell.reference_temperature,
                fields.SALT.key: salt,
            },
            "Thermal environment": {
                fields.AMBIENT_TEMPERATURE.key: cell.reference_temperature,
                **surroundings,
            },
        },
    }


def _our_section(cell: Any) -> dict[str, Any]:
    ours = fields.write_all(fields.CHARGE_LIMITS, cell.limits)
    ours[fields.PLATING_AT_FACE.key] = int(cell.limits.plating_at_face)
    for side in fields.ELECTRODES:
        ours |= materials.write_extras(side, getattr(cell, side))
    for name, correction in cell.electrolyte.corrections.items():
        ours[fields.CORRECTIONS[name]] = materials.write_correction(correction)
    ours |= fields.write_all(fields.ELECTROLYTE_SCALES, cell.electrolyte)
    for attribute, key in fields.THERMODYNAMIC_CURVES.items():
        if (curve := getattr(cell.electrolyte, attribute)) is not None:
            ours[key] = curves.write_curve(curve)
    for attribute, ends in fields.DATA_RANGES.items():
        if (covered := getattr(cell.provenance, attribute)) is not None:
            ours |= {field.key: float(end) for field, end in zip(ends, covered, strict=True)}
    ours[fields.DEFAULT_AGEING.key] = 0
    if cell.mechanisms:
        ours[fields.AGEING] = write_mechanisms(cell.mechanisms)
    leaves = parameters(cell)
    for attribute, key in fields.BY_PATH.items():
        if rows := {path: values for path, values in getattr(cell.provenance, attribute) if path in leaves}:
            ours[key] = _as_tables(rows)
    if cell.provenance.damage_prices:
        ours[fields.PRICES] = _as_tables(dict(cell.provenance.damage_prices))
    for key, settings in [(fields.MESH, cell.mesh), (fields.EQUATIONS, cell.equations)]:
        ours[key] = {name: int(value) for name, value in dataclasses.asdict(settings).items()}
    return ours


def _as_tables(rows: dict[str, tuple[float, ...]]) -> dict[str, Any]:
    return {name: {"x": list(range(len(y))), "y": list(y)} for name, y in rows.items()}
