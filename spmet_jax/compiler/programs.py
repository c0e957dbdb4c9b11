"""What the transformations in this package need to know of a traced program."""

import functools
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, jaxprs_in_params, subjaxprs
from jax.interpreters import ad, batching, mlir

from spmet_jax.compiler.hints import batch_last
from spmet_jax.derivatives import sparse_jvp

_ELEMENTWISE_NAMES = """
    abs add add_any and ceil clamp convert_element_type copy cosh div eq exp expm1 floor ge gt integer_pow
    is_finite le log log1p logistic lt max min mul ne neg not one_minus_square optimization_barrier or pow
    rem rsqrt select_n sign sinh sqrt square stop_gradient stored sub tanh
"""
ELEMENTWISE = frozenset(_ELEMENTWISE_NAMES.split())
# No callbacks, sorts, scatters or matrix products.
_STRUCTURAL_NAMES = """
    broadcast_in_dim closed_call concatenate cond custom_jvp_call custom_linear_solve dynamic_slice
    dynamic_update_slice empty empty2 gather iota jit le_to lt_to pad reduce_and reduce_max reduce_min
    reduce_or reduce_sum remat2 reshape reshard rev scan slice split squeeze stack tile transpose
    unstack while
    cumsum nextafter unvmap_any unvmap_max
"""
_PLAIN = ELEMENTWISE | frozenset(_STRUCTURAL_NAMES.split())

Value = TypeVar("Value")

_measures: "weakref.WeakKeyDictionary[Jaxpr, Measure]" = weakref.WeakKeyDictionary()


def equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """The equations of a program and of all that it calls, each once."""
    waiting, seen = [jaxpr], {id(jaxpr)}
    while waiting:
        program = waiting.pop()
        yield from program.eqns
        unseen = {id(inner): inner for inner in subjaxprs(program) if id(inner) not in seen}
        seen.update(unseen)
        waiting += unseen.values()


def is_batch_last(equation: JaxprEqn) -> bool:
    return equation.params.get("name") == batch_last.__name__  # type: ignore[attr-defined]


class Measure(NamedTuple):
    """The size of an operation, with all that it calls."""

    loops: int  # operations on arrays, each of which is compiled as a loop
    is_plain: bool  # whether a kernel can hold it
    longest_reduction: int  # elements
    largest_while: int  # loops


def measure(equation: JaxprEqn) -> Measure:
    name, inner = equation.primitive.name, map(measure_all, jaxprs_in_params(equation.params))
    sizes = [getattr(each.aval, "size", 1) for each in (*equation.invars, *equation.outvars)]
    longest = max(sizes, default=1)
    is_plain = name in _PLAIN or is_one_window(equation)
    own = Measure(int(longest > 1), is_plain, longest if name.startswith(("reduce", "cum")) else 0, 0)
    whole = _total([own, *inner])
    return whole._replace(largest_while=whole.loops) if name == "while" else whole


def measure_all(jaxpr: Jaxpr) -> Measure:
    if jaxpr not in _measures:
        _measures[jaxpr] = _total([Measure(0, True, 0, 0), *map(measure, jaxpr.eqns)])
    return _measures[jaxpr]


def _total(parts: Sequence[Measure]) -> Measure:
    loops, are_plain, reductions, whiles = zip(*parts, strict=True)
    return Measure(sum(loops), all(are_plain), max(reductions), max(whiles))


def is_one_window(equation: JaxprEqn) -> bool:
    """Whether an equation is a scatter or gather that `jax.vmap` made of a slice at a batch-wide index."""
    name, types = (
        equation.primitive.name,
        list[Any](each.aval for each in (*equation.invars, *equation.outvars)),
    )
    if name not in ("scatter", "gather"):
        return False
    whole, index, window = types[:3]
    clips = equation.params["mode"] in (lax.GatherScatterMode.CLIP, lax.GatherScatterMode.PROMISE_IN_BOUNDS)
    return clips and index.ndim == 1 and window.ndim == whole.ndim


def as_slice(equation: JaxprEqn, operands: Sequence[Any], order: int = 1) -> jax.Array:
    """Run an `is_one_window` equation as a slice. `order` is -1 if the operands' axes are reversed."""
    (whole, index, *update), numbers = operands, equation.params["dimension_numbers"]
    given = dict(
        zip(numbers.scatter_dims_to_operand_dims if update else numbers.start_index_map, index, strict=True)
    )
    start = [given.get(axis, lax.full((), 0, index.dtype)) for axis in range(whole.ndim)][::order]
    if update:
        return lax.dynamic_update_slice(whole, update[0], start, allow_negative_indices=False)
    return lax.dynamic_slice(
        whole, start, equation.params["slice_sizes"][::order], allow_negative_indices=False
    )


def callee(equation: JaxprEqn, operands: list[Value]) -> tuple[Jaxpr | ClosedJaxpr, list[Value]] | None:
    """If the equation only calls a program, that program and its arguments."""
    name, params = equation.primitive.name, equation.params
    if name in ("jit", "remat2", "checkpoint", "in_pieces"):
        return params["jaxpr"], operands
    if name in ("closed_call", "custom_jvp_call"):
        return params["call_jaxpr"], operands
    if name == "with_transpose":
        return jax.make_jaxpr(params["function"])(*(each.aval for each in equation.invars)), operands
    if name == "custom_linear_solve":
        lengths = params["const_lengths"]
        constants = operands[lengths.matvec + lengths.vecmat :][: lengths.solve]
        return params["jaxprs"].solve, [*constants, *operands[sum(lengths) :]]
    return None


def scan_counts(equation: JaxprEqn) -> tuple[int, int]:
    """The numbers of a scan's constants and carried values.

    They are counted by rank, since JAX has renamed these counts.
    """

    def unstacked(variables: Sequence[Any], in_one_turn: Sequence[Any]) -> int:
        return sum(whole.aval.ndim == each.ndim for whole, each in zip(variables, in_one_turn, strict=True))

    carried = unstacked(equation.outvars, equation.params["jaxpr"].out_avals)
    return unstacked(equation.invars, equation.params["jaxpr"].in_avals) - carried, carried


def traced(function: Callable[..., Any], *arguments: Any) -> tuple[Jaxpr, list[Any], Callable[[Any], Any]]:
    """A program without constants, its inputs, and what gives its results the function's form."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    jaxpr = closed.jaxpr.replace(constvars=[], invars=[*closed.jaxpr.constvars, *closed.jaxpr.invars])
    formed = functools.partial(jax.tree.unflatten, jax.tree.structure(shapes))
    return jaxpr, [*closed.consts, *jax.tree.leaves(arguments)], formed


def evaluate(jaxpr: Jaxpr, *inputs: Any) -> list[Any]:
    return jax.core.eval_jaxpr(jaxpr, [], *inputs)


def apply(equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    primitive = equation.primitive
    with equation.ctx.manager:
        results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return results if primitive.multiple_results else [results]


def primitive_for(name: str, function: Callable[..., list[Any]]) -> Primitive:
    """An operation that runs as `function`, and is differentiated and batched as that would be."""

    def jvp(inputs: Sequence[Any], tangents: Sequence[Any], **params: Any) -> tuple[Any, Any]:
        sparse = [SymbolicZero(each.aval) if isinstance(each, ad.Zero) else each for each in tangents]
        return sparse_jvp(lambda moved: function(*moved, **params), list(inputs), sparse)

    def batch(inputs: Sequence[Any], axes: Sequence[Any], **params: Any) -> tuple[Any, Any]:
        results = jax.vmap(functools.partial(function, **params), tuple(axes))(*inputs)
        return results, [0] * len(results)

    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(function)
    ad.primitive_jvps[primitive], batching.primitive_batchers[primitive] = jvp, batch
    mlir.register_lowering(primitive, mlir.lower_fun(function))
    return primitive
