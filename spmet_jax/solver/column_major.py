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

from spmet_jax.physics.hints import stored
from spmet_jax.physics.roots import sparse_jvp
from spmet_jax.solver.programs import ELEMENTWISE, equations, is_batch_last

_SHORT = 32  # a reduction over so few terms is written out, so that it vectorises too

_REDUCTIONS = {"reduce_sum": lax.add, "reduce_max": lax.max, "reduce_min": lax.min}


def column_major(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` takes and returns arrays. If nothing in it asks for `batch_last`, it runs as it stands."""

    @functools.wraps(function)
    def transformed(*arguments: Any) -> Any:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        inputs = [*closed.consts, *jax.tree.leaves(arguments)]
        run = _transposed if any(map(is_batch_last, equations(closed.jaxpr))) else _as_it_stands
        return jax.tree.unflatten(jax.tree.structure(shapes), run(closed.jaxpr, *inputs))

    return transformed


def _as_it_stands(jaxpr: Jaxpr, *inputs: Any) -> list[Any]:
    count = len(jaxpr.constvars)
    return jax.core.eval_jaxpr(jaxpr, inputs[:count], *inputs[count:])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _transposed(jaxpr: Jaxpr, *inputs: Any) -> list[Any]:
    return _reversed(_run(jaxpr, *_reversed(inputs)))


@functools.partial(_transposed.defjvp, symbolic_zeros=True)
def _transposed_jvp(jaxpr: Jaxpr, inputs: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
    """Derivatives taken from outside are the original's, which still has its checkpoints and rules."""
    return sparse_jvp(lambda moved: _as_it_stands(jaxpr, *moved), inputs, tangents)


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
    """What is called several times is then transformed once."""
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
    if name == "jit":
        return _jitted(params["jaxpr"])(*operands)
    if name in ("remat2", "checkpoint"):
        return _run(params["jaxpr"], *operands)
    if name in ("closed_call", "custom_jvp_call"):
        return _run(params["call_jaxpr"], *operands)
    if name == "custom_linear_solve":
        lengths = params["const_lengths"]
        constants = operands[lengths.matvec + lengths.vecmat :][: lengths.solve]
        return _run(params["jaxprs"].solve, *constants, *operands[sum(lengths) :])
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
        # Counted by rank, since the names of these counts differ between releases of JAX.
        b = _count_unstacked(equation.outvars, params["jaxpr"].out_avals)
        a = _count_unstacked(equation.invars, params["jaxpr"].in_avals) - b

        def body(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
            results = _run(params["jaxpr"], *operands[:a], *carry, *row)
            return results[:b], results[b:]

        rows = [jnp.moveaxis(each, -1, 0) for each in operands[a + b :]]
        carry, outputs = lax.scan(body, operands[a : a + b], rows, params["length"], params["reverse"])
        return [*carry, *(jnp.moveaxis(each, 0, -1) for each in outputs)]
    results = primitive.bind(*_reversed(operands), **primitive.get_bind_params(params))
    return _reversed(results if primitive.multiple_results else [results])


def _count_unstacked(variables: Sequence[Any], in_one_turn: Sequence[Any]) -> int:
    return sum(whole.aval.ndim == each.ndim for whole, each in zip(variables, in_one_turn, strict=True))
