"""A plan as a Battery Data Format file that holds all that is needed to replay it.

After the trace come constant columns: the cell's health, the limits, the margins and the objective's weights.
The label of the last names the cell, and its value is the version of this layout. So the rows stay purely
numeric.
"""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from spmet_jax.charging.request import MAX_DEADLINE, Request, subdivided
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats import bdf
from spmet_jax.formats.cell_sources import load_cell
from spmet_jax.formats.logs import Log
from spmet_jax.measured.beginning import find_beginning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.models import MODELS
from spmet_jax.physics.spme.model import SPMe
from spmet_jax.physics.state import State
from spmet_jax.planning.cell_setup import Setup, with_limits
from spmet_jax.planning.charge import Charge
from spmet_jax.quantities import Start, format_duration
from spmet_jax.solver.arrays import on_device
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS

VERSION = 1
MOST_ROWS = 100_000

_FORMAT = "Plan Format for {} / 1"
_WEIGHT = "Weight on {} / 1"
_MODEL = "Planned on {} / 1"  # absent for the SPMe
_CELL_SUFFIX = ".cell.json"
# label: (field, what to add to the column's value)
_LIMITS = {
    "Limit on Current / A": ("max_current", 0.0),
    "Limit on Voltage / V": ("max_voltage", 0.0),
    "Limit on Temperature / degC": ("max_temperature", ZERO_CELSIUS),
    "Plating Margin / V": ("plating_margin", 0.0),
}
_AT_FACE = "Plating Judged at Face / 1"
_SETUP = {
    "State of Health / 1": "health",
    "Margin on Voltage / V": "voltage_margin",
    "Margin on Temperature / K": "temperature_margin",
}


class SavedPlan(NamedTuple):
    """A file's currents in steps of at most 5 s, and what they are meant for."""

    cell_name: str
    setup: Setup
    state: State
    request: Request
    currents: np.ndarray  # A
    dt: np.ndarray  # s
    weights: dict[str, float] | None  # None if the file has none for this cell


def write_plan(
    path: str | os.PathLike[str], setup: Setup, state: State, charge: Charge, weights: Mapping[str, float]
) -> None:
    """A cell that is not built in is saved beside the plan, as NAME.cell.json."""
    trace, limits = charge.trace, setup.fresh.limits
    # Each row is the start of a step, and the last is the end of the last.
    onset = trace.onset
    rows = jax.tree.map(
        lambda starts, ends: np.append(starts, ends[-1]),
        vars(onset),
        {name: getattr(trace, name) for name in vars(onset)},
    )
    losses = rows["lithium_loss"]
    columns = {
        bdf.TIME: np.append(0.0, np.cumsum(charge.dt)),
        bdf.CURRENT: np.append(charge.currents, charge.currents[-1]),
        bdf.VOLTAGE: rows["voltage"],
        bdf.SURFACE_TEMPERATURE: rows["can_temperature"] - ZERO_CELSIUS,
        bdf.AMBIENT_TEMPERATURE: round(float(state.ambient_temperature) - ZERO_CELSIUS, 3),
        bdf.SOC: rows["soc"],
        bdf.ANODE_POTENTIAL: rows["face_potential"],
        bdf.SEI_LOSS: losses.get("sei", 0.0) / AMP_HOUR,
        bdf.PLATING_LOSS: losses.get("plating", 0.0) / AMP_HOUR,
        bdf.CORE_TEMPERATURE: rows["core_temperature"] - ZERO_CELSIUS,
        **{label: float(getattr(limits, field)) - offset for label, (field, offset) in _LIMITS.items()},
        _AT_FACE: limits.plating_at_face,
        **{label: getattr(setup, field) for label, field in _SETUP.items()},
        **{_WEIGHT.format(name): weight for name, weight in weights.items()},
        **({} if setup.fresh.model == SPMe() else {_MODEL.format(type(setup.fresh.model).__name__): 1}),
        _FORMAT.format(_name_or_save(setup.fresh, Path(path))): VERSION,
    }
    bdf.write_bdf(path, columns)


def read_plan(
    log: Log,
    cell: str | None = None,
    start: Start | None = None,
    ambient: float | None = None,
    model: str | None = None,
) -> SavedPlan:
    """A plan file, or any log of time and current. The arguments overrule what the file records."""
    if not 0 < log.duration <= MAX_DEADLINE or len(log.time) > MOST_ROWS:
        raise InputError(
            f"{log.path} has {len(log.time)} rows over {format_duration(log.duration)}, but a plan has at "
            f"most {MOST_ROWS} rows and 24 h. Cut out one charge, or replay it with `spmet simulate`."
        )
    firsts = {label.casefold(): float(values[0]) for label, values in log.extra.items()}
    recorded = _recorded_cell(log)
    if cell is None and recorded is None:
        warnings.warn(f"{log.path} names no cell, so lgm50 is used. Choose with --cell.", ModelWarning, 2)
    name = cell or recorded or "lgm50"
    model = model or _recorded_model(log)
    if recorded is None:
        setup = Setup(load_cell(name, model))
    else:
        setup = _recorded_setup(log.path, load_cell(cell or _locate(log.path, recorded), model), firsts)
        if start is None and -0.25 <= (soc := firsts.get(bdf.SOC.casefold(), np.nan)) <= 1.25:
            start = Start(soc=soc)

    beginning = find_beginning(setup.cell, log, start, ambient)
    if np.ptp(beginning.ambient) > 1:
        warnings.warn(f"{log.path}: the ambient temperature is held at its first value.", ModelWarning, 2)
    if ambient is not None:
        beginning = beginning._replace(temperature=ambient)
    state = on_device(beginning.state(setup.cell))
    target = float(state.soc) + log.charge_steps.sum() / float(state.origin.capacity)
    steps = subdivided(log.current[:-1], np.diff(log.time))
    given = {each: firsts.get(_WEIGHT.format(each).casefold()) for each in setup.fresh.mechanisms}
    weights = {each: weight for each, weight in given.items() if weight is not None}
    return SavedPlan(name, setup, state, Request(log.duration, target), *steps, weights or None)


def _name_or_save(cell: Cell, plan: Path) -> str:
    name = cell.provenance.name
    if name in ("lgm50", "lco") and _same_but_for_limits(cell, load_cell(name, cell.model)):
        return name
    from spmet_jax.formats.bpx import save_cell

    name = re.sub(r"[^\w.-]", "_", plan.stem)[:100] + _CELL_SUFFIX
    save_cell(cell, plan.with_name(name))
    return name


def _same_but_for_limits(cell: Cell, other: Cell) -> bool:
    other = with_limits(other, **{field: getattr(cell.limits, field) for field, _ in _LIMITS.values()})
    other = with_limits(other, plating_at_face=cell.limits.plating_at_face)
    (ours, form), (theirs, other_form) = jax.tree.flatten(cell), jax.tree.flatten(other)
    same = (np.allclose(a, b, rtol=1e-6, atol=0) for a, b in zip(ours, theirs, strict=True))
    return form == other_form and all(same)  # type: ignore[operator]


def _recorded_cell(log: Log) -> str | None:
    for label, values in log.extra.items():
        if found := re.fullmatch(_FORMAT.format(r"([\w.-]+)"), label.strip(), re.IGNORECASE):
            if values[0] != VERSION:
                raise InputError(
                    f"{log.path} is a plan of format {values[0]:g}, but this version of spmet-jax reads "
                    f"format {VERSION}. Upgrade it, or plan again."
                )
            return found[1]
    return None


def _recorded_model(log: Log) -> str:
    for label in log.extra:
        if found := re.fullmatch(_MODEL.format(r"(\w+)"), label.strip(), re.IGNORECASE):
            if found[1].lower() not in MODELS:
                raise InputError(
                    f"{log.path} was planned on {found[1]}, a model of your own. Replay it with --model "
                    f"{' or '.join(MODELS)}."
                )
            return found[1]
    return "spme"


def _locate(plan: Path, name: str) -> str | Path:
    if not name.lower().endswith(_CELL_SUFFIX):
        return name
    beside = [each for each in plan.absolute().parent.iterdir() if each.name.casefold() == name.casefold()]
    if not beside:
        raise InputError(
            f"{plan} was planned for {name}, which is not beside it. Put it back, or give --cell."
        )
    return plan.with_name(name if plan.with_name(name).exists() else beside[0].name)


def _recorded_setup(path: Path, cell: Cell, firsts: dict[str, float]) -> Setup:
    def value(label: str) -> float:
        if not np.isfinite(number := firsts.get(label.casefold(), np.nan)):
            raise InputError(
                f"{path} lacks a value for {label!r} in its first row. Plan again, or restore it."
            )
        return number

    limits = {field: value(label) + offset for label, (field, offset) in _LIMITS.items()}
    cell = with_limits(cell, **limits, plating_at_face=bool(value(_AT_FACE)))
    values = {field: value(label) for label, field in _SETUP.items()}
    try:
        return Setup(cell, **values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
