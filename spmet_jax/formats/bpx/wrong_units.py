"""The unit that a number was probably written in, when it makes no sense in the one that its key names."""

import re

from spmet_jax.units import ZERO_CELSIUS

# By the unit in the key, the others that people use and their size in it. The likeliest comes first.
_OTHERS = {
    "": {"percent": 0.01},
    "m": {"µm": 1e-6, "mm": 1e-3, "nm": 1e-9, "cm": 1e-2},
    "m2": {"cm²": 1e-4, "mm²": 1e-6},
    "m3": {"cm³": 1e-6, "litres": 1e-3},
    "m-1": {"1/µm": 1e6, "1/cm": 100.0},
    "V": {"mV": 1e-3},
    "V.K-1": {"mV/K": 1e-3, "µV/K": 1e-6},
    "A": {"mA": 1e-3},
    "A.h": {"mAh": 1e-3},
    "Ohm": {"mΩ": 1e-3},
    "J.mol-1": {"kJ/mol": 1e3, "eV": 96485.0},
    "mol.m-3": {"mol/L": 1e3, "mol/cm³": 1e6},
    "m2.s-1": {"cm²/s": 1e-4, "µm²/s": 1e-12},
    "S.m-1": {"mS/cm": 0.1, "S/cm": 100.0, "mS/m": 1e-3},
    "kg.m-3": {"g/cm³": 1e3},
    "J.K-1.kg-1": {"J/(g K)": 1e3},
}


def likely_fix(key: str, value: float, low: float, high: float) -> str:
    """A sentence or two on a `value` that lies outside `low` to `high`."""
    unit = found[1] if (found := re.search(r"\[(.*)\]$", key)) else ""
    if abs(value) < 1e300:  # JSON's integers have no limit
        others = {name: value * size for name, size in _OTHERS.get(unit, {}).items()}
        for name, meant in ({"°C": value + ZERO_CELSIUS} if unit == "K" else others).items():
            if low <= meant <= high and (unit or high == 1):
                return f"Check its unit: if it is in {name}, write {meant:.6g}."
    return "Check its sign and its unit."
