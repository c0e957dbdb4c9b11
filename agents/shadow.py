"""Shadow mode: a policy's observer reads the charges of a measured log, and controls nothing."""

import math
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_agents.policy import Policy
from spmet_jax.charging.request import STEP
from spmet_jax.control import loop
from spmet_jax.control.learned.charger import LearnedCharger, LearnedMemory
from spmet_jax.control.sensors import NO_GAUGE, Measurement
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.measured.log import Log
from spmet_jax.physics.constants import ROOM_TEMPERATURE
from spmet_jax.reports.simulation import ShadowReport
from spmet_jax.solver.arrays import select

_FLOWING = 0.01  # C-rate, either way
_LEAST_CHARGE = 0.01  # of the capacity; less is a pulse, and a discharge of more ends a charge
_LONGEST_PAUSE = 12 * 3600.0  # s within one charge
_PERIODS = 120  # in one call


class Shadow(NamedTuple):
    """The observer's estimates for each row of a log; NaN outside its charges."""

    soc: np.ndarray
    limit: np.ndarray  # A
    charges: int
    unfamiliar: int  # of those, the ones whose readings were unlike any in training

    def columns(self) -> dict[str, np.ndarray]:
        return {"Estimated SOC / 1": self.soc, "Current Limit / A": self.limit}

    def report(self, log: Log) -> ShadowReport:
        charged = np.maximum(log.charge_steps, 0.0) * np.isfinite(self.limit[:-1])
        above = charged[log.current[:-1] > self.limit[:-1]].sum() / max(charged.sum(), 1e-9)
        return ShadowReport(charges=self.charges, unfamiliar=self.unfamiliar, share_above_limit=float(above))


def shadow(policy: Policy, log: Log, ambient: float | None = None) -> Shadow:
    """Run a policy's observer along the charges of a measured log.

    Each charge is a first one: the observer starts from the reading before it, and is told nothing else.

    `ambient`, in K, stands in for a temperature that the log lacks.
    """
    if not isinstance(charger := policy.charger, LearnedCharger):
        raise InputError(
            "Only a learned charger can run along a log. Use default or lgm50t, or train a new one."
        )
    if log.voltage is None or not np.isfinite(log.voltage).any():
        raise InputError(
            f"{log.path} has no voltage for the observer to read. Name its column with --column."
        )
    measured = [
        each for each in (log.temperature, log.ambient) if each is not None and np.isfinite(each).any()
    ]
    temperature = measured[0] if measured else np.full(len(log.time), ambient or ROOM_TEMPERATURE)
    readings = _filled(log.time, log.voltage), _filled(log.time, temperature)
    soc, limit = np.full((2, len(log.time)), np.nan)
    charges, unfamiliar = charges_in(log, float(charger.fresh_capacity)), 0
    for first, last in charges:
        rows = slice(first, last + 1)
        soc[rows], limit[rows], was_unfamiliar = _follow(charger, log, first, last, *readings)
        unfamiliar += was_unfamiliar
    if not charges:
        warnings.warn(
            f"{log.path} holds no charge, so the observer had nothing to read.", ModelWarning, stacklevel=2
        )
    return Shadow(soc, limit, len(charges), unfamiliar)


def charges_in(log: Log, capacity: float) -> list[tuple[int, int]]:
    """The first and the last row of each charge.

    A charge goes on through rests, until the cell is discharged.
    """
    held = np.cumsum(np.r_[0.0, log.charge_steps]) / capacity
    rows = np.flatnonzero(log.current > _FLOWING * capacity / 3600)
    after = np.minimum(rows + 1, len(held) - 1)
    ends = (held[rows[1:]] < held[after[:-1]] - _LEAST_CHARGE) | (np.diff(log.time[rows]) > _LONGEST_PAUSE)
    spans = [(each[0], each[-1]) for each in np.split(rows, np.flatnonzero(ends) + 1) if len(each)]
    return [(first, last) for first, last in spans if held[last] - held[first] >= _LEAST_CHARGE]


def _filled(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    return np.where(known, values, np.interp(time, time[known], values[known]))


def _follow(
    charger: LearnedCharger, log: Log, first: int, last: int, voltage: np.ndarray, temperature: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    rows, before, period = slice(first, last + 1), max(first - 1, 0), loop.period_steps(charger)
    time, held = log.time[rows] - log.time[first], np.cumsum(np.r_[0.0, log.charge_steps[first:last]])
    grid = STEP * np.arange(period * _PERIODS * math.ceil((time[-1] + STEP) / (STEP * period * _PERIODS)) + 1)
    steps = np.column_stack(
        [
            np.diff(np.interp(grid, time, held)) / STEP,
            *(np.interp(grid[1:], time, each[rows]) for each in (voltage, temperature)),
            np.where(grid[1:] <= time[-1], STEP, 0.0),
        ]
    )
    memory, found = _start(charger, float(voltage[before]), float(temperature[before])), []
    for stretch in steps.reshape(-1, _PERIODS, period, 4):
        memory, each = _read(charger, memory, stretch)
        found.append(each)
    soc, limit = (np.interp(time, grid[:-1], each) for each in np.concatenate(found).reshape(-1, 2).T)
    return soc, limit, bool(memory.unfamiliar)


@jax.jit
def _start(charger: LearnedCharger, voltage: float, temperature: float) -> LearnedMemory:
    return charger.start(Measurement(NO_GAUGE, 0.0, voltage, temperature))


@jax.jit
def _read(
    charger: LearnedCharger, memory: LearnedMemory, periods: jax.Array
) -> tuple[LearnedMemory, jax.Array]:
    """The SOC and the limit at the start of each step."""

    def step(memory: LearnedMemory, row: jax.Array) -> tuple[LearnedMemory, jax.Array]:
        current, voltage, temperature, dt = row
        found = jnp.stack([charger.estimate(memory).soc, ~memory.frost.is_too_cold * charger.limit(memory)])
        now = Measurement(NO_GAUGE, current, voltage, temperature)
        after = charger.update(memory._replace(command=jnp.maximum(current, 0.0)), now, dt)
        return select(dt > 0, after, memory), found

    return jax.lax.scan(
        lambda memory, rows: jax.lax.scan(step, charger.correct(memory), rows), memory, periods
    )
