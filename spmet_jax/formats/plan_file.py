"""A plan as a Battery Data Format file that holds all that is needed to replay it.

After the trace come constant columns: the cell's health, the limits, the margins and the objective's weights.
The last few, of `plan_record`, give the plan's length and name its cell. The rows stay purely numeric.
Format 3 adds `_SINCE_FORMAT_3`. A plan that needs none of those is written as format 2, for older readers.
"""

import dataclasses
import functools
import os
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from spmet_jax.charging.arrival import Arrival
from spmet_jax.charging.request import MAX_DEADLINE, Request, Reserve, subdivided
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats import bdf
from spmet_jax.formats.atomic import write_text
from spmet_jax.formats.cell_sources import load_cell
from spmet_jax.formats.logs import Log
from spmet_jax.formats.plan_cell import recorded_source, save_with_cell
from spmet_jax.formats.plan_record import Record, labelled, read_record, record_columns
from spmet_jax.life.prices import without_prices
from spmet_jax.measured.beginning import find_beginning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.models import MODELS
from spmet_jax.physics.spme.model import SPMe
from spmet_jax.physics.state import State
from spmet_jax.planning.cell_setup import Setup, objective_of, with_limits
from spmet_jax.planning.charge import Charge
from spmet_jax.quantities import Start, format_duration
from spmet_jax.solver.arrays import on_device
from spmet_jax.units import ZERO_CELSIUS

MOST_ROWS = 100_000

_WEIGHT = "Weight on {} / 1"
_MODEL = "Planned on {} / 1"  # absent for the SPMe
_ROBUST = "Robust over Cells / 1"  # absent for any other plan
_SOC_SLACK = 0.02  # by which a plan's currents may miss its last SOC, if it was saved with few digits
# label: (field, what to add to the column's value)
_LIMITS = {
    "Limit on Current / A": ("max_current", 0.0),
    "Limit on Voltage / V": ("max_voltage", 0.0),
    "Limit on Temperature / degC": ("max_temperature", ZERO_CELSIUS),
    "Plating Margin / V": ("plating_margin", 0.0),
    "Lower Limit on Temperature / degC": ("min_temperature", ZERO_CELSIUS),
}
_SINCE_FORMAT_2 = {"min_temperature"}
_AT_FACE = "Plating Judged at Face / 1"
_SETUP = {
    "State of Health / 1": "health",
    "Margin on Voltage / V": "voltage_margin",
    "Margin on Temperature / K": "temperature_margin",
}
_RESERVE = ("Reserve SOC / 1", "Reserve Due By / s")
_RIDE = ("Ride Discharge / A", "Ride Length / s")
_OWN_TEMPERATURE = "Plugged in at / K"
_FOR_LIFE = "Minimises Life Lost / 1"
_SINCE_FORMAT_3 = (*_RESERVE, *_RIDE, _OWN_TEMPERATURE, _FOR_LIFE)  # each is zero where it does not apply


class SavedPlan(NamedTuple):
    """A file's currents in steps of at most 5 s, and what they are meant for."""

    cell_name: str
    setup: Setup
    state: State
    request: Request
    currents: np.ndarray  # A
    dt: np.ndarray  # s
    weights: dict[str, float] | None  # None if the file has none for this cell
    robust_cells: int = 0  # as in a `Plan`
    arrival: Arrival | None = None  # how `state` came about, if that is not a rest at the ambient temperature

    @property
    def start(self) -> State | Arrival:
        return self.arrival or self.state


def write_plan(
    path: str | os.PathLike[str],
    setup: Setup,
    state: State | Arrival,
    charge: Charge,
    weights: Mapping[str, float],
    reserved: Collection[Path] = (),
    robust_cells: int = 0,
    reserve: Reserve | None = None,
) -> None:
    """Write a plan as a Battery Data Format file.

    Any cell but `lgm50` and `lco` is saved beside it, as NAME.cell.json unless that is `reserved`.
    """
    trace, limits = charge.trace, setup.fresh.limits
    # Each row is the start of a step, and the last is the end of the last.
    onset = trace.onset
    rows = jax.tree.map(
        lambda starts, ends: np.append(starts, ends[-1]),
        vars(onset),
        {name: getattr(trace, name) for name in vars(onset)},
    )
    time = np.append(0.0, np.cumsum(charge.dt))
    ambient = state.ambient if isinstance(state, Arrival) else state.ambient_temperature
    newer = dict(zip(_RESERVE, (reserve.soc, reserve.by), strict=True)) if reserve else {}
    newer[_FOR_LIFE] = objective_of(setup.fresh) == "life"
    if isinstance(state, Arrival):
        newer |= dict(zip(_RIDE, state.ride or (0, 0), strict=True)) | {
            _OWN_TEMPERATURE: state.temperature or 0
        }
    newer = dict.fromkeys(_SINCE_FORMAT_3, 0.0) | newer if any(newer.values()) else {}
    columns = {
        bdf.TIME: time,
        bdf.CURRENT: np.append(charge.currents, charge.currents[-1]),
        bdf.VOLTAGE: rows["voltage"],
        bdf.SURFACE_TEMPERATURE: rows["can_temperature"] - ZERO_CELSIUS,
        bdf.AMBIENT_TEMPERATURE: round(float(ambient) - ZERO_CELSIUS, 3),
        bdf.SOC: rows["soc"],
        bdf.ANODE_POTENTIAL: rows["face_potential"],
        **bdf.loss_columns(rows["lithium_loss"]),
        bdf.CORE_TEMPERATURE: rows["core_temperature"] - ZERO_CELSIUS,
        **{label: float(getattr(limits, field)) - offset for label, (field, offset) in _LIMITS.items()},
        _AT_FACE: limits.plating_at_face,
        **{label: getattr(setup, field) for label, field in _SETUP.items()},
        **{_WEIGHT.format(name): weight for name, weight in weights.items()},
        **({} if setup.fresh.model == SPMe() else {_MODEL.format(type(setup.fresh.model).__name__): 1}),
        **({_ROBUST: robust_cells} if robust_cells else {}),
        **newer,
    }

    def text_of(label: str, fingerprint: str | None = None) -> str:
        return bdf.bdf_text(columns | record_columns(time, 3 if newer else 2, label, fingerprint))

    name = setup.fresh.provenance.name
    if name in ("lgm50", "lco") and _same_but_for_limits(setup.fresh, load_cell(name, setup.fresh.model)):
        write_text(path, text_of(name))
    else:
        save_with_cell(Path(path), text_of, setup.fresh, reserved)


def read_plan(
    log: Log,
    cell: str | None = None,
    start: Start | None = None,
    ambient: float | None = None,
    model: str | None = None,
    min_temperature: float | None = None,
) -> SavedPlan:
    """Read a plan file, or any log of time and current. The arguments overrule what the file records."""
    record = read_record(log)
    if not 0 < log.duration <= MAX_DEADLINE or len(log.time) > MOST_ROWS:
        raise InputError(
            f"{log.path} has {len(log.time)} rows over {format_duration(log.duration)}, but a plan has at "
            f"most {MOST_ROWS} rows and 24 h. Cut out one charge, or replay it with `spmet simulate`."
        )
    if record is not None:
        name, setup, recorded_start = read_setup(log, record, cell, model)
        start = start or recorded_start
    else:
        if cell is None:
            warnings.warn(f"{log.path} names no cell, so lgm50 is used. Choose with --cell.", ModelWarning, 2)
        name = cell or "lgm50"
        setup = Setup(load_cell(name, model or _recorded_model(log)))
    setup = dataclasses.replace(setup, fresh=with_limits(setup.fresh, min_temperature=min_temperature))

    beginning = find_beginning(setup.cell, log, start, ambient)
    if np.ptp(beginning.ambient) > 1:
        warnings.warn(f"{log.path}: the ambient temperature is held at its first value.", ModelWarning, 2)
    if ambient is not None:
        beginning = beginning._replace(temperature=ambient)
    state = on_device(beginning.state(setup.cell))
    reserve, arrival = None, None
    if record is not None:
        reserve = _recorded_reserve(log) if record.version >= 3 else None
        arrival = _recorded_arrival(log, record, float(state.soc), float(state.ambient_temperature))
    if arrival is not None:
        try:
            state = arrival.state(setup.cell)
        except InputError as error:
            raise InputError(f"{log.path}: {error}") from None
    target = float(state.soc) + log.charge_steps.sum() / float(state.origin.capacity)
    if record is not None and cell is None:
        _warn_if_off_target(log, target - float(state.soc))
    steps = subdivided(log.current[:-1], np.diff(log.time))
    firsts = _firsts(log)
    given = {each: firsts.get(_WEIGHT.format(each).casefold()) for each in setup.fresh.mechanisms}
    weights = {each: weight for each, weight in given.items() if weight is not None}
    robust_cells = int(np.nan_to_num(firsts.get(_ROBUST.casefold(), 0)))
    request = Request(log.duration, target, reserve)
    return SavedPlan(name, setup, state, request, *steps, weights or None, robust_cells, arrival)


def _recorded_arrival(log: Log, record: Record, soc: float = 0.0, ambient: float = 0.0) -> Arrival | None:
    """The plan's own temperature and ride, at that SOC and in those surroundings; None if it has neither."""
    if record.version < 3:
        return None
    current, duration, temperature = (_value(log, label) for label in (*_RIDE, _OWN_TEMPERATURE))
    ride = (current, duration) if current or duration else None
    return Arrival(soc, ambient, temperature or None, ride) if ride or temperature else None


def warn_of_ride(log: Log, record: Record) -> None:
    """Warn that a plan follows a ride, for a command that starts every log from rest."""
    if (arrival := _recorded_arrival(log, record)) and arrival.ride:
        message = f"{log.path} follows a ride, but starts from rest here. `spmet verify` replays the ride."
        warnings.warn(message, ModelWarning, stacklevel=2)


def _recorded_reserve(log: Log) -> Reserve | None:
    soc, by = (_value(log, label) for label in _RESERVE)
    if not (soc or by):
        return None
    if not (0 <= soc <= 1 and 0 < by <= 1.01 * log.duration):  # it may have been saved with three digits
        raise InputError(
            f"{log.path} records a reserve of {soc:g} by {by:g} s, which is out of range. "
            "Plan again, or restore it."
        )
    return Reserve(soc, min(by, log.duration))


def read_setup(
    log: Log, record: Record, cell: str | None = None, model: str | None = None
) -> tuple[str, Setup, Start | None]:
    """The name of a plan's cell, that cell with its health and limits, and its start."""
    value = functools.partial(_value, log)
    limits = {
        field: value(label) + offset
        for label, (field, offset) in _LIMITS.items()
        if record.version > 1 or field not in _SINCE_FORMAT_2
    }
    source = cell or recorded_source(log.path, record)
    fresh = load_cell(source, model or _recorded_model(log))
    if record.version < 3 or not value(_FOR_LIFE):
        fresh = without_prices(fresh)
    elif objective_of(fresh) != "life":
        message = f"{log.path} minimises the life lost, but {source} has no prices. Today's loss is used."
        warnings.warn(message, ModelWarning, stacklevel=2)
    fresh = with_limits(fresh, **limits, plating_at_face=bool(value(_AT_FACE)))
    values = {field: value(label) for label, field in _SETUP.items()}
    try:
        setup = Setup(fresh, **values)
    except InputError as error:
        raise InputError(f"{log.path}: {error}") from None
    soc = _firsts(log).get(bdf.SOC.casefold(), np.nan)
    return cell or Path(source).name, setup, Start(soc=soc) if -0.25 <= soc <= 1.25 else None


def _value(log: Log, label: str) -> float:
    if not np.isfinite(number := _firsts(log).get(label.casefold(), np.nan)):
        raise InputError(
            f"{log.path} lacks a value for {label!r} in its first row. Plan again, or restore it."
        )
    return number


def _firsts(log: Log) -> dict[str, float]:
    return {label.casefold(): float(values[0]) for label, values in log.extra.items()}


def _warn_if_off_target(log: Log, gained: float) -> None:
    """Warn if a plan no longer adds its planned charge.

    This also shows a changed cell in format 1, which has no fingerprint.
    """
    _, soc = labelled(log, "{}", bdf.SOC) or (None, np.full(1, np.nan))
    if abs(gained - (planned := soc[-1] - soc[0])) > _SOC_SLACK:
        warnings.warn(
            f"{log.path} was planned to add {planned:.1%} of charge, but now adds {gained:.1%}. "
            "Its currents or its cell file have changed.",
            ModelWarning,
            stacklevel=3,
        )


def _same_but_for_limits(cell: Cell, other: Cell) -> bool:
    other = with_limits(other, **{field: getattr(cell.limits, field) for field, _ in _LIMITS.values()})
    other = with_limits(other, plating_at_face=cell.limits.plating_at_face)
    (ours, form), (theirs, other_form) = jax.tree.flatten(cell), jax.tree.flatten(other)
    same = (np.allclose(a, b, rtol=1e-6, atol=0) for a, b in zip(ours, theirs, strict=True))
    return form == other_form and all(same)  # type: ignore[operator]


def _recorded_model(log: Log) -> str:
    name, _ = labelled(log, _MODEL, r"\w+") or ("spme", None)
    if name.lower() not in MODELS:
        raise InputError(
            f"{log.path} was planned on {name}, a model of your own. Replay it with --model "
            f"{' or '.join(MODELS)}."
        )
    return name
