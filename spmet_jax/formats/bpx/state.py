"""The state in which a file has its cell start."""

from collections.abc import Mapping
from typing import Any

import jax

from spmet_jax.formats.bpx import fields
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import ROOM_TEMPERATURE
from spmet_jax.units import ZERO_CELSIUS

_CONDITIONS, _SURROUNDINGS = "Initial conditions", "Thermal environment"
_TEMPERATURES = {
    "initial_temperature": (_CONDITIONS, fields.INITIAL_TEMPERATURE),
    "ambient_temperature": (_SURROUNDINGS, fields.AMBIENT_TEMPERATURE),
}
_AFTER_CHARGE = {"anode": -1, "cathode": 1}  # the hysteresis states
_SAME_TEMPERATURE = 0.5  # K


def read_state(state: Mapping[str, Any], reference_temperature: float) -> dict[str, Any]:
    """Fields of a `Provenance`. A temperature that only repeats the reference is left out."""
    found = {name: kelvin for name, kelvin in _temperatures(state).items() if kelvin != reference_temperature}
    if fields.INITIAL_SOC.key in state.get(_CONDITIONS, {}):
        found["initial_soc"] = fields.INITIAL_SOC.read(state[_CONDITIONS], _CONDITIONS)
    return found


def read_history(state: Mapping[str, Any], cell: Cell) -> float:
    """The one `history` that the initial hysteresis states stand for, or 0 if they stand for several."""
    histories = _histories(state, cell)
    return histories.pop() if len(histories) == 1 else 0.0


def write_state(cell: Cell, state: dict[str, Any]) -> None:
    """Add the cell's own start to a document's `state`."""
    for name, (section, field) in {**_TEMPERATURES, "initial_soc": (_CONDITIONS, fields.INITIAL_SOC)}.items():
        if (value := getattr(cell.provenance, name)) is not None:
            state[section][field.key] = float(value)
    for side, key in fields.INITIAL_BRANCH.items():
        materials = getattr(cell, side).materials
        if any(each.hysteresis is not None for each in materials):  # PyBaMM has no default for it
            branch = _AFTER_CHARGE[side] * cell.provenance.initial_history + 0.0
            by_name = {each.name: branch for each in materials}
            state[_CONDITIONS][key] = by_name if len(materials) > 1 else branch


def unused_state(state: Mapping[str, Any], cell: Cell, is_ours: bool) -> list[str]:
    """Messages on unused parts of the state that would have changed a result.

    We save the reference temperature for want of another.
    """
    messages = []
    others = [
        f"{_TEMPERATURES[name][1].key!r} of {kelvin - ZERO_CELSIUS:.3g} °C"
        for name, kelvin in _temperatures(state).items()
        if abs(kelvin - ROOM_TEMPERATURE) > _SAME_TEMPERATURE
        if not (is_ours and kelvin == cell.reference_temperature)
    ]
    if others:
        messages.append(
            f"Its {' and '.join(others)} {'are' if len(others) > 1 else 'is'} not used. A run is at 25 °C, "
            "or at its log's temperature, unless you give --ambient (in Python, temperature=)."
        )
    if len(_histories(state, cell)) > 1:
        messages.append(
            "Its initial hysteresis states are not used, as no one charge or discharge leaves them so. "
            "Every material starts midway, unless you give `spmet_jax.equilibrium` a history=."
        )
    if any(jax.tree.leaves(state.get("Degradation", {}))):
        messages.append("Its 'Degradation' state (LLI, LAM) is not applied; use `spmet_jax.age` for that.")
    return messages


def _histories(state: Mapping[str, Any], cell: Cell) -> set[float]:
    found = set()
    for side, key in fields.INITIAL_BRANCH.items():
        given = state.get(_CONDITIONS, {}).get(key)
        for material in getattr(cell, side).materials:
            branch = given.get(material.name) if isinstance(given, dict) else given
            if material.hysteresis is not None and branch is not None:
                found.add(
                    _AFTER_CHARGE[side] * fields.NumberField(key, -1, 1).read({key: branch}, _CONDITIONS)
                    + 0.0
                )
    return found


def _temperatures(state: Mapping[str, Any]) -> dict[str, float]:
    return {
        name: field.read(state[section], section)
        for name, (section, field) in _TEMPERATURES.items()
        if field.key in state.get(section, {})
    }
