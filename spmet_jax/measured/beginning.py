"""The state in which a log begins."""

import dataclasses
import warnings
from typing import NamedTuple

import jax
import numpy as np

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.measured.anchor import NO_ANCHOR, FullRest, counted_back, find_anchor
from spmet_jax.measured.log import SOC_LABEL, Log
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import ROOM_TEMPERATURE
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.reading import observe
from spmet_jax.physics.state import State
from spmet_jax.quantities import Start
from spmet_jax.units import AMP_HOUR

REST_C_RATE = 0.01
_ROWS_AVERAGED = 10
_NEAR_AN_END = 0.35  # of SOC, from the middle
_LONG_REST = 2700.0  # s
_SETTLED = 0.3  # K, over the second half of a rest
_VOLTAGE_SLACK = 0.1  # V, by which a rest voltage may lie outside the cell's limits


class Beginning(NamedTuple):
    """A cell at rest, and its surroundings from then on."""

    start: Start
    temperature: float  # K, of the cell
    ambient: np.ndarray  # K, at each row
    history: float = 0.0  # 1 after a charge, −1 after a discharge
    anchor: FullRest = NO_ANCHOR

    def state(self, cell: Cell) -> State:
        if self.anchor.charge:
            state = counted_back(cell, self.start.voltage, self.temperature, self.history, self.anchor)
        else:
            state = equilibrium(
                cell, **self.start._asdict(), temperature=self.temperature, history=self.history
            )
        ambient = np.asarray(self.ambient[0], jax.numpy.result_type(state.ambient_temperature))
        return dataclasses.replace(state, ambient_temperature=ambient)


def find_beginning(
    cell: Cell, log: Log, start: Start | None = None, ambient: float | None = None
) -> Beginning:
    """Find the state in which a log begins.

    What is not given comes from the log's first rest voltage and its first temperature.
    """
    first = None if log.temperature is None else log.temperature[np.isfinite(log.temperature)][0]
    if ambient is None and log.ambient is not None:
        known = np.isfinite(log.ambient)
        surroundings = log.ambient[known][np.maximum(np.cumsum(known) - 1, 0)]
    else:
        surroundings = np.full(len(log.time), ambient or _settled_temperature(cell, log) or ROOM_TEMPERATURE)
    temperature = float(first or surroundings[0])
    beginning = Beginning(start or _find_start(cell, log, temperature), temperature, surroundings)
    if not cell.has_hysteresis or start is not None or beginning.start.voltage is None:
        return beginning
    # A cell that is nearly full got there by a charge, and one that is nearly empty by a discharge.
    from_middle = float(beginning.state(cell).soc) - 0.5
    history = float(np.sign(from_middle)) * (abs(from_middle) > _NEAR_AN_END)
    anchor = find_anchor(cell, log, _long_rests(cell, log.time, log.current)[1]) if history < 0 else NO_ANCHOR
    return beginning._replace(history=history, anchor=anchor)


def one_c(cell: Cell) -> float:
    """The current, in A, that moves the nominal capacity in an hour."""
    return float(cell.nominal_capacity) / AMP_HOUR


def _long_rests(cell: Cell, time: np.ndarray, current: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last row of each long rest."""
    resting = np.abs(current) <= REST_C_RATE * one_c(cell)
    begins, ends = np.flatnonzero(np.diff(resting, prepend=False, append=False)).reshape(-1, 2).T
    long = time[ends - 1] - time[begins] >= _LONG_REST
    return begins[long], ends[long] - 1


def _settled_temperature(cell: Cell, log: Log) -> float | None:
    """Estimate the ambient from the can's temperature at the start, and at the end of each settled rest."""
    if log.temperature is None:
        return None
    known = np.isfinite(log.temperature)
    time, temperature = log.time[known], log.temperature[known]
    begins, lasts = _long_rests(cell, time, log.current[known])
    halfway = np.interp((time[begins] + time[lasts]) / 2, time, temperature)
    settled = temperature[lasts][np.abs(temperature[lasts] - halfway) <= _SETTLED]
    return float(np.median([temperature[0], *settled]))


def _find_start(cell: Cell, log: Log, temperature: float) -> Start:
    loaded = np.abs(log.current) > REST_C_RATE * one_c(cell)
    # A trickle that lasts is not a rest.
    loaded[1:] |= np.abs(np.cumsum(log.charge_steps)) > 1e-3 * float(cell.nominal_capacity)
    resting = int(np.argmax(loaded)) if loaded.any() else len(loaded)
    soc = log.extra.get(SOC_LABEL, [np.nan])[0]
    measured = np.flatnonzero(np.isfinite(log.voltage)) if log.voltage is not None else np.empty(0, int)
    if (at_rest := measured[measured < resting]).size:
        assert log.voltage is not None
        last = at_rest[-max(1, min(_ROWS_AVERAGED, len(at_rest) // 2)) :]
        return _by_voltage(cell, log, float(np.median(log.voltage[last])))
    if 0 <= soc <= 1:
        return Start(soc=float(soc))
    if measured.size and measured[0] <= resting:
        return _under_load(cell, log, measured[0], temperature)
    return _to_suit_the_profile(cell, log)


def _by_voltage(cell: Cell, log: Log, voltage: float) -> Start:
    low, high = float(cell.limits.min_voltage), float(cell.limits.max_voltage)
    if not low - _VOLTAGE_SLACK < voltage < high + _VOLTAGE_SLACK:
        raise InputError(
            f"{log.path} starts at {voltage:.3f} V, but {cell.provenance.name or 'the cell'} works between "
            f"{low:g} and {high:g} V. Choose the log's cell with --cell, or give --start."
        )
    return Start(voltage=voltage)


def _under_load(cell: Cell, log: Log, row: int, temperature: float) -> Start:
    """The rest voltage from which the first current would give the first voltage."""
    assert log.voltage is not None
    low, high = float(cell.limits.min_voltage), float(cell.limits.max_voltage)
    voltage = float(np.clip(log.voltage[row], low, high))
    for _ in range(4):
        state = equilibrium(cell, voltage=voltage, temperature=temperature)
        wanted = voltage + log.voltage[row] - float(_voltage_under(cell, state, float(log.current[row])))
        voltage = float(np.clip(wanted, low, high))
    if abs(wanted - voltage) > 3 * _VOLTAGE_SLACK:
        return _by_voltage(cell, log, float(wanted))
    warnings.warn(
        f"{log.path} does not begin at rest, so its start is estimated: a rest voltage of {voltage:.3f} V.",
        ModelWarning,
        stacklevel=2,
    )
    return Start(voltage=voltage)


def _to_suit_the_profile(cell: Cell, log: Log) -> Start:
    moved = np.cumsum(np.r_[0.0, log.charge_steps]) / float(cell.nominal_capacity)
    rise, fall = moved.max(), -moved.min()
    soc = 1 - rise if fall > rise else fall + np.clip(1 - rise - fall, 0, 0.1)
    soc = round(float(np.clip(soc, 0, 1)), 2)
    if (given := cell.provenance.initial_soc) is not None and fall <= given <= 1 - rise:
        soc = given
    warnings.warn(
        f"{log.path} has no voltage to start from, so the cell starts at {soc:.0%}. Choose with --start.",
        ModelWarning,
        stacklevel=2,
    )
    return Start(soc=soc)


@jax.jit
def _voltage_under(cell: Cell, state: State, current: float) -> jax.Array:
    return observe(cell, state, current).voltage
