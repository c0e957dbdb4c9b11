"""A batched function, run with its arrays in column-major order. It changes no result.

`jax.vmap` puts the batch on the first axis, but on a CPU XLA vectorises only the last. That is no loss for
a model whose values are single numbers. For one with short arrays, this reverses the axes of every value,
so that the batch is last. Any operation that it has no rule for runs as it stands, between two transposes.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from spmet_jax.compiler.hints import batch_last, stored
from spmet_jax.compiler.programs import (
    ELEMENTWISE,
    apply,
    as_slice,
    callee,
    equations,
    evaluate,
    is_batch_last,
    is_one_window,
    scan_counts,
    traced,
)
from spmet_jax.derivatives import sparse_jvp

_SHORT = 32  # a reduction over so few terms is written out, so that it vectorises too

_REDUCTIONS = {"reduce_sum": lax.add, "reduce_max": lax.max, "reduce_min": lax.min}


def column_major(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run a function of arrays in column-major order.

    If nothing in it asks for `batch_last`, it runs as it stands.
    """

    @functools.wraps(function)
    def transformed(*arguments: Any) -> Any:
        jaxpr, inputs, formed = traced(function, *arguments)
        if not any(map(is_batch_last, equations(jaxpr))):
            return formed(evaluate(jaxpr, *inputs))
        results = _transposed(jaxpr, *inputs)
        return formed([*map(batch_last, results[:1]), *results[1:]])  # the mark stays, for `in_pieces`

    return transformed


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _transposed(jaxpr: Jaxpr, *inputs: Any) -> list[Any]:
    return _reversed(_run(jaxpr, *_reversed(inputs)))


@functools.partial(_transposed.defjvp, symbolic_zeros=True)
def _transposed_jvp(jaxpr: Jaxpr, inputs: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
    """Differentiate the original program, which still has its checkpoints and rules."""
    return sparse_jvp(lambda moved: evaluate(jaxpr, *moved), inputs, tangents)


def _reversed(values: Sequence[Any]) -> list[Any]:
    return [value.T if jnp.ndim(value) > 1 else value for value in values]


def _run(program: ClosedJaxpr | Jaxpr, *arguments: Any) -> list[Any]:
    jaxpr, constants = (program.jaxpr, program.consts) if isinstance(program, ClosedJaxpr) else (program, [])
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*_reversed(constants), *arguments], strict=True))

    def read(variable: Any) -> Any:
        return _reversed([variable.val])[0] if isinstance(variable, Literal) else values[variable]

    for equation in jaxpr.eqns:
        results = _apply(equation, list(map(read, equation.invars)))
        values.update(
            zip(equation.outvars, results if isinstance(results, list | tuple) else [results], strict=True)
        )
    return list(map(read, jaxpr.outvars))


@functools.lru_cache(maxsize=512)
def _jitted(program: ClosedJaxpr) -> Callable[..., list[Any]]:
    """Wrap a program in `jax.jit`, so that one that is called several times is transformed once."""
    return jax.jit(functools.partial(_run, program))


def _apply(equation: JaxprEqn, operands: list[Any]) -> Any:
    primitive, params, name = equation.primitive, equation.params, equation.primitive.name
    first: Any = operands[0] if operands else None

    def mirrored(axes: Sequence[int], rank: int) -> tuple[int, ...]:
        return tuple(rank - 1 - axis for axis in reversed(axes))

    if name in ELEMENTWISE:
        return primitive.bind(*operands, **params)
    if name == "broadcast_in_dim":
        shape = params["shape"]
        return lax.broadcast_in_dim(first, shape[::-1], mirrored(params["broadcast_dimensions"], len(shape)))
    if name == "transpose":
        return lax.transpose(first, mirrored(params["permutation"], first.ndim))
    if name == "squeeze":
        return lax.squeeze(first, mirrored(params["dimensions"], first.ndim))
    if name == "slice":
        strides = params["strides"]
        return lax.slice(
            first, params["start_indices"][::-1], params["limit_indices"][::-1], strides and strides[::-1]
        )
    if name == "pad":
        return lax.pad(first, operands[1], params["padding_config"][::-1])
    if name == "concatenate":
        return lax.concatenate(operands, first.ndim - 1 - params["dimension"])
    if name in _REDUCTIONS and all(0 < first.shape[-1 - a] <= _SHORT for a in params["axes"]):
        for axis in mirrored(params["axes"], first.ndim)[::-1]:
            terms = [lax.index_in_dim(first, index, axis, False) for index in range(first.shape[axis])]
            first = functools.reduce(_REDUCTIONS[name], terms)
        return stored(first) if name == "reduce_sum" and jnp.issubdtype(first.dtype, jnp.floating) else first
    if is_one_window(equation):
        return as_slice(equation, operands, -1)
    if name == "split":
        return lax.split(first, params["sizes"], first.ndim - 1 - params["axis"])
    if (
        name == "reshape"
        and params["dimensions"] is None
        and _long(jnp.shape(first))[::-1] == _long(params["new_sizes"])
    ):
        return lax.reshape(first, params["new_sizes"][::-1])
    if name == "jit":
        return _jitted(params["jaxpr"])(*operands)
    if call := callee(equation, operands):
        return _run(call[0], *call[1])
    if name == "while":
        a, b = params["cond_nconsts"], params["body_nconsts"]

        def going(carry: list[Any]) -> Any:
            return _run(params["cond_jaxpr"], *operands[:a], *carry)[0]

        def turn(carry: list[Any]) -> list[Any]:
            after = _run(params["body_jaxpr"], *operands[a : a + b], *carry)
            return [jnp.where(going(carry), new, old) for new, old in zip(after, carry, strict=True)]

        return lax.while_loop(lambda carry: jnp.any(going(carry)), turn, operands[a + b :])
    if name == "cond":
        return lax.switch(
            first, [functools.partial(_run, each) for each in params["branches"]], *operands[1:]
        )
    if name == "scan":
        a, b = scan_counts(equation)

        def body(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
            results = _run(params["jaxpr"], *operands[:a], *carry, *row)
            return results[:b], results[b:]

        rows = [jnp.moveaxis(each, -1, 0) for each in operands[a + b :]]
        carry, outputs = lax.scan(body, operands[a : a + b], rows, params["length"], params["reverse"])
        return [*carry, *(jnp.moveaxis(each, 0, -1) for each in outputs)]
    return _reversed(apply(equation, _reversed(operands)))


def _long(shape: Sequence[int]) -> list[int]:
    return [length for length in shape if length != 1]
