"""The current that holds a quantity at a value over the next step."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Reading
from spmet_jax.physics.roots import Iterate, bracketed_search, implicit_root
from spmet_jax.physics.state import State
from spmet_jax.solver.stepping import step_and_read
from spmet_jax.units import AMP_HOUR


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

    def move(at: Iterate) -> tuple[jax.Array, jax.Array]:
        towards_root = jnp.where(at.value <= 0, jnp.inf, -jnp.inf)
        proposal = jnp.clip(jnp.where(at.slope > 0, at.x - at.value / at.slope, towards_root), low, high)
        inside = ((at.below < proposal) & (proposal < at.above)) | (proposal == at.x)
        moved = jnp.where(inside, proposal, (jnp.maximum(at.below, low) + jnp.minimum(at.above, high)) / 2)
        return moved, ~(jnp.abs(moved - at.x) > tolerance)

    # The bounds are not known to bracket a root, so either may be tried.
    unknown = jnp.full_like(start, jnp.inf)
    return bracketed_search(function, start, -unknown, unknown, move)
