"""A large program, cut into pieces that a CPU compiles as one kernel each. It changes no result.

LLVM's time grows with the square of the loops in a kernel, and each array operation of a step is a loop. So a
large step compiles several times sooner in pieces, which also compile on several cores. The loops round such
a step stay outside every kernel.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal
from jax.interpreters import mlir
from jax.interpreters.partial_eval import dce_jaxpr

from spmet_jax.compiler.options import ONE_KERNEL
from spmet_jax.compiler.programs import (
    apply,
    callee,
    equations,
    evaluate,
    is_batch_last,
    measure,
    measure_all,
    primitive_for,
    scan_counts,
    traced,
)

_LARGE = 7000  # loops; up to this, the speed of a single kernel is worth the wait
_PIECE = 2500
_IS_WORTH_IT = jax.__version_info__[:2] == (0, 10)  # on 0.12, pieces save little and run slower
_LONGEST_REDUCTION = 1024  # elements; XLA may hand a longer one to a library, which a kernel cannot call
# Each piece repeats these for itself, since XLA would merge them into their users.
_FREE = frozenset(["broadcast_in_dim", "iota", "reshape", "slice", "squeeze", "transpose"])


class _Placed(NamedTuple):
    equation: JaxprEqn
    operands: list[int]
    results: list[int]


def in_pieces(function: Callable[..., Any]) -> Callable[..., Any]:
    """Cut a function of arrays into pieces. It is not cut if it is small, or under `grad` or `vmap`."""

    @functools.wraps(function)
    def transformed(*arguments: Any) -> Any:
        jaxpr, inputs, formed = traced(function, *arguments)
        return formed((cut if is_large(jaxpr) else evaluate)(jaxpr, *inputs))

    return transformed


def is_large(jaxpr: Jaxpr) -> bool:
    """Whether a program is worth cutting. That was measured only for steps on short arrays, as the DFN's are.

    A large `while` stays whole: in pieces, XLA can neither prune its carry nor update it in place.
    """
    found = measure_all(jaxpr)
    suits = not jaxpr.effects and any(map(is_batch_last, equations(jaxpr)))
    return _IS_WORTH_IT and suits and found.largest_while <= _LARGE < found.loops


def cut(jaxpr: Jaxpr, *inputs: Any) -> list[Any]:
    """`evaluate`, in pieces."""
    return _IN_PIECES.bind(*inputs, jaxpr=jaxpr)


def _cut(*inputs: Any, jaxpr: Jaxpr) -> list[Any]:
    needed, _ = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)
    return lax.optimization_barrier(_run(needed, inputs, jnp.zeros(2, jnp.float32)))[0]


def _run(program: Jaxpr | ClosedJaxpr, inputs: Sequence[Any], witness: jax.Array) -> tuple[list[Any], Any]:
    """Run a program in pieces.

    The `witness` depends on every operand of every piece, since XLA aborts on one that is left unused.
    """
    values: list[Any] = list(inputs)
    operations: list[_Placed] = []
    wanted = _flatten(program, range(len(inputs)), values, operations)
    free = {each.results[0]: each for each in operations if each.equation.primitive.name in _FREE}
    groups = list(_groups([each for each in operations if each.equation.primitive.name not in _FREE]))

    def sources(numbers: Sequence[int]) -> list[int]:
        return [at for each in numbers for at in (sources(free[each].operands) if each in free else [each])]

    def read(known: dict[int, Any], number: int) -> Any:
        if number in free:
            return apply(free[number].equation, [read(known, each) for each in free[number].operands])[0]
        return known.get(number, values[number])

    def piece(group: list[_Placed], kept: set[int], given: dict[int, Any], witness: jax.Array) -> Any:
        known = dict(given)
        for equation, operands, results in group:
            known |= zip(results, apply(equation, [read(known, at) for at in operands]), strict=True)
        return {at: known[at] for at in kept}, witness + sum(map(_first_element, given.values()))

    needs = [sources([at for each in group for at in each.operands]) for group in groups]
    for index, group in enumerate(groups):
        if _fits((first := group[0]).equation, _LARGE):
            later = {*sources(wanted), *(at for each in needs[index + 1 :] for at in each)}
            own = functools.partial(piece, group, later & {at for each in group for at in each.results})
            given = {at: values[at] for at in needs[index] if isinstance(values[at], jax.core.Tracer)}
            # Without the barrier, XLA would move a constant operand inside, and so leave it unused.
            both = jax.jit(own)(*lax.optimization_barrier((given, witness)))
            results, witness = set_xla_metadata(both, **ONE_KERNEL)
        else:
            found, witness = _outside(first.equation, [read({}, at) for at in first.operands], witness)
            results = dict(zip(first.results, found, strict=True))
        for number, value in results.items():
            values[number] = value
    return [read({}, at) for at in wanted], witness


def _first_element(value: jax.Array) -> jax.Array:
    if jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return value[(0,) * value.ndim].real.astype(jnp.float32)


def _flatten(
    program: Jaxpr | ClosedJaxpr, arguments: Sequence[int], values: list[Any], operations: list[_Placed]
) -> list[int]:
    """Number each value, with the calls that are too large for a piece written out."""
    jaxpr, constants = (program.jaxpr, program.consts) if isinstance(program, ClosedJaxpr) else (program, [])

    def new(value: Any = None) -> int:
        values.append(value)
        return len(values) - 1

    numbers = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(new, constants), *arguments], strict=True))

    def read(variable: Any) -> int:
        if getattr(variable.aval, "size", 1) == 0:  # which no witness could depend on
            return new(np.zeros(variable.aval.shape, variable.aval.dtype))
        return new(variable.val) if isinstance(variable, Literal) else numbers[variable]

    for equation in jaxpr.eqns:
        operands = list(map(read, equation.invars))
        if (call := callee(equation, operands)) and not _fits(equation, _PIECE // 4):
            results = _flatten(*call, values, operations)
        else:
            operations.append(_Placed(equation, operands, results := [new() for _ in equation.outvars]))
        numbers.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _fits(equation: JaxprEqn, most: int) -> bool:
    loops, is_plain, reduction, _ = measure(equation)
    return loops <= most and is_plain and reduction <= _LONGEST_REDUCTION


def _groups(operations: Sequence[_Placed]) -> Iterator[list[_Placed]]:
    """Group the operations in order: runs that fill a piece, and by itself each one that fits none."""
    group: list[_Placed] = []
    filled = 0
    for each in operations:
        if group and (filled >= _PIECE or not all(_fits(end.equation, _LARGE) for end in (each, group[0]))):
            yield group
            group, filled = [], 0
        group.append(each)
        filled += measure(each.equation).loops
    if group:
        yield group


def _unmerged(witness: jax.Array) -> jax.Array:
    """Sort the witness, which keeps XLA from merging the loop round it into one kernel."""
    return lax.sort(witness)


def _outside(equation: JaxprEqn, operands: list[Any], witness: jax.Array) -> tuple[list[Any], jax.Array]:
    """Run an operation outside the pieces.

    It is a large scan or branch, with its inside in pieces, or whatever no kernel can hold.
    """
    name, params = equation.primitive.name, equation.params
    if name == "cond":
        branches = [functools.partial(_run, each) for each in params["branches"]]
        return lax.switch(operands[0], branches, operands[1:], witness)
    if name == "scan":
        a, b = scan_counts(equation)

        def body(carry: Any, row: list[Any]) -> Any:
            results, witness = _run(params["jaxpr"], [*operands[:a], *carry[0], *row], _unmerged(carry[1]))
            return (results[:b], witness), results[b:]

        start = operands[a : a + b], witness
        (carry, witness), rows = lax.scan(body, start, operands[a + b :], params["length"], params["reverse"])
        return [*carry, *rows], witness
    return apply(equation, operands), witness


# A transformation could put into a piece what no kernel can hold, so each takes the whole program instead.
_IN_PIECES = primitive_for("in_pieces", lambda *inputs, jaxpr: evaluate(jaxpr, *inputs))
_IN_PIECES.def_abstract_eval(lambda *_, jaxpr: [each.aval for each in jaxpr.outvars])
mlir.register_lowering(_IN_PIECES, mlir.lower_fun(_cut), platform="cpu")
