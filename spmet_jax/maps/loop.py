"""A map in closed loop with one case.

Each step puts in the same charge, so that a slow charge in the cold needs no more steps than a fast one.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.charging.charge_map import SHARP, ChargeMap, shares
from spmet_jax.charging.limits import Margins, scaled, step_margins
from spmet_jax.charging.request import STEP
from spmet_jax.control.sensors import Instruments, draw_noise, measure
from spmet_jax.maps.cases import ACCURACY, FULL, Case
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.reading import Fault, observe
from spmet_jax.physics.state import State
from spmet_jax.solver.batch import batched
from spmet_jax.solver.rollout import Trace, rollout
from spmet_jax.solver.stepping import step
from spmet_jax.units import AMP_HOUR

USUAL_TARGET = 0.8
LONGEST_STEP = 120.0  # s, in a trial
TRIAL_STEPS = 1024

_SMOOTH_STEPS = 96
_TRICKLE = 0.01  # C-rate, by which a smooth charge always ends
# V and K, over which a tier or a band gives way to the next. A step of current moves the voltage by tens of
# mV, so sharper tiers would make the gradient chaotic.
_SOFT, _NOISE = (0.02, 0.4), (0.001, 0.2)
_PULSE = 0.3  # C-rate
_MOST_RISE = 0.002  # V in a step of a trial by tiers
_LOOK_BACK = 16  # steps that share the blame for a broken limit


def smooth_charge(rated: Cell, table: ChargeMap, case: Case) -> Trace:
    """Charge by the map in a few long steps to its end, with a gradient by every entry."""
    cell = case.cell(rated)
    state = equilibrium(cell, soc=case.soc, temperature=case.ambient)
    gain = (FULL - 0.005 - case.soc - case.instruments.gauge_offset) * state.origin.capacity
    # The first steps are short, since the first current is chosen on a cell at rest.
    sizes = jnp.minimum(0.25 * jnp.arange(1, _SMOOTH_STEPS + 1), 1.0)
    return _charge(cell, state, table, case, gain * sizes / sizes.sum(), smooth=True)


def _charge(
    cell: Cell, state: State, table: ChargeMap, case: Case, charges: jax.Array, smooth: bool
) -> Trace:
    plane = table.at_health(case.told_health)

    def control(
        memory: tuple[Instruments, Any, Any, Any], now: State, row: Any
    ) -> tuple[Any, Scalar, Scalar]:
        (instruments, highest, last_time, last_voltage), (charge, noise) = memory, row
        instruments = instruments.after(now.can_temperature, now.time - last_time)
        true = observe(cell, now)
        read = measure(cell, ACCURACY, instruments, true, noise)
        level = jnp.maximum(highest, read.voltage) if table.by_voltage else read.soc
        # Below the lower limit there would be no current to learn from.
        warmth = (
            jnp.maximum(read.temperature, cell.limits.min_temperature + 1) if smooth else read.temperature
        )
        current = table.read(plane, level, warmth, blur=_SOFT if smooth else SHARP) / instruments.current_gain
        memory = instruments, level, now.time, true.voltage
        if smooth:
            current = jnp.maximum(current, _TRICKLE * cell.nominal_capacity / AMP_HOUR)
            return memory, current, charge / current
        dt = charge / jnp.maximum(current, 1e-9)
        if table.by_voltage:  # as the anode fills, the voltage climbs too steeply for a long step to see
            rise = (true.voltage - last_voltage) / jnp.maximum(now.time - last_time, STEP)
            dt = jnp.minimum(dt, _MOST_RISE / jnp.maximum(rise, 1e-9))
        return memory, current * (read.soc < 1), jnp.clip(dt, STEP, LONGEST_STEP)

    noise = draw_noise(jax.random.key(case.seed), len(charges)) * (not smooth)
    first = case.instruments, jnp.zeros(()), state.time, jnp.zeros(())
    return rollout(cell, state, control, (charges, noise), first)[0]


class MapTrial(NamedTuple):
    """How a case fared, with the map read every 5 s, or for each 0.1% of charge if that takes longer."""

    margins: Margins  # the least, while current flowed
    faulted: Any
    time: Any  # s to 80%; infinite if the map stops short of that
    blame: Any  # from 0 to 1, each entry's part in a broken limit


@functools.partial(batched, in_axes=(None, None, 0))
def try_out(rated: Cell, table: ChargeMap, case: Case) -> MapTrial:
    cell, sensors = case.cell(rated), case.instruments
    state = equilibrium(cell, soc=case.soc, temperature=case.ambient)
    charges = jnp.full(TRIAL_STEPS + TRIAL_STEPS // 4 * table.by_voltage, 1e-3) * state.origin.capacity
    trace = _charge(cell, state, table, case, charges, False)
    flows = trace.onset.current > 0
    margins = jax.tree.map(lambda each: jnp.where(flows, each, jnp.inf), step_margins(cell.limits, trace))
    margins = margins._replace(
        min_voltage=jnp.maximum(margins.min_voltage, 0.0)
    )  # a charge cannot cause that
    harmful = flows & ((excess(margins) > 0) | (trace.fault != Fault.NONE))

    if table.by_voltage:  # the tiers that follow a harmful step are not to blame for it
        harmful &= jnp.cumsum(harmful) == 1
    fading = jnp.linspace(0.0, 1.0, _LOOK_BACK + 1)[1:] ** 2
    guilt = jnp.minimum(jnp.convolve(1.0 * harmful, fading)[_LOOK_BACK - 1 :], 1.0)
    before = jnp.append(observe(cell, state).voltage, trace.voltage[:-1]) + sensors.voltage_offset
    gauged = trace.onset.soc + jnp.asarray(sensors.gauge_offset)
    levels = jax.lax.cummax(before) if table.by_voltage else gauged
    by_level, by_temperature = jax.vmap(functools.partial(table.weights, blur=_NOISE))(
        levels, trace.onset.can_temperature + sensors.temperature_offset
    )
    blame = (guilt * by_level.T) @ by_temperature
    blame = (blame / jnp.maximum(blame.max(), 1e-9))[..., None] * shares(table.healths, case.told_health)
    time = jnp.interp(USUAL_TARGET, trace.soc, trace.time, right=jnp.inf)
    return MapTrial(jax.tree.map(jnp.min, margins), trace.fault[-1] != Fault.NONE, time, blame)


@functools.partial(batched, in_axes=(None, 0))
def first_resistance(rated: Cell, case: Case) -> jax.Array:
    """The ohms by which the voltage of a well charged cell leaps in the first step from rest."""
    cell, current = case.cell(rated), _PULSE * rated.nominal_capacity / AMP_HOUR
    state = equilibrium(cell, soc=USUAL_TARGET, temperature=case.ambient)
    return (observe(cell, step(cell, state, current, STEP)).voltage - observe(cell, state).voltage) / current


def excess(margins: Margins, clearance: float = 0.0) -> jax.Array:
    """The total excess over the limits that more current brings nearer, in `scaled` units."""
    each = scaled(margins)
    nearer = (each.max_current, each.max_voltage, each.max_temperature, each.plating)
    return sum(jnp.maximum(clearance - margin, 0.0) for margin in nearer)  # type: ignore[return-value]
