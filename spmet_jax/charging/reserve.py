"""A reserve, for a way of charging that knows only a target and a deadline."""

import functools
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp

from spmet_jax.charging.outcome import SOC_TOLERANCE
from spmet_jax.charging.request import STEP, Request, step_lengths
from spmet_jax.compiler import one_kernel
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.solver.arrays import as_floats, on_device
from spmet_jax.solver.rollout import simulate

Method: TypeAlias = Callable[[Cell, State, Request, int], jax.Array]


def keeping_reserve(method: Method) -> Method:
    """Wrap a method so that it meets the request's reserve.

    Its own charge is used if that meets it; else one charge to the reserve, then one to the target.
    """

    @functools.wraps(method)
    def currents(cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
        if (reserve := request.reserve) is None:
            return method(cell, state, request, steps)
        deadline, target, soc, by = as_floats((request.deadline, request.target_soc, reserve.soc, reserve.by))
        first_steps = jnp.maximum(by // STEP, 1)
        split = jnp.minimum(STEP * first_steps, deadline)
        # Each leg is a request, and how much of its charge the cell has had when the next leg starts.
        legs = [
            (Request(deadline, target), 0 * split),
            (Request(split, soc), split),
            (Request(jnp.maximum(deadline - split, 1e-3), target), 0 * split),
        ]

        def run(state: State, leg: tuple[Request, jax.Array]) -> tuple[State, jax.Array]:
            currents = method(cell, state, leg[0], steps)
            return _after(cell, state, currents, leg[1]), currents

        # Either way the method is compiled once: as a loop's body, or as it is without a reserve.
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((cell, state, legs))):
            stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *legs)
            usual, first, second = jax.lax.scan(run, as_floats(state), stacked)[1]
        else:
            usual = method(cell, state, on_device(legs[0][0]), steps)
            midway, first = run(state, on_device(legs[1]))
            second = method(cell, midway, on_device(legs[2][0]), steps)
        return _chosen(state, request, first_steps, usual, first, second)

    return currents


@one_kernel()
def _after(cell: Cell, state: State, currents: jax.Array, duration: jax.Array) -> State:
    return simulate(cell, state, currents, step_lengths(duration, len(currents))).final_state


@jax.jit
def _chosen(
    state: State,
    request: Request,
    first_steps: jax.Array,
    usual: jax.Array,
    first: jax.Array,
    second: jax.Array,
) -> jax.Array:
    assert request.reserve is not None
    steps = len(usual)
    reached = state.soc + jnp.sum(usual * step_lengths(request.reserve.by, steps)) / state.origin.capacity
    both = jnp.where(jnp.arange(steps) < first_steps, first, jnp.roll(second, first_steps.astype(int)))
    both = jnp.where(step_lengths(request.deadline, steps) > 0, both, 0.0)
    # Less than the whole tolerance, so that rounding cannot make the outcome disagree.
    return jnp.where(reached >= request.reserve.soc - 0.9 * SOC_TOLERANCE, usual, both)
