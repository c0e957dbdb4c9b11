"""Root finders for use inside jit and vmap.

They are our own because Optimistix's are slower in their place, and its Newton's method keeps no bracket.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.derivatives import sparse_jvp
from spmet_jax.physics.constants import Scalar

_MOST_ITERATIONS = 30


class Iterate(NamedTuple):
    """A point of a search, and the nearest known points on either side of the root."""

    x: jax.Array
    value: jax.Array
    slope: jax.Array
    below: jax.Array
    above: jax.Array
    last_move: jax.Array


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


def newton(function: Callable[[jax.Array], Scalar], guess: Scalar, low: Scalar, high: Scalar) -> jax.Array:
    """Find the root that `bisect` finds, for a potential in volts, by Newton's method from `guess`.

    Elementwise.

    A correction that would leave the bracket, or that does not shrink, halves the bracket instead.
    """
    guess, low, high = jax.lax.stop_gradient(
        jnp.broadcast_arrays(guess, jnp.minimum(low, high), jnp.maximum(low, high))
    )
    precision = jnp.finfo(guess.dtype).eps
    # One more correction follows, and leaves about the square of this.
    tolerance, narrowest = precision**0.5, 8 * precision * (high - low)

    def move(at: Iterate) -> tuple[jax.Array, jax.Array]:
        proposal, close = at.x - at.value / at.slope, jnp.abs(at.value) < tolerance
        shrinks = jnp.abs(proposal - at.x) <= 0.75 * at.last_move
        sound = (at.below <= proposal) & (proposal <= at.above) & shrinks
        moved = jnp.where(sound, proposal, jnp.where(close, at.x, (at.below + at.above) / 2))
        return moved, close | ~(at.above - at.below > narrowest)

    start = jnp.where((low < guess) & (guess < high), guess, (low + high) / 2)
    solve = functools.partial(bracketed_search, below=low, above=high, move=move)
    return jax.lax.custom_root(function, start, solve, divide_by_slope)


def bracketed_search(
    function: Callable[[jax.Array], Scalar],
    start: jax.Array,
    below: jax.Array,
    above: jax.Array,
    move: Callable[[Iterate], tuple[jax.Array, jax.Array]],
) -> jax.Array:
    """The loop of Newton's method. `move` gives the next point, and whether that is the last."""

    def improve(carry: Any) -> Any:
        count, done, x, below, above, last_move = carry
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        below, above = jnp.where(value <= 0, x, below), jnp.where(value <= 0, above, x)
        moved, is_last = move(Iterate(x, value, slope, below, above, last_move))
        return count + 1, done | is_last, jnp.where(done, x, moved), below, above, jnp.abs(moved - x)

    return jax.lax.while_loop(
        lambda carry: (carry[0] < _MOST_ITERATIONS) & ~carry[1].all(),
        improve,
        (jnp.int32(0), jnp.zeros(start.shape, bool), start, below, above, jnp.full_like(start, jnp.inf)),
    )[2]


def implicit_root(
    function: Callable[[jax.Array], Scalar], search: Callable[..., jax.Array], *given: Any
) -> jax.Array:
    """Find a root by `search(function, *given)`, with its implicit derivatives. `given[0]` is a guess.

    `jax.lax.custom_root` differentiates by all that `function` uses, and in float32 a parameter that does not
    move can then give zero times infinity.
    """
    closed = jax.make_jaxpr(function)(given[0])
    program = closed.jaxpr

    def evaluate(constants: Any, x: jax.Array) -> jax.Array:
        return jax.core.eval_jaxpr(program, constants, x)[0]

    @jax.custom_jvp
    def root(constants: Any, given: Any) -> jax.Array:
        return search(functools.partial(evaluate, constants), *given)

    @functools.partial(root.defjvp, symbolic_zeros=True)
    def root_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        constants, x = primals[0], root(*primals)
        change = sparse_jvp(lambda moved: evaluate(moved, x), constants, tangents[0])[1]
        return x, -divide_by_slope(
            lambda unit: jax.jvp(functools.partial(evaluate, constants), (x,), (unit,))[1], change
        )

    return root(closed.consts, given)


def divide_by_slope(linearised: Callable[[jax.Array], jax.Array], value: jax.Array) -> jax.Array:
    # A flat function has no root, so a bound is returned and any finite derivative serves.
    slope = linearised(jnp.ones_like(value))
    return value / jnp.where(slope > 0, slope, 1.0)
