"""A linear map with a transpose of our own, so that one `jax.custom_jvp` rule serves both modes.

`jax.custom_vjp` would rule out forward mode, and `jax.custom_derivatives.linear_call` cannot be batched.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.interpreters import ad, batching
from jax.tree import unflatten

from spmet_jax.compiler.programs import primitive_for

Map = Callable[[Any, Any], Any]


def with_transpose(forward: Map, backward: Map, known: Any, linear: Any, like: Any) -> Any:
    """`forward(known, linear)`, which is linear in `linear`, and whose result has the form of `like`.

    Reverse mode calls `backward(known, cotangents)` instead, with None for each cotangent that is zero.
    Neither may close over a traced value, and neither is traced until it is needed.
    """
    (knowns, of_known), (inputs, of_linear), (outputs, of_result) = map(
        jax.tree.flatten, (known, linear, like)
    )
    count = len(knowns)

    def function(*leaves: Any) -> list[Any]:
        return jax.tree.leaves(
            forward(unflatten(of_known, leaves[:count]), unflatten(of_linear, leaves[count:]))
        )

    def transpose(knowns: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return jax.tree.leaves(backward(unflatten(of_known, knowns), unflatten(of_result, cotangents)))

    types = tuple(jax.typeof(each).update(weak_type=False) for each in outputs)
    leaves = map(jnp.asarray, (*knowns, *inputs))
    return unflatten(
        of_result, _LINEAR.bind(*leaves, function=function, transpose=transpose, count=count, types=types)
    )


def _transposed(cotangents: Sequence[Any], *inputs: Any, transpose: Any, count: int, **_: Any) -> list[Any]:
    found = transpose(inputs[:count], [None if isinstance(each, ad.Zero) else each for each in cotangents])
    pairs = zip(found, inputs[count:], strict=True)
    return [None] * count + [each if ad.is_undefined_primal(given) else None for each, given in pairs]


def _batched(
    inputs: Sequence[Any], axes: Sequence[Any], *, function: Any, transpose: Any, count: int, types: Any
) -> tuple[Any, Any]:
    size = next(each.shape[axis] for each, axis in zip(inputs, axes, strict=True) if axis is not None)

    def transposed(knowns: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        found = jax.vmap(transpose, (list(axes[:count]), 0), axis_size=size)(list(knowns), cotangents)
        pairs = zip(found, axes[count:], strict=True)
        return [each.sum(axis=0) if axis is None else jnp.moveaxis(each, 0, axis) for each, axis in pairs]

    types = tuple(each.update(shape=(size, *each.shape)) for each in types)
    mapped = jax.vmap(function, tuple(axes))
    return _LINEAR.bind(*inputs, function=mapped, transpose=transposed, count=count, types=types), [0] * len(
        types
    )


_LINEAR = primitive_for("with_transpose", lambda *inputs, function, **_: function(*inputs))
_LINEAR.def_abstract_eval(lambda *_, types, **__: types)
ad.primitive_transposes[_LINEAR] = _transposed
batching.primitive_batchers[_LINEAR] = _batched
