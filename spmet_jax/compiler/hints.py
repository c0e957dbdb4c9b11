"""Hints to the compiler. They change no result."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def stored(value: jax.Array | float) -> jax.Array:
    """`value`, computed once and stored. So are its derivatives. Other devices than a CPU ignore it."""
    return _STORED.bind(jnp.asarray(value))


@jax.jit
def batch_last(value: jax.Array) -> jax.Array:
    """`value`, marked as a short array: `column_major` then makes the batch the innermost axis."""
    return jnp.copy(value)


def _divided_by_one(value: jax.Array) -> jax.Array:
    # On a CPU, XLA repeats cheap arithmetic inside every kernel that needs its result, however long the
    # chain, but it never repeats a division. This 1 stays hidden until the kernels are laid out; the division
    # itself is then optimised away.
    return value / jax.lax.optimization_barrier((jnp.ones_like(value), value))[0]


def _stored_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    return stored(*primals), stored(*tangents)


def _stored_transpose(cotangent: Any, _: Any) -> list[Any]:
    return [cotangent if isinstance(cotangent, ad.Zero) else stored(cotangent)]


_STORED = Primitive("stored")
_STORED.def_impl(lambda value: value)
_STORED.def_abstract_eval(lambda value: value)
ad.primitive_jvps[_STORED] = _stored_jvp
ad.primitive_transposes[_STORED] = _stored_transpose
batching.primitive_batchers[_STORED] = lambda values, axes: (stored(*values), axes[0])
mlir.register_lowering(_STORED, mlir.lower_fun(lambda value: value, multiple_results=False))
mlir.register_lowering(_STORED, mlir.lower_fun(_divided_by_one, multiple_results=False), platform="cpu")
