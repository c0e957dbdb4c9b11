"""A root finder of fixed cost, for use inside jit and vmap."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from spmet_jax.physics.constants import Scalar


def bisect(
    function: Callable[[jax.Array], Scalar], low: Scalar, high: Scalar, halvings: int | None = None
) -> jax.Array:
    """Where an increasing `function` crosses zero, or the nearer bound if it does not. Elementwise.

    The result is the last point at which the function was not positive. Derivatives of any order come
    from the implicit function theorem. By default the search runs to the precision of the type.
    """
    bounds = jax.lax.stop_gradient(tuple(jnp.broadcast_arrays(jnp.asarray(low, float), high)))
    count = jnp.finfo(bounds[0].dtype).nmant + 4 if halvings is None else halvings

    def solve(function: Callable[[jax.Array], Scalar], _: jax.Array) -> jax.Array:
        def halve(_: int, bounds: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            middle = (bounds[0] + bounds[1]) / 2
            below = function(middle) <= 0
            return jnp.where(below, middle, bounds[0]), jnp.where(below, bounds[1], middle)

        return jax.lax.fori_loop(0, count, halve, bounds)[0]

    return jax.lax.custom_root(function, bounds[0], solve, lambda slope, y: y / slope(jnp.ones_like(y)))


def sparse_jvp(function: Callable[[Any], Any], primal: Any, tangent: Any) -> tuple[Any, Any]:
    """`jax.jvp` by the leaves that move. A zero for the rest would cost work, and could meet an overflow."""
    leaves, structure = jax.tree.flatten(primal)
    changes = jax.tree.leaves(tangent)
    moving = {index: each for index, each in enumerate(changes) if not isinstance(each, SymbolicZero)}

    def moved(values: dict[int, Any]) -> Any:
        return function(
            jax.tree.unflatten(structure, [values.get(index, each) for index, each in enumerate(leaves)])
        )

    return jax.jvp(moved, ({index: leaves[index] for index in moving},), (moving,))
