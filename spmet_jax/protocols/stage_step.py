"""One adaptive step of a stage: how long it is, where a stop cuts it, and how accurate it was.

A stage, and each value of a profile, begins with steps of no length, which read the cell just after the
switch. A step that passes a stop is cut there, on its parabola. Damage is summed from the protocol's start,
since float32 would lose one step's share in the total of a long life.
"""

import dataclasses
import functools
import operator
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from spmet_jax.compiler import shared, stored
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar, at_least, at_most
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.protocols import accuracy
from spmet_jax.protocols.doubling import Hold, Parabola, Sample, doubled, moving
from spmet_jax.protocols.progress import (
    FOLLOWED,
    RUNNING,
    Progress,
    Setting,
    ageing_readings,
    readings_of,
    whole,
)
from spmet_jax.protocols.stops import first_stop
from spmet_jax.protocols.table import NEVER
from spmet_jax.protocols.trace import Ending
from spmet_jax.solver.arrays import select
from spmet_jax.solver.model_step import ModelStep, term
from spmet_jax.units import DAY

_PATIENCE = 90 * DAY
_SHORTEST_STEP = 0.02  # s, which is kept whatever its error
_MOST_CHARGE = 0.2  # of the capacity, in one step
_MOST_SEARCHES = 24  # steps of no length, for a held current just after a switch
_FOUND = 0.01  # a correction of that current that ends the search


class StepError(NamedTuple):
    """The `y_error` of a step."""

    error: jax.Array  # over the tolerance
    length: jax.Array  # s, as tried
    retry: jax.Array  # s, the most to try again with
    onward: jax.Array  # s, the most to go on with


@jax.jit  # Diffrax traces a step several times
@shared
def take_step(proposed: jax.Array, now: Progress, setting: Setting) -> tuple[Progress, StepError]:
    cell, start, table, row, *_, method = setting
    value, value_end = table.setting(row, now.place)
    stage_end, cause = _end_of(setting)
    is_onset, current = (now.searches > 0) | (now.ending != RUNNING), now.sample.readings["current"]
    due, is_read_inside = _next_landing(setting, now.elapsed, proposed, at_most(value_end, stage_end))
    lands = (due - now.elapsed <= 1.1 * proposed) & ~is_onset
    # In a derivative, all of a hold's steps stretch to meet its stop. Were it left to the last, a small error
    # in the slope there would swamp the result.
    free = proposed * (1 + jnp.where(row.kind >= 0, now.stretch, 0.0))
    dt = stored(jnp.where(is_onset, 0.0, jnp.where(lands, at_least(due - now.elapsed, 0.0), free)))

    hold, guess = _hold(setting, now, value, dt)
    order = cell.model.order if isinstance(method.solver, ModelStep) else method.solver.order(term()) or 1
    before = now.sample._replace(readings={name: now.sample.readings[name] for name in (*FOLLOWED, "charge")})
    step = doubled(cell, functools.partial(_attempt, setting), before, guess, dt, hold, order)

    def damage_at(share: Scalar) -> dict[str, Damage]:
        gained = step.samples.of(operator.attrgetter("ageing")).integral(share)
        return jax.tree.map(lambda done, more: done + dt * more, now.damage, gained)

    def readings_at(share: Scalar) -> dict[str, Any]:
        readings = step.samples.of(operator.attrgetter("readings")).at(share)
        return readings | ageing_readings(cell, start, damage_at(share))

    def watched(readings: dict[str, Any]) -> list[tuple[jax.Array, jax.Array]]:
        soc = start.origin.soc + readings["charge"] / start.origin.capacity
        return row.stops(readings | {"soc": soc, "charge": readings["charge"] - setting.charge})

    stop = first_stop(*map(watched, (before.readings, readings_at(0.5), readings_at(1.0))))
    is_found = (step.correction < _FOUND) | (now.searches >= _MOST_SEARCHES)
    crosses = (stored(stop.share) <= 1) & ~is_onset
    share = stored(jnp.where(crosses, stop.share, 1.0))
    readings, damage, length = readings_at(share), damage_at(share), share * dt
    piece = Parabola.through(now.sample.readings, readings_at(share / 2), readings)
    twist, of_curve = accuracy.twist(cell, piece, length, now.bend, now.length, method.tolerance)

    error = accuracy.step_error(cell, step, dt, now.damage, method.tolerance)
    error = jnp.maximum(error, jnp.where(is_read_inside | crosses, of_curve, 0.0))
    error = jnp.maximum(error, jnp.where(crosses, stop.crookedness, 0.0))
    error = jnp.where(step.fault == Fault.NONE, error, jnp.inf)
    error = jnp.where(is_onset | (dt <= 1.2 * shortest_step(now.elapsed)), 0.0, error)
    fills = _MOST_CHARGE * cell.nominal_capacity / (jnp.abs(readings["current"]) + 1e-9)
    ahead = dt * at_least(1.05 * (stop.share - 1), 0.1)
    onward = jnp.minimum(fills, jnp.where(is_onset, jnp.inf, ahead))
    retry = jnp.where(crosses, dt * share * jnp.where(stop.crookedness > 1, 0.85, 1.05), dt)

    elapsed = jnp.where(lands & ~crosses, due, now.elapsed + length)
    is_settled = ~is_onset | is_found
    ending = jnp.where(is_settled & (elapsed >= stage_end), cause, RUNNING)
    ending = jnp.where(is_settled & (crosses | stop.is_met), float(Ending.FINISHED), ending)
    fault = jnp.where(is_settled, step.fault, 0.0)
    moves_on = is_settled & (elapsed >= value_end)
    state = dataclasses.replace(
        step.samples.of(operator.attrgetter("state")).at(share),
        damage=jax.tree.map(jnp.add, start.damage, damage),
        turning_point=before.state.under(jnp.where(is_onset, 0.0, current)).turning_point,
    )
    # Without times to read, these only choose the steps.
    curve = (piece.bend, twist) if setting.times is not None else jax.lax.stop_gradient((piece.bend, twist))
    slope = (piece.rise["current"] + 2 * piece.bend["current"]) / at_least(length, _SHORTEST_STEP)
    after = Progress(
        Sample(state, readings, step.samples.of(operator.attrgetter("ageing")).at(share)),
        damage,
        select(is_onset, now.totals, now.totals.after(piece)),
        elapsed,
        now.place + moves_on,
        jnp.where(is_settled, moves_on, now.searches + 1),
        length,
        jnp.where(is_onset, 0.0, slope),
        stop.stretch,
        *curve,
        stored(jnp.where(fault == Fault.NONE, ending, float(Ending.FAULT))),
        fault,
    )
    return after, StepError(stored(error), dt, stored(retry), stored(onward))


def _hold(setting: Setting, now: Progress, value: jax.Array, dt: jax.Array) -> tuple[Hold | None, jax.Array]:
    """The step's `Hold`, or None if no stage holds a quantity; and the current to try first."""
    table, row = setting.table, setting.row
    if not table.held:
        return None, value
    reach = jnp.where(now.searches > _MOST_SEARCHES / 2, 0.05, 0.5)
    caps = row.min_current, row.max_current
    hold = Hold(row.kind >= 0, lambda readings: table.excess(row, readings, value), caps, reach)
    return hold, jnp.where(hold.applies, _carried_on(now.sample.readings["current"], now.trend, dt), value)


def _attempt(setting: Setting, state: State, current: Scalar, dt: Scalar) -> tuple[Sample, jax.Array]:
    cell = setting.cell

    @shared
    def advanced() -> tuple[Sample, jax.Array]:
        before = whole(setting.start, state).under(stored(current))
        after = _advance(setting.method.solver, term(), cell, before, stored(dt))
        readings, fault = readings_of(cell, after)
        ageing = term().vf(0.0, after, cell).damage
        return jax.tree.map(
            lambda leaf: jnp.asarray(leaf, fault.dtype), (Sample(moving(after), readings, ageing), fault)
        )

    return advanced()


def _end_of(setting: Setting) -> tuple[jax.Array, jax.Array]:
    """When the stage ends if no other stop comes, and with which `Ending`."""
    is_timed = setting.row.duration < NEVER
    end = jnp.where(is_timed, setting.row.duration, _PATIENCE)
    cause = jnp.where(is_timed, float(Ending.FINISHED), float(Ending.STOP_NOT_MET))
    if setting.times is None:
        return end, cause
    left = setting.times[-1] - setting.clock
    is_cut = left + accuracy.rounding(setting.times[-1]) < end
    return jnp.where(is_cut, left, end), jnp.where(is_cut, float(Ending.OUT_OF_TIME), cause)


def _next_landing(
    setting: Setting, elapsed: jax.Array, proposed: jax.Array, due: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The next time at which a step must end, and whether readings are wanted inside this one.

    A step ends on a wanted time if it would pass only that one.
    """
    if (times := setting.times) is None:
        return due, jnp.asarray(False)
    now = setting.clock + elapsed
    index = jnp.searchsorted(times, now + accuracy.rounding(now), side="right")
    first, second = (times.at[index + ahead].get(mode="clip") - setting.clock for ahead in (0, 1))
    last_inside = due - accuracy.rounding(now)
    has_two = (second < last_inside) & (second < elapsed + proposed)
    return jnp.where(has_two | (first >= last_inside) | (index >= len(times)), due, first), has_two


def _carried_on(current: jax.Array, trend: jax.Array, dt: jax.Array) -> jax.Array:
    """Extrapolate the current by `dt`. A falling one is taken to decay, so that it keeps its sign."""
    change = trend * dt
    decay = at_least(-change * current, 0.0) / (current**2 + 1e-6)
    return current + change / (1 + decay / 2 + decay**2 / 8)


def shortest_step(elapsed: jax.Array) -> jax.Array:
    return jnp.maximum(_SHORTEST_STEP, 2 * accuracy.rounding(elapsed))


def _advance(solver: diffrax.AbstractSolver, terms: Any, cell: Cell, state: State, dt: Scalar) -> State:
    if isinstance(solver, ModelStep):
        return solver.step(terms, 0.0, dt, state, cell, None, True)[0]
    # As one array, since a general solver compiles slowly for many leaves. Time runs from 0 to 1, so that a
    # step of no length is an ordinary one.
    start, unravel = ravel_pytree(state)
    flat = diffrax.ODETerm(lambda t, y, cell: dt * ravel_pytree(terms.vf(t, unravel(y), cell))[0])
    span = jnp.zeros_like(dt), jnp.ones_like(dt)
    end, *_, result = solver.step(flat, *span, start, cell, solver.init(flat, *span, start, cell), False)
    return unravel(jnp.where(result == diffrax.RESULTS.successful, end, jnp.nan))
