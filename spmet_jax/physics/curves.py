"""Material properties that vary with concentration: formulas and tables."""

import ast
import functools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.physics.constants import Scalar

MAX_EXPRESSION_LENGTH = 20_000
MAX_EXPRESSION_DEPTH = 200

_FUNCTIONS = ("exp", "tanh", "cosh", "sinh", "log", "sqrt")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}

_Formula: TypeAlias = float | Callable[[Any, Any], Any]
"""A constant, or a function of the variables and of the library that supplies exp, tanh and the rest."""


class Expression(eqx.Module):
    """A curve as a formula in `x`. The text is parsed, and never runs as code.

    Attributes:
        text: Such as "0.25 - 0.09 * tanh(30 * (x - 0.12))". It may hold numbers, ``x``, ``+ - * / **``, exp,
            tanh, cosh, sinh, log and sqrt, in up to 20,000 characters and 200 levels of nesting.
    """

    text: str = eqx.field(static=True)

    def __check_init__(self) -> None:
        _parse(self.text, ("x",))

    def __call__(self, x: Any, library: Any = jnp) -> Any:
        """Evaluate at `x`. With `library=numpy` or `pybamm`, the result is of that library's kind."""
        return _evaluate(_parse(self.text, ("x",)), (x,), library)


class Correction(eqx.Module):
    """A factor on a property: a formula like an `Expression`, in `x` and the temperature `T` in kelvin."""

    text: str = eqx.field(static=True)

    def __check_init__(self) -> None:
        _parse(self.text, ("x", "T"))

    def __call__(self, x: Any, temperature: Any, library: Any = jnp) -> Any:
        return _evaluate(_parse(self.text, ("x", "T")), (x, temperature), library)


class Table(eqx.Module):
    """A curve as straight lines between points, level beyond the ends.

    Attributes:
        x: An array that increases.
        y: The value at each.
    """

    x: jax.Array
    y: jax.Array

    def __call__(self, x: Scalar) -> jax.Array:
        return jnp.interp(x, self.x, self.y)


class Distorted(eqx.Module):
    """A curve of stoichiometry as a real cell may have it: a little off, and with softer steps.

    Attributes:
        curve: The rated one.
        offsets: The coefficients of the Chebyshev series on 0 to 1 that is added to it.
        blur: The curve is averaged over points this far to either side, fading towards the ends; or None.
    """

    curve: "Curve"
    offsets: tuple[Scalar, ...]
    blur: Scalar | None = None

    def __call__(self, x: Scalar) -> jax.Array:
        return self.of(self.curve, x)

    def of(self, rated: Callable[[Any], Any], x: Any) -> Any:
        """Evaluate at `x` with `rated` in the curve's place.

        The rest is arithmetic, which serves any library.
        """
        if self.blur is None:
            value = rated(x)
        else:
            reach = self.blur * (4 * x * (1 - x)) ** 2
            value = (rated(x - reach) + rated(x + reach)) / 2
        before, term = 2 * x - 1, 1.0
        for offset in self.offsets:
            value = value + offset * term
            before, term = term, (4 * x - 2) * term - before
        return value


Curve: TypeAlias = Expression | Table


def sampled(curve: Curve | Distorted, x: Any) -> np.ndarray:
    """Evaluate a curve in NumPy, and so in the precision of `x`."""
    if isinstance(curve, Table):
        return np.interp(x, np.asarray(curve.x, float), np.asarray(curve.y, float))
    if isinstance(curve, Distorted):
        return np.asarray(curve.of(lambda at: sampled(curve.curve, at), np.asarray(x)))
    with np.errstate(all="ignore"):
        return np.broadcast_to(curve(np.asarray(x), np), np.shape(x))


def _evaluate(formula: _Formula, x: Any, library: Any) -> Any:
    return formula(x, library) if callable(formula) else formula


@functools.lru_cache(maxsize=256)
def _parse(text: str, variables: tuple[str, ...]) -> _Formula:
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(
            f"An expression has {len(text):,} characters; the limit is {MAX_EXPRESSION_LENGTH:,}. "
            "Give the curve as a table."
        )
    try:
        return _translate(ast.parse(" ".join(text.split()), mode="eval").body, variables, depth=0)
    except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else str(error)
        raise InputError(
            f"Cannot read the expression {text[:60]!r}: {reason}. "
            f"Use numbers, {', '.join(variables)}, + - * / ** and the functions {', '.join(_FUNCTIONS)}."
        ) from None


def _translate(node: ast.expr, variables: tuple[str, ...], depth: int) -> _Formula:
    if depth > MAX_EXPRESSION_DEPTH:
        raise ValueError(f"it is nested more than {MAX_EXPRESSION_DEPTH} deep")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name) if name in variables:
            return lambda x, library: x[variables.index(name)]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], _translate(operand, variables, depth + 1))
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            first, second = _translate(left, variables, depth + 1), _translate(right, variables, depth + 1)
            if isinstance(op, ast.Pow) and (callable(first) or callable(second)):
                return _power(first, second)
            return _apply(_OPERATORS[type(op)], first, second)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            inner = _translate(argument, variables, depth + 1)
            if not callable(inner):
                return getattr(math, name)(inner)
            return lambda x, library: getattr(library, name)(inner(x, library))
    raise ValueError(f"{ast.unparse(node)[:40]!r} is not allowed")


def _apply(function: Callable[..., Any], *operands: _Formula) -> _Formula:
    if not any(map(callable, operands)):
        return function(*operands)
    return lambda x, library: function(*(_evaluate(operand, x, library) for operand in operands))


def _power(base: _Formula, exponent: _Formula) -> _Formula:
    # XLA vectorises products and square roots on a CPU, but not a general power.
    if callable(base) and not callable(exponent) and abs(exponent) <= 64:
        if exponent.is_integer():
            return lambda x, library: base(x, library) ** int(exponent)
        if (2 * exponent).is_integer():
            return lambda x, library: library.sqrt(base(x, library)) ** int(2 * exponent)
    return _apply(operator.pow, base, exponent)
