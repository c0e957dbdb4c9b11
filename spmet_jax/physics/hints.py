"""Hints to the compiler. They change no result."""

import jax
import jax.numpy as jnp

from spmet_jax.physics.constants import Scalar


@jax.jit
def stored(value: Scalar) -> jax.Array:
    """`value`, computed once and stored.

    On a CPU, XLA repeats cheap arithmetic inside every kernel that needs its result, however long the chain,
    but it never repeats a division. So this divides by a 1 that stays hidden until the kernels are laid
    out; the division itself is then optimised away. Derivatives inherit the hint.
    """
    fixed = jax.lax.stop_gradient(value)
    one = jnp.where(True, 1.0, fixed)  # has a batch axis whenever `value` does
    return value / jax.lax.optimization_barrier((one, fixed))[0]


@jax.jit
def batch_last(value: jax.Array) -> jax.Array:
    """`value`, marked as a short array: `solver.column_major` then makes the batch the innermost axis."""
    return jnp.copy(value)
