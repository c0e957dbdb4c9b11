"""A function, run with each of its distinct values computed once. It changes no result.

The physics asks for a quantity wherever it needs it, so a step names the same value many times. XLA would
merge most of the copies, but only after each has been batched, differentiated and lowered, and not those
whose parameters it has already moved out of a loop. Merging them first makes every later stage shorter.
"""

import collections
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from spmet_jax.compiler.hints import stored
from spmet_jax.compiler.programs import apply, is_batch_last

Function = TypeVar("Function", bound=Callable[..., Any])

_WORTH_STORING = 6  # operations that XLA would repeat; fewer cost less than a store and a load
_NEVER_REPEATED = frozenset(["div", "log", "tanh"])


class _Operation(NamedTuple):
    equation: JaxprEqn
    operands: tuple[int, ...]
    results: tuple[int, ...]


def shared(function: Function) -> Function:
    """Make a function of arrays compute each distinct value once.

    A number in it that many others need is also `stored`.
    """

    @functools.wraps(function)
    def transformed(*arguments: Any) -> Any:
        closed, shapes = jax.make_jaxpr(lambda: function(*arguments), return_shape=True)()
        program = _Program()
        return jax.tree.unflatten(jax.tree.structure(shapes), program.run(program.add(closed, []), {}))

    return cast(Function, transformed)


def shared_body(body: Callable[[Any, Any], Any], carry: Any, rows: Any) -> Callable[[Any, Any], Any]:
    """`shared`, for the body of a scan. The numbers that are the same in every turn are computed here, once.

    XLA would leave them in the loop on a GPU, where each is a kernel.
    """
    row = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(jnp.shape(leaf)[1:], jnp.result_type(leaf)), rows)
    closed, shapes = jax.make_jaxpr(body, return_shape=True)(carry, row)
    if _dtypes(shapes[0]) != _dtypes(carry):  # the scan will promote its start, and trace the body again
        return shared(body)
    program = _Program()
    arguments = program.unknown(len(closed.in_avals))
    results = program.add(closed, arguments)
    program.compute_known(results)

    def turn(carry: Any, row: Any) -> Any:
        given = dict(zip(arguments, jax.tree.leaves((carry, row)), strict=True))
        return jax.tree.unflatten(jax.tree.structure(shapes), program.run(results, given))

    return turn


class _Program:
    """Distinct operations on numbered values."""

    def __init__(self) -> None:
        self._values: list[Any] = []  # None until it is computed
        self._numbers: dict[Hashable, int] = {}
        self._operations: dict[Hashable, _Operation] = {}
        self._stored: set[int] = set()

    def unknown(self, count: int) -> tuple[int, ...]:
        self._values += [None] * count
        return tuple(range(len(self._values) - count, len(self._values)))

    def add(self, closed: ClosedJaxpr, arguments: Sequence[int]) -> list[int]:
        """Take in what is new of a program, and give the numbers of its results."""
        jaxpr, inputs = closed.jaxpr, [*map(self._given, closed.consts), *arguments]
        numbers = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

        def read(variable: Any) -> int:
            return self._given(variable.val) if isinstance(variable, Literal) else numbers[variable]

        for equation in jaxpr.eqns:
            results = self._results(equation, tuple(map(read, equation.invars)))
            numbers.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def compute_known(self, wanted: Sequence[int]) -> None:
        """Compute now each single number that needs nothing unknown."""
        for equation, operands, results in self._needed(wanted)[0]:
            values = [self._values[each] for each in operands]
            is_known = all(value is not None for value in values) and not equation.effects
            if is_known and not any(getattr(each.aval, "shape", True) for each in equation.outvars):
                for number, value in zip(results, apply(equation, values), strict=True):
                    self._values[number] = value
        self._stored = {number for number in self._stored if self._values[number] is None}

    def run(self, wanted: Sequence[int], given: Mapping[int, Any]) -> list[Any]:
        needed, uses = self._needed(wanted)
        values = [given.get(number, value) for number, value in enumerate(self._values)]
        for number in sorted(self._stored):
            if isinstance(values[number], jax.core.Tracer):
                values[number] = stored(values[number])
        # For each value, those that XLA would compute again wherever it is used.
        repeated: dict[int, frozenset[int]] = collections.defaultdict(frozenset)
        for equation, operands, results in needed:
            found = apply(equation, [values[each] for each in operands])
            for number, value in zip(results, found, strict=True):
                if equation.primitive.name not in _NEVER_REPEATED and _is_number(value):
                    repeated[number] = frozenset([number]).union(*(repeated[each] for each in operands))
                if number in self._stored or (uses[number] - 1) * len(repeated[number]) >= _WORTH_STORING:
                    value, repeated[number] = stored(value), frozenset()
                values[number] = value
        return [values[each] for each in wanted]

    def _needed(self, wanted: Sequence[int]) -> tuple[list[_Operation], collections.Counter[int]]:
        """The operations that are still to do, in order, and how many of them use each value."""
        uses, needed = collections.Counter(wanted), []
        for operation in reversed(self._operations.values()):
            awaited = any(uses[each] and self._values[each] is None for each in operation.results)
            if awaited or operation.equation.effects:
                uses.update(set(operation.operands))
                needed.append(operation)
        return needed[::-1], uses

    def _given(self, value: Any) -> int:
        is_literal = not isinstance(value, jax.Array) and np.ndim(value) == 0
        key = (jax.typeof(value), np.asarray(value).tobytes()) if is_literal else id(value)
        if key not in self._numbers:
            self._numbers[key] = len(self._values)
            self._values.append(value)
        return self._numbers[key]

    def _results(self, equation: JaxprEqn, operands: tuple[int, ...]) -> Sequence[int]:
        name, params = equation.primitive.name, equation.params
        if name == "stored":
            self._stored.update(operands)
            return operands
        if name == "jit" and not is_batch_last(equation):
            return self.add(params["jaxpr"], operands)
        key = object() if equation.effects else (_identity(equation), operands)
        if key not in self._operations:
            self._operations[key] = _Operation(equation, operands, self.unknown(len(equation.outvars)))
        return self._operations[key].results


def _identity(equation: JaxprEqn) -> Hashable:
    try:
        hash(identity := (equation.primitive, *equation.params.items()))
    except TypeError:  # Equinox forbids it for some settings
        return object()
    return identity


def _dtypes(tree: Any) -> list[Any]:
    return [jnp.result_type(leaf) for leaf in jax.tree.leaves(tree)]


def _is_number(value: Any) -> bool:
    return jnp.ndim(value) == 0 and jnp.issubdtype(jnp.result_type(value), jnp.floating)
