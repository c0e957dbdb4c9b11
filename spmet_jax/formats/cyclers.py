"""A rest and a few constant currents, as steps for PyBaMM and, through aurora-unicycler, for cyclers."""

import enum
import json
import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spmet_jax.errors import InputError, ModelWarning, import_extra

SUFFIXES = {".txt": "pybamm", ".mps": "biologic", ".xml": "neware", ".json": "unicycler"}

_SAFETY_VOLTS = 0.05  # past the cut-offs, where the cycler aborts
_SAFETY_CURRENT = 1.1  # times the largest current
_BIOLOGIC_MOST = 1.0  # A, the largest range that aurora-unicycler writes
_BIOLOGIC_VOLTS = 10.0
_BIOLOGIC_WIDTH = 20  # characters in a column


class Format(enum.StrEnum):
    pybamm = "pybamm"
    biologic = "biologic"
    neware = "neware"
    unicycler = "unicycler"
    csv = "csv"


def choose_format(asked: Format | None, out: Path | None) -> Format:
    suffixes = SUFFIXES | {".csv": "csv"}
    if out is None and asked not in (None, Format.pybamm):
        raise InputError(f"--format {asked} writes a file. Name it with --out.")
    if asked is None and out is not None and out.suffix.lower() not in suffixes:
        raise InputError(f"{out}: end the name in one of {', '.join(suffixes)}, or give --format.")
    chosen = asked or (Format.pybamm if out is None else Format(suffixes[out.suffix.lower()]))
    if chosen not in (Format.pybamm, Format.csv):
        import_extra("aurora_unicycler", "cyclers")
    return chosen


class Recipe(NamedTuple):
    """A protocol for a cycler. Each charging step ends at its time, or earlier at the upper voltage.

    Attributes:
        name: That of its file, without the ending.
        stages: Pairs of a current in A and a duration in s. No current is a rest.
        min_voltage, max_voltage: The cut-offs, in V.
    """

    name: str
    stages: Sequence[tuple[float, float]]
    min_voltage: float
    max_voltage: float


def pybamm_steps(recipe: Recipe) -> list[str]:
    """The strings that `pybamm.Experiment` takes."""
    return [
        f"Charge at {current:.7g} A for {duration:.10g} seconds or until {recipe.max_voltage:.4g} V"
        if current
        else f"Rest for {duration:.10g} seconds"
        for current, duration in recipe.stages
    ]


def render(recipe: Recipe, target: str) -> bytes:
    """The file for one of the values of `SUFFIXES`."""
    if target == "pybamm":
        return "".join(f"{step}\n" for step in pybamm_steps(recipe)).encode()
    if target == "biologic":
        return _biologic(recipe).encode("cp1252")
    protocol = _protocol(recipe)
    text = protocol.to_neware_xml() if target == "neware" else json.dumps(protocol.to_dict(), indent=2)
    return text.encode()


def _protocol(recipe: Recipe, most: float = math.inf) -> Any:
    unicycler = import_extra("aurora_unicycler", "cyclers")
    cut_off = round(recipe.max_voltage, 4)
    peak = 1e3 * _SAFETY_CURRENT * max(current for current, _ in recipe.stages)
    return unicycler.CyclingProtocol(
        sample=unicycler.SampleParams(
            name=re.sub(r"[^\w.-]", "_", recipe.name, flags=re.ASCII)[:60] or "cell"
        ),
        record=unicycler.RecordParams(time_s=5.0),
        safety=unicycler.SafetyParams(
            max_voltage_V=round(recipe.max_voltage + _SAFETY_VOLTS, 4),
            min_voltage_V=round(recipe.min_voltage - _SAFETY_VOLTS, 4),
            max_current_mA=round(peak, 3) or None,
            min_current_mA=-round(peak, 3) or None,
            delay_s=1.0,
        ),
        method=[
            unicycler.ConstantCurrent(
                current_mA=round(1e3 * min(current, most), 6), until_time_s=duration, until_voltage_V=cut_off
            )
            if current
            else unicycler.OpenCircuitVoltage(until_time_s=duration)
            for current, duration in recipe.stages
        ],
    )


def _biologic(recipe: Recipe) -> str:
    """The recipe as a BioLogic settings file.

    aurora-unicycler knows no range above 1 A, so larger currents and their ranges are filled in here.
    """
    low, high = recipe.min_voltage - _SAFETY_VOLTS, recipe.max_voltage + _SAFETY_VOLTS
    if low < -_BIOLOGIC_VOLTS or high > _BIOLOGIC_VOLTS:
        raise InputError(
            f"The safety limits of {low:g} to {high:g} V are outside a BioLogic channel's "
            f"±{_BIOLOGIC_VOLTS:g} V. Choose another --format."
        )
    volts = float(min(math.floor(low), 0)), float(max(math.ceil(high), 5))
    lines = _protocol(recipe, most=_BIOLOGIC_MOST).to_biologic_mps(range_V=volts).split("\n")
    large = {index: current for index, (current, _) in enumerate(recipe.stages) if current > _BIOLOGIC_MOST}
    if not large:
        return "\n".join(lines)
    current_range = f"{10 ** math.ceil(math.log10(max(large.values())))} A"
    rows = {
        "ctrl1_val": {index: f"{1e3 * current:.3f}" for index, current in large.items()},
        "I Range": dict.fromkeys(large, current_range),
    }
    for number, line in enumerate(lines):
        label, *fields = (line[at : at + _BIOLOGIC_WIDTH] for at in range(0, len(line) or 1, _BIOLOGIC_WIDTH))
        if changes := rows.get(label.strip()):
            fields = [changes.get(index, field).ljust(_BIOLOGIC_WIDTH) for index, field in enumerate(fields)]
            lines[number] = label + "".join(fields)
    warnings.warn(
        f"Currents above 1 A need a BioLogic channel or booster that can give them. The file asks for the "
        f"{current_range} range: set I Range to suit your instrument in EC-Lab.",
        ModelWarning,
        stacklevel=3,
    )
    return "\n".join(lines)
