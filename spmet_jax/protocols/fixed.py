"""A protocol in steps of a fixed length."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from spmet_jax.compiler import one_kernel
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.reading import Fault, Reading, observe
from spmet_jax.physics.state import State
from spmet_jax.physics.validity import warn_if_unreliable
from spmet_jax.protocols.table import Row, StageTable
from spmet_jax.protocols.text import Stages
from spmet_jax.protocols.trace import Ending, ProtocolTrace
from spmet_jax.solver.arrays import select
from spmet_jax.solver.hold import hold
from spmet_jax.solver.rollout import rollout
from spmet_jax.solver.stepping import step


def run(cell: Cell, state: State, stages: Stages, steps: int, dt: ArrayLike = 5.0) -> ProtocolTrace:
    """Run stages in steps of a fixed length, as a controller would see them. `solve` chooses its own steps.

    The current is constant within a step. A held quantity meets its value at one end of the step, and stays
    short of it at the other. A stage's last step is cut where its stop falls, by linear interpolation, so the
    run is differentiable by every value and threshold. A stage whose stop holds from the start takes one step
    of no length.

    Args:
        cell: The `Cell`.
        state: The `State` from which it starts.
        stages: A list of `Stage`, or of the strings that `parse` reads.
        steps: The most that the protocol may take. Each new number compiles anew.
        dt: The longest step, in s: one value, or one a step.

    Returns:
        A `ProtocolTrace`.

    Example:
        >>> from spmet_jax import protocols as p
        >>> stages = [p.constant_current(5.0, until=p.above("soc", 0.5)), p.rest(until=p.after(600))]
        >>> trace = p.run(cell, state, stages, steps=720)
        >>> print(trace.finished, f"{trace.time[-1] / 60:.0f} min")
        True 34 min
    """
    table = StageTable.of(cell, stages)
    if not isinstance(steps, int) or steps < 1:
        raise InputError(f"steps={steps!r} must be a positive int, and under jax.jit a static one.")
    dt = jnp.asarray(dt, float)
    if dt.shape not in ((), (steps,)) or not (isinstance(dt, jax.core.Tracer) or (dt >= 0).all()):
        raise InputError(
            f"dt must be one length in seconds, or one for each of {steps} steps; none negative."
        )
    trace = _run(cell, state, table, jnp.broadcast_to(dt, steps))
    warn_if_unreliable(cell, trace)
    return trace


class _Place(NamedTuple):
    """How far the protocol has come."""

    stage: jax.Array
    value: jax.Array  # in the stage's profile
    elapsed: jax.Array  # s, in the stage
    charge: jax.Array  # C, at the stage's start
    has_switched: jax.Array


@one_kernel()
def _run(cell: Cell, start: State, table: StageTable, dt: jax.Array) -> ProtocolTrace:
    steps, count = len(dt), len(table)

    def row_at(place: _Place) -> Row:
        return jax.tree.map(lambda column: column[jnp.minimum(place.stage, count - 1)], table.rows)

    def control(
        memory: tuple[_Place, jax.Array], state: State, given: tuple[jax.Array, jax.Array]
    ) -> tuple[tuple[_Place, jax.Array], jax.Array, jax.Array]:
        (place, last_steps), (number, dt) = memory, given
        row = row_at(place)
        value, value_end = table.setting(row, place.value)
        moves_on = jnp.asarray(value_end - place.elapsed <= dt)
        dt = jnp.where(moves_on, value_end - place.elapsed, dt)
        current = _current(cell, state, table, row, value, dt)
        # Under one value, the end of the previous step is the sample before this one.
        before = observe(cell, state, jnp.where(place.has_switched, current, state.current))
        passed, elapsed = state.charge - place.charge, jnp.where(moves_on, value_end, place.elapsed + dt)
        share, stops = _first_stop(
            _distances(row, before, passed, place.elapsed),
            _distances(row, observe(cell, step(cell, state, current, dt)), passed + dt * current, elapsed),
        )
        live = (place.stage < count) & (before.fault == Fault.NONE)
        dt, stops = jnp.where(live, share * dt, 0.0), stops & live
        last_steps = jnp.where(stops & (jnp.arange(count) == place.stage), number, last_steps)
        place = select(
            stops,
            _Place(place.stage + 1, 0 * place.value, 0 * elapsed, state.charge + dt * current, stops),
            _Place(place.stage, place.value + moves_on, elapsed, place.charge, moves_on | (elapsed == 0)),
        )
        return (place, last_steps), jnp.where(dt > 0, current, state.current), dt

    def ambient(memory: tuple[_Place, jax.Array]) -> jax.Array:
        return jnp.asarray(row_at(memory[0]).ambient_or(start.ambient_temperature))

    zero = jnp.zeros_like(start.time)
    memory = (
        _Place(jnp.asarray(0), zero, zero, start.charge + zero, jnp.asarray(True)),
        jnp.full(count, steps),
    )
    trace, (place, last_steps) = rollout(
        cell,
        start,
        control,
        (jnp.arange(steps), dt),
        memory,
        ambient=None if table.rows.ambient is None else ambient,
    )
    final = dataclasses.replace(trace.final_state, ambient_temperature=start.ambient_temperature)
    finished, stage = place.stage == count, jnp.searchsorted(last_steps, jnp.arange(steps))
    cause = jnp.where(trace.fault[-1] == Fault.NONE, Ending.OUT_OF_TIME, Ending.FAULT)
    ending = jnp.where(finished, Ending.FINISHED, cause)
    return ProtocolTrace(
        **vars(dataclasses.replace(trace, final_state=final)),
        stage=stage,
        finished=finished,
        ending=ending,
        stage_ends=trace.time[jnp.minimum(last_steps, steps - 1)],
    )


def _current(
    cell: Cell, state: State, table: StageTable, row: Row, value: jax.Array, dt: jax.Array
) -> jax.Array:
    if not table.held:
        return value
    low, high = (jnp.where(row.kind < 0, value, cap) for cap in (row.min_current, row.max_current))
    return hold(cell, state, lambda now: table.excess(row, vars(now), value), dt, low, high)


def _distances(row: Row, now: Reading, passed: jax.Array, elapsed: jax.Array) -> list[jax.Array]:
    """The distance to each stop; positive until it is reached."""
    stops = row.stops(vars(now) | {"charge": passed})
    return [threshold - position for position, threshold in [*stops, (elapsed, row.duration)]]


def _first_stop(before: list[jax.Array], after: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
    """The share of the step that passes before a stop, by linear interpolation, and whether one comes."""

    def share_before(before: jax.Array, after: jax.Array) -> jax.Array:
        crosses = (before > 0) & (after <= 0)
        share = jnp.where(crosses, before, 2.0) / jnp.where(crosses, before - after, 1.0)
        return jnp.where(before <= 0, 0.0, share)

    share = functools.reduce(jnp.minimum, map(share_before, before, after))
    return jnp.where(share <= 1, share, 1.0), share <= 1
