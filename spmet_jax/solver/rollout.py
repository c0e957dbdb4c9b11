"""Many steps: the one loop through which every simulation runs."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.hints import stored
from spmet_jax.physics.model import Profiles
from spmet_jax.physics.reading import Reading, observe
from spmet_jax.physics.state import State
from spmet_jax.physics.validity import warn_if_unreliable
from spmet_jax.solver.kernel import one_kernel
from spmet_jax.solver.sharing import shared_body
from spmet_jax.solver.stepping import Solver, fixed_step, step, switch

Control: TypeAlias = Callable[[Any, State, Any], tuple[Any, Scalar, Scalar]]
"""(memory, state, this step's input) → (memory, current in A, length of the step in s)."""

_UNROLLED = 4  # steps in one turn of the loop, on an accelerator
_MOST_SAVED_STATES = 1024  # by reverse-mode differentiation, before it checkpoints in two levels


class Trace(Reading):
    """A `Reading` at the end of each step, under that step's current."""

    onset: Reading  # at the start of each step, just after the switch to its current
    final_state: State
    profiles: Profiles | None = eqx.field(default=None, kw_only=True)  # at the end of each step, if asked for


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
    """Run one cell through `current`: amperes, one value a step, positive on charge.

    `dt` (s) and `ambient` (K; by default the state's) are one value, or one a step. A step of no length
    changes nothing, so runs of different lengths can be padded into one batch. A cell that leaves the
    model's valid range stops there, and `trace.fault` says why. With `profiles`, the trace of a DFN also
    holds the values through each electrode.
    """
    current = _one_a_step("current", current)
    dt = _one_a_step("dt", dt, len(current))
    if not isinstance(dt, jax.core.Tracer) and np.min(np.asarray(dt)) < 0:
        raise InputError("dt has a negative value. Give the length of each step in seconds.")
    ambient = None if ambient is None else _one_a_step("ambient", ambient, len(current))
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
    ambient: jax.Array | None = None,
    solver: Solver = fixed_step,
    profiles: bool = False,
) -> tuple[Trace, Any]:
    """Run one cell in closed loop, one step for each entry along the leading axis of `inputs`.

    Returns the trace and the control's last memory.
    """
    steps = len(jax.tree.leaves(inputs)[0])
    if ambient is not None:
        ambient = jnp.broadcast_to(ambient, steps).astype(jnp.result_type(state.ambient_temperature))

    # A step's end is read at the start of the next, where it shares most of its arithmetic with the
    # vector field. So one more step, of no length, follows the last.
    def body(carry: tuple[State, Any], row: tuple[jax.Array, Any, Any]) -> tuple[Any, Any]:
        (state, memory), (live, given, ambient) = carry, row
        if ambient is not None:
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
    """A GPU launches a kernel for each field of the trace, and copies the state, in every turn of a loop.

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


def _one_a_step(name: str, values: Any, steps: int | None = None) -> Any:
    """Check shapes always, and values where they are known."""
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
