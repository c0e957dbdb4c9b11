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
_HYSTERESIS = {side: f"Initial hysteresis state: {name}" for side, name in fields.ELECTRODES.items()}
_SAME_TEMPERATURE = 0.5  # K


def read_state(state: Mapping[str, Any], reference_temperature: float) -> dict[str, Any]:
    """Fields of a `Provenance`. A temperature that only repeats the reference is left out."""
    found = {name: kelvin for name, kelvin in _temperatures(state).items() if kelvin != reference_temperature}
    if fields.INITIAL_SOC.key in state.get(_CONDITIONS, {}):
        found["initial_soc"] = fields.INITIAL_SOC.read(state[_CONDITIONS], _CONDITIONS)
    return found


def write_state(cell: Cell, state: dict[str, Any]) -> None:
    """Add the cell's own start to a document's `state`."""
    for name, (section, field) in {**_TEMPERATURES, "initial_soc": (_CONDITIONS, fields.INITIAL_SOC)}.items():
        if (value := getattr(cell.provenance, name)) is not None:
            state[section][field.key] = float(value)
    for side, key in _HYSTERESIS.items():
        materials = getattr(cell, side).materials
        if any(each.hysteresis is not None for each in materials):  # PyBaMM has no default for it
            state[_CONDITIONS][key] = {each.name: 0.0 for each in materials} if len(materials) > 1 else 0.0


def unused_state(state: Mapping[str, Any], cell: Cell, is_ours: bool) -> list[str]:
    """What would have changed a result. We save the reference temperature for want of another."""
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
    for key in _HYSTERESIS.values():
        if cell.has_hysteresis and any(jax.tree.leaves(state.get(_CONDITIONS, {}).get(key))):
            messages.append(f"Its {key!r} is not used; `spmet_jax.equilibrium` takes that as history=.")
    if any(jax.tree.leaves(state.get("Degradation", {}))):
        messages.append("Its 'Degradation' state (LLI, LAM) is not applied; use `spmet_jax.age` for that.")
    return messages


def _temperatures(state: Mapping[str, Any]) -> dict[str, float]:
    return {
        name: field.read(state[section], section)
        for name, (section, field) in _TEMPERATURES.items()
        if field.key in state.get(section, {})
    }
