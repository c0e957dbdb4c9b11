"""Sequences of constant current, voltage, power and anode potential, and rest, as a cycler runs them."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Fault, Reading, observe
from spmet_jax.physics.state import State
from spmet_jax.physics.validity import warn_if_unreliable
from spmet_jax.solver.hold import hold
from spmet_jax.solver.kernel import one_kernel
from spmet_jax.solver.protocol_stages import (
    Stage,
    Stop,
    above,
    after,
    below,
    constant_anode_potential,
    constant_current,
    constant_power,
    constant_voltage,
    rest,
)
from spmet_jax.solver.rollout import Trace, rollout
from spmet_jax.solver.stepping import step

__all__ = [
    "ProtocolTrace",
    "Stage",
    "Stop",
    "above",
    "after",
    "below",
    "constant_anode_potential",
    "constant_current",
    "constant_power",
    "constant_voltage",
    "rest",
    "run",
]

_NEVER = 1e30  # a threshold that is never reached; infinity would put NaN into gradients

# How far a reading is past the value held, signed so that it grows with the current.
_EXCESS: dict[str, Callable[[Reading, jax.Array], jax.Array]] = {
    "voltage": lambda now, value: now.voltage - value,
    "power": lambda now, value: now.voltage * now.current - value,
    "anode_potential": lambda now, value: value - now.anode_potential,
    "face_potential": lambda now, value: value - now.face_potential,
}


class ProtocolTrace(Trace):
    """A `Trace` whose steps after the end of the protocol have no length, and repeat its last reading.

    Attributes:
        stage: The index of each step's stage; their number, once the protocol is over.
        finished: False if the steps ran out, or a fault came, before the last stop.
    """

    stage: jax.Array
    finished: jax.Array


def run(cell: Cell, state: State, stages: Sequence[Stage], steps: int, dt: ArrayLike = 5.0) -> ProtocolTrace:
    """Run stages in turn, as a cycler would. It works inside `jax.jit` and `jax.vmap`.

    The current is constant within a step. A held quantity meets its value at one end of the step, and stays
    short of it at the other. A stage's last step is cut where its stop falls, by linear interpolation, so the
    run is differentiable by every value and threshold. A stage whose stop holds from the start takes one step
    of no length.

    Args:
        cell: The `Cell`.
        state: The `State` from which it starts.
        stages: A list of `Stage`.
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
    if isinstance(stages, Stage) or not stages or not all(isinstance(stage, Stage) for stage in stages):
        raise InputError("stages must be a list of at least one stage, such as [rest(until=after(60))].")
    if not isinstance(steps, int) or steps < 1:
        raise InputError(f"steps={steps!r} must be a positive int, and under jax.jit a static one.")
    dt = jnp.asarray(dt, float)
    if dt.shape not in ((), (steps,)) or not (isinstance(dt, jax.core.Tracer) or (dt >= 0).all()):
        raise InputError(
            f"dt must be one length in seconds, or one for each of {steps} steps; none negative."
        )
    for leaf in jax.tree.leaves(stages):
        if jnp.ndim(leaf) or (isinstance(leaf, float) and leaf != leaf):
            raise InputError("Each value in a stage must be one number. For many, wrap run in jax.vmap.")
    trace = _run(cell, state, tuple(stages), jnp.broadcast_to(dt, steps))
    warn_if_unreliable(cell, trace)
    return trace


class _Row(NamedTuple):
    """A stage as numbers alone, so that one compiled step serves any number of stages."""

    kind: jax.Array  # an index into the quantities held; -1 for current
    value: jax.Array
    max_current: jax.Array
    ceilings: jax.Array  # for each quantity watched
    floors: jax.Array


@one_kernel()
def _run(cell: Cell, state: State, stages: tuple[Stage, ...], dt: jax.Array) -> ProtocolTrace:
    held = sorted({stage.quantity for stage in stages} - {"current"})
    watched = sorted({stop.quantity for stage in stages for stop in stage.until})
    rows = [_row(cell, stage, held, watched) for stage in stages]
    table = jax.tree.map(lambda *column: jnp.stack(column), *rows)
    steps = len(dt)

    def control(
        memory: tuple[jax.Array, ...], state: State, given: tuple[jax.Array, jax.Array]
    ) -> tuple[tuple[jax.Array, ...], jax.Array, jax.Array]:
        (index, elapsed, last_steps), (count, dt) = memory, given
        row = jax.tree.map(lambda column: column[jnp.minimum(index, len(stages) - 1)], table)
        current = _current(cell, state, row, held, dt)
        # Within a stage, the end of the previous step is the sample before this one.
        start = observe(cell, state, jnp.where(elapsed > 0, state.current, current))
        end = observe(cell, step(cell, state, current, dt))
        share, stops = _first_stop(
            _distances(row, watched, start, elapsed), _distances(row, watched, end, elapsed + dt)
        )
        live = (index < len(stages)) & (start.fault == Fault.NONE)
        dt, stops = jnp.where(live, share * dt, 0.0), stops & live
        last_steps = jnp.where(stops & (jnp.arange(len(stages)) == index), count, last_steps)
        memory = index + stops, jnp.where(stops, 0.0, elapsed + dt), last_steps
        return memory, jnp.where(dt > 0, current, state.current), dt

    memory = jnp.asarray(0), jnp.zeros_like(state.time), jnp.full(len(stages), steps)
    trace, (index, _, last_steps) = rollout(cell, state, control, (jnp.arange(steps), dt), memory)
    stage = jnp.searchsorted(last_steps, jnp.arange(steps))
    return ProtocolTrace(**vars(trace), stage=stage, finished=index == len(stages))


def _row(cell: Cell, stage: Stage, held: list[str], watched: list[str]) -> _Row:
    def nearest(rising: bool, pick: Callable[[Scalar, Scalar], jax.Array], never: float) -> jax.Array:
        stops = [stop for stop in stage.until if stop.rising == rising]
        groups = ([stop.threshold for stop in stops if stop.quantity == name] for name in watched)
        return jnp.array([functools.reduce(pick, group or [never]) for group in groups], float)

    return _Row(
        kind=jnp.asarray(held.index(stage.quantity) if stage.quantity in held else -1),
        value=jnp.asarray(stage.value, float),
        max_current=jnp.abs(cell.limits.max_current if stage.max_current is None else stage.max_current),
        ceilings=nearest(True, jnp.minimum, _NEVER),
        floors=nearest(False, jnp.maximum, -_NEVER),
    )


def _current(cell: Cell, state: State, row: _Row, held: list[str], dt: jax.Array) -> jax.Array:
    if not held:
        return row.value

    def excess(now: Reading) -> jax.Array:
        parts = (jnp.where(row.kind == i, _EXCESS[name](now, row.value), 0.0) for i, name in enumerate(held))
        return functools.reduce(operator.add, parts)

    low, high = (jnp.where(row.kind < 0, row.value, sign * row.max_current) for sign in (-1, 1))
    return hold(cell, state, excess, dt, low, high)


def _distances(row: _Row, watched: list[str], now: Reading, elapsed: jax.Array) -> jax.Array:
    """To each stop; positive until it is reached."""
    values = vars(now) | {"duration": elapsed, "current": jnp.abs(now.current)}
    position = jnp.stack([values[name] for name in watched])
    return jnp.concatenate([row.ceilings - position, position - row.floors])


def _first_stop(before: jax.Array, after: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The share of the step that passes before a stop, by linear interpolation, and whether one comes."""
    crosses = (before > 0) & (after <= 0)
    shares = jnp.where(crosses, before, 2.0) / jnp.where(crosses, before - after, 1.0)
    share = jnp.where(before <= 0, 0.0, shares).min()
    return jnp.where(share <= 1, share, 1.0), share <= 1
