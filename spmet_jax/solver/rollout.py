"""Simulation over many steps of given lengths, all through one loop."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from spmet_jax.compiler import one_kernel, shared_body, stored
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import observe
from spmet_jax.physics.state import State
from spmet_jax.physics.validity import warn_if_unreliable
from spmet_jax.solver.stepping import Solver, fixed_step, step, switch
from spmet_jax.solver.trace import Trace

Control: TypeAlias = Callable[[Any, State, Any], tuple[Any, Scalar, Scalar]]
"""(memory, state, this step's input) → (memory, current in A, length of the step in s)."""

_UNROLLED = 4  # steps in one turn of the loop, on an accelerator
_MOST_SAVED_STATES = 1024  # by reverse-mode differentiation, before it checkpoints in two levels


def simulate(
    cell: Cell,
    state: State,
    current: ArrayLike,
    dt: ArrayLike = 5.0,
    *,
    ambient: ArrayLike | None = None,
    solver: Solver = fixed_step,
    profiles: bool = False,
) -> Trace:
    """Run one cell through a list of currents, each held for one step.

    It is a pure function, so `jax.jit`, `jax.vmap` and `jax.grad` reach the currents and every parameter,
    in forward and reverse mode and to second order. Each new number of steps compiles anew. A step of no
    length changes nothing, so runs of different lengths can be padded into one batch.

    The cell's limits do not stop a run: for that, use `spmet_jax.protocols`. A cell that leaves the model's
    valid range stops there, and `trace.fault` says why.

    Args:
        cell: The `Cell`.
        state: Where it starts: an `equilibrium`, or the `final_state` of an earlier trace.
        current: In A, positive on charge; one value a step.
        dt: The length of a step in s; one value, or one a step.
        ambient: The ambient temperature in K; one value, or one a step. By default it is the state's.
        solver: By default, one step of the model's own scheme. A `ReferenceSolver` is adaptive and slow.
        profiles: Whether to record the values through each electrode too, which only a DFN has.

    Returns:
        A `Trace`, with one value a step.

    Raises:
        InputError: If an array has the wrong shape or is not finite, or `dt` is negative.

    Warns:
        ModelWarning: If the current is more than a single-particle model describes well. Inside `jit`,
            `vmap` or `grad` the values are not known, so they are not checked.

    Example:
        >>> trace = sj.simulate(cell, state, np.full(720, 3.0), dt=5.0)
        >>> print(f"{trace.voltage[-1]:.2f} V, SOC {trace.soc[-1]:.2f}")
        4.12 V, SOC 0.70
    """
    current = one_a_step("current", current)
    dt = one_a_step("dt", dt, len(current))
    if not isinstance(dt, jax.core.Tracer) and np.min(np.asarray(dt)) < 0:
        raise InputError("dt has a negative value. Give the length of each step in seconds.")
    ambient = None if ambient is None else one_a_step("ambient", ambient, len(current))
    trace = _simulate(cell, state, current, dt, ambient, solver, profiles)
    warn_if_unreliable(cell, trace)
    return trace


@one_kernel("solver", "profiles")
def _simulate(
    cell: Cell,
    state: State,
    current: jax.Array,
    dt: jax.Array,
    ambient: jax.Array | None,
    solver: Solver,
    profiles: bool,
) -> Trace:
    def as_given(memory: None, _: State, row: tuple[jax.Array, jax.Array]) -> tuple[None, Scalar, Scalar]:
        return memory, *row

    inputs = (current, jnp.broadcast_to(dt, current.shape))
    return rollout(cell, state, as_given, inputs, ambient=ambient, solver=solver, profiles=profiles)[0]


def rollout(
    cell: Cell,
    state: State,
    control: Control,
    inputs: Any,
    memory: Any = None,
    *,
    ambient: jax.Array | Callable[[Any], jax.Array] | None = None,
    solver: Solver = fixed_step,
    profiles: bool = False,
) -> tuple[Trace, Any]:
    """Run one cell in closed loop, one step for each entry along the leading axis of `inputs`.

    `ambient` has a value for each step, or finds it from the memory. Returns the trace and the last memory.
    """
    steps = len(jax.tree.leaves(inputs)[0])
    ambient_of, ambient = (ambient, None) if callable(ambient) else (None, ambient)
    if ambient is not None:
        ambient = jnp.broadcast_to(ambient, steps).astype(jnp.result_type(state.ambient_temperature))

    # A step's end is read at the start of the next, where it shares most of its arithmetic with the
    # vector field. So one more step, of no length, follows the last.
    def body(carry: tuple[State, Any], row: tuple[jax.Array, Any, Any]) -> tuple[Any, Any]:
        (state, memory), (live, given, ambient) = carry, row
        if (ambient := ambient_of(memory) if ambient_of else ambient) is not None:
            state = dataclasses.replace(state, ambient_temperature=ambient)
        new_memory, current, dt = control(memory, state, given)
        chex.assert_rank(
            [current, dt], 0, custom_message="A control gives one current and one length a step."
        )
        memory = jax.tree.map(lambda new, old: jnp.where(live, new, old), new_memory, memory)
        current, dt = jnp.where(live, current, state.current), stored(jnp.where(live, dt, 0.0))
        inside = cell.model.profiles(cell, state) if profiles else None
        readings = (observe(cell, state), inside), observe(cell, switch(cell, state, current))
        return (step(cell, state, current, dt, solver), memory), readings

    chunks, unroll = 1 if steps < _MOST_SAVED_STATES else math.isqrt(steps), _steps_a_turn(cell)
    rows = steps + 1 + -(steps + 1) % (chunks * unroll)
    padded = jax.tree.map(
        lambda leaf: jnp.concatenate([leaf, jnp.repeat(leaf[-1:], rows - steps, axis=0)]), (inputs, ambient)
    )
    (state, memory), (before, onset) = _checkpointed_scan(
        body, (state, memory), (jnp.arange(rows) < steps, *padded), chunks, unroll
    )
    ends, inside = jax.tree.map(lambda leaf: leaf[1 : steps + 1], before)
    onset = jax.tree.map(lambda leaf: leaf[:steps], onset)
    return Trace(**vars(ends), onset=onset, final_state=state, profiles=inside), memory


def _steps_a_turn(cell: Cell) -> int:
    """The steps to unroll in each turn of the loop.

    A GPU launches a kernel for each field of the trace, and copies the state, in every turn.

    Several steps in one turn share those launches, and take longer to compile: too long for a DFN.
    """
    return 1 if jax.default_backend() == "cpu" or cell.model.resolves_electrodes else _UNROLLED


def _checkpointed_scan(
    body: Callable[..., Any], carry: Any, rows: Any, chunks: int, unroll: int
) -> tuple[Any, Any]:
    """`lax.scan` whose gradient keeps one state a step or, in chunks, about 2√steps states."""
    scan = functools.partial(
        jax.lax.scan, jax.checkpoint(shared_body(body, carry, rows), prevent_cse=False), unroll=unroll
    )
    if chunks == 1:
        return scan(carry, rows)
    chunked = jax.tree.map(lambda leaf: leaf.reshape(chunks, -1, *leaf.shape[1:]), rows)
    carry, outputs = jax.lax.scan(jax.checkpoint(scan, prevent_cse=False), carry, chunked)
    return carry, jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), outputs)


def one_a_step(name: str, values: Any, steps: int | None = None) -> Any:
    """Convert an input to one value a step. Shapes are always checked, and values where they are known."""
    if not isinstance(values, jax.Array):
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
        values = jnp.asarray(values, float) if traced else np.asarray(values, float)
    if steps is None and (values.ndim != 1 or values.size == 0):
        raise InputError(
            f"{name} has shape {values.shape}, but simulate takes one value a step for one cell. "
            "For a constant, use jnp.full(steps, value); for many cells, wrap simulate in jax.vmap."
        )
    if steps is not None and values.shape not in ((), (steps,)):
        raise InputError(
            f"{name} has shape {values.shape}. Give one value, or one for each of {steps} steps."
        )
    if not isinstance(values, jax.core.Tracer) and not np.isfinite(np.asarray(values)).all():
        raise InputError(f"{name} holds NaN or infinity. Give finite values.")
    return values
