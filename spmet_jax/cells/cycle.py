"""One cycle of an ageing test, in a fixed number of steps whose lengths follow the voltage smoothly.

A voltage hold is a stair of falling currents, and the can is held at the test's temperature.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import capacity, equilibrium
from spmet_jax.physics.mechanisms import Conditions
from spmet_jax.physics.reading import instant
from spmet_jax.physics.state import State
from spmet_jax.solver.stepping import fixed_step
from spmet_jax.units import AMP_HOUR

_STEPS = 40  # in a charge or a discharge
_FULL_STEPS = 28  # would span the window; the others close in on a voltage limit
_HOLD_STEPS = 24  # of falling current, each until the voltage is back at its limit
_LONGEST_STAIR = 600.0  # s
_SETTLING_CYCLES = 30
_APPROACH = 0.35  # share of the way to the limit that a step of constant current aims to go
_LEAST_STEEPNESS = 0.3  # V over the whole capacity
_FAINT = 2e-4  # share of the capacity, below which a step says little of the steepness
_CLAMP = 1e3  # W/K for each J/K, which holds the can at the test's temperature


class Sample(NamedTuple):
    """One cycle, by step."""

    conditions: Conditions  # at the end of each step
    dt: jax.Array  # s
    voltage: jax.Array  # V
    swing: jax.Array  # C since the current reversed, halfway through the step


class _Row(NamedTuple):
    current: Any  # A
    limit: Any  # V
    allowed: Any  # C, in this direction
    longest: Any  # C, in one step
    approach: Any
    begins: Any  # whether the direction changes here


class Settled(NamedTuple):
    """A cell a quarter of the way through a discharge."""

    state: State
    passed: Scalar  # C, since the discharge began
    steepness: Scalar  # V over the whole capacity


def settle(cell: Cell, cycle: Any, refine: int = 1) -> Settled:
    """Repeat a `Cycle` until it repeats itself: a slow material and its hysteresis take many turns."""
    state = equilibrium(cell, soc=cycle.soc_high, temperature=cycle.temperature)
    window = (cycle.soc_high - cycle.soc_low) * state.origin.capacity
    start = Settled(state, jnp.zeros_like(state.time), jnp.ones_like(state.time))
    rows = _rows(cell, cycle, window, refine)
    return jax.lax.fori_loop(0, _SETTLING_CYCLES, lambda _, now: _run(cell, now, rows)[0], start)


def sample_cycle(cell: Cell, cycle: Any, new: Settled, refine: int = 1) -> Sample:
    """One cycle of a cell that has aged, from where it settled when new. `refine` multiplies the steps."""
    before, aged = new.state, capacity(cell)
    anchor = jnp.where((cycle.soc_low == 0) & (cycle.soc_high < 1), 0.0, cycle.soc_high)
    soc = jnp.clip(anchor + (before.soc - anchor) * before.origin.capacity / aged, 0.0, 1.0)
    origin = equilibrium(cell, soc=soc, temperature=cycle.temperature).origin
    zero = jnp.zeros_like(before.charge)
    state = dataclasses.replace(before, origin=origin, charge=zero, charge_roundoff=zero)
    window = (cycle.soc_high - cycle.soc_low) * before.origin.capacity
    return _run(cell, new._replace(state=state), _rows(cell, cycle, window, refine))[1]


def _run(cell: Cell, start: Settled, rows: _Row) -> tuple[Settled, Sample]:
    cooled = dataclasses.replace(cell.thermal, can_to_ambient=_CLAMP * cell.thermal.can_heat_capacity)
    cell, scale = dataclasses.replace(cell, thermal=cooled), cell.nominal_capacity

    def advance(carry: Settled, row: _Row) -> tuple[Settled, Sample]:
        state, passed, steepness = carry
        sign, passed = jnp.sign(row.current), jnp.where(row.begins, 0.0, passed)
        steepness = jnp.where(row.begins, 1.0, steepness)
        state = state.under(row.current)
        onset = instant(cell, state).voltage
        to_limit = row.approach * sign * (row.limit - onset) / steepness * scale
        most = jnp.minimum(row.longest, row.allowed - passed)
        charge = jnp.maximum(jnp.minimum(to_limit, most), 0.0)
        dt = charge / jnp.abs(row.current)
        state = fixed_step(cell, state, dt)
        end = instant(cell, state)
        secant = (sign * (end.voltage - onset) + steepness * _FAINT) / (charge / scale + _FAINT)
        # In a hold the cell relaxes, which flattens the secant: the steps would then oscillate.
        least = jnp.maximum(jnp.where(row.approach < 1, steepness / 2, steepness), _LEAST_STEEPNESS)
        steepness = jax.lax.stop_gradient(jnp.maximum(secant, least))
        return Settled(state, passed + charge, steepness), Sample(
            end.conditions, dt, jnp.asarray(end.voltage), passed + charge / 2
        )

    return jax.lax.scan(advance, start, rows)


def _rows(cell: Cell, cycle: Any, window: Scalar, refine: int) -> _Row:
    steps, stairs, one_c = _STEPS * refine, _HOLD_STEPS * refine, cell.nominal_capacity / AMP_HOUR
    to_the_limit, full_step = 2 * cell.nominal_capacity, window / (_FULL_STEPS * refine)
    falling = (cycle.hold_until / cycle.charge_rate) ** (np.r_[np.zeros(steps), 1 : stairs + 1] / stairs)
    holding, charging = np.arange(steps + stairs) >= steps, one_c * cycle.charge_rate * falling
    charge = _Row(
        charging,
        cell.limits.max_voltage,
        jnp.where(cycle.soc_high < 1, window, to_the_limit),
        jnp.where(holding, charging * _LONGEST_STAIR / refine, full_step),
        np.where(holding, 1.0, _APPROACH),
        np.arange(steps + stairs) == 0,
    )
    discharge = _Row(
        -one_c * cycle.discharge_rate,
        cell.limits.min_voltage,
        jnp.where(cycle.soc_low > 0, window, to_the_limit),
        full_step,
        _APPROACH,
        np.arange(steps) == 0,
    )
    halves = (jnp.broadcast_arrays(*each) for each in (discharge, charge))
    quarter = _FULL_STEPS * refine // 4
    return _Row(*(jnp.roll(jnp.concatenate(both), -quarter) for both in zip(*halves, strict=True)))
