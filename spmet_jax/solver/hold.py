"""The current that holds a quantity at a value over the next step."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Reading
from spmet_jax.physics.roots import implicit_root
from spmet_jax.physics.state import State
from spmet_jax.solver.stepping import step_and_read
from spmet_jax.units import AMP_HOUR

_MOST_ITERATIONS = 24


def hold(
    cell: Cell,
    state: State,
    excess: Callable[[Reading], Scalar],
    dt: Scalar,
    low: Scalar,
    high: Scalar,
) -> jax.Array:
    """The current between `low` and `high` at which `excess` reaches zero, or else the nearer bound.

    `excess` must grow with the current: `lambda now: now.voltage - 4.2` holds 4.2 V, and with `low=0` and
    `high=I` it is CC-CV. It is zero at one end of the step and on the side of rest at the other, so a
    limit holds at both. For several limits, return the largest excess. The search starts from the current
    now flowing, and from there takes one or two Newton iterations. Its derivatives are those of the root.
    """
    dtype = jnp.result_type(state.current)
    low, high = jnp.asarray(low, dtype), jnp.asarray(high, dtype)
    guess = jnp.clip(state.current, low, high)

    def outermost(current: jax.Array) -> jax.Array:
        onset, end = map(excess, step_and_read(cell, state, current, dt)[1:])
        return jnp.where((end >= onset) == (current >= 0), end, onset)

    # Newton's error is about the square of its last correction.
    tolerance = 3 * jnp.finfo(dtype).eps ** 0.5 * cell.nominal_capacity / AMP_HOUR
    root = implicit_root(outermost, _newton, guess, low, high, tolerance)
    return jnp.where(root >= high, high, jnp.where(root <= low, low, root))


def _newton(
    function: Callable[[jax.Array], jax.Array], start: jax.Array, low: Scalar, high: Scalar, tolerance: Scalar
) -> jax.Array:
    """Newton's method, which halves the bracket instead when a correction would leave it."""

    def improve(carry: Any) -> Any:
        count, _, x, below, above = carry
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        below, above = jnp.where(value <= 0, x, below), jnp.where(value <= 0, above, x)
        towards_root = jnp.where(value <= 0, jnp.inf, -jnp.inf)
        proposal = jnp.clip(jnp.where(slope > 0, x - value / slope, towards_root), low, high)
        inside = ((below < proposal) & (proposal < above)) | (proposal == x)
        middle = (jnp.maximum(below, low) + jnp.minimum(above, high)) / 2
        proposal = jnp.where(inside, proposal, middle)
        return count + 1, jnp.abs(proposal - x), proposal, below, above

    unknown = jnp.full_like(start, jnp.inf)
    return jax.lax.while_loop(
        lambda carry: (carry[0] < _MOST_ITERATIONS) & (carry[1] > tolerance),
        improve,
        (jnp.int32(0), unknown, start, -unknown, unknown),
    )[2]
