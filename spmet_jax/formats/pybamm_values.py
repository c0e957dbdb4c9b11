"""The numbers and functions of a `pybamm.ParameterValues`, as numbers, formulas and tables."""

import contextlib
import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.bpx import curves, fields
from spmet_jax.peer import import_pybamm
from spmet_jax.physics.curves import Correction

_OPERATORS = {"Addition": "+", "Subtraction": "-", "Multiplication": "*", "Division": "/", "Power": "**"}
_FUNCTIONS = ("Exp", "Tanh", "Cosh")

Property: TypeAlias = Callable[[Any, Any], Any]
"""A PyBaMM symbol, from a concentration or stoichiometry and a temperature."""


class Values:
    def __init__(self, values: Any) -> None:
        self.pybamm, self.values = import_pybamm(), values

    def curve(self, function: Property, grid: np.ndarray) -> Any:
        """A number or an expression where BPX has the operations, and otherwise a table."""
        y = self.evaluate(function, grid, self.reference)
        if np.ptp(y) == 0:
            return float(y[0])
        try:
            text = _formula(function(self.pybamm.InputParameter("x"), self.reference))
            curves.read_curve(text, "")
        except (InputError, NotImplementedError):
            return {"x": grid[np.isfinite(y)].tolist(), "y": y[np.isfinite(y)].tolist()}
        return text

    def formula(self, function: Property) -> str | None:
        """A function as a formula in x and T, if it can be written so."""
        try:
            text = _formula(function(*map(self.pybamm.InputParameter, "xT")))
            return Correction(text).text
        except (InputError, NotImplementedError):
            return None

    def evaluate(self, function: Property, x: Any, temperature: float) -> np.ndarray:
        with np.errstate(all="ignore"), _blamed_on("One of its functions"):
            result = function(self.pybamm.Vector(np.asarray(x, float)), temperature).evaluate()
        return np.broadcast_to(np.ravel(result), len(x))

    def of(self, key: str) -> Property:
        return lambda x, temperature: self.symbol(key, x, temperature)

    def symbol(self, key: str, *arguments: Any) -> Any:
        inputs = {
            str(index): self.pybamm.Scalar(value) if isinstance(value, float) else value
            for index, value in enumerate(arguments)
        }
        value = self.values[key]
        with _blamed_on(repr(key)):
            if _is_number(value):
                return self.pybamm.Scalar(self.number(key))
            symbol = self.values.process_symbol(self.pybamm.FunctionParameter(key, inputs))
        free = {each.name for each in symbol.pre_order() if isinstance(each, self.pybamm.InputParameter)}
        if free - {"x", "T"}:
            raise InputError(f"{key!r} is left as an input, and the model needs its value. Set it.")
        return symbol

    def number(self, key: str, *arguments: float) -> float:
        """A parameter as a float.

        It may be a number of any type, an expression of other parameters, or a function of `arguments`.
        """
        value = self.values[key]
        if callable(value) and not arguments:
            raise InputError(
                f"{key!r} varies through the cell, and the model needs one number. Set it to one."
            )
        with _blamed_on(repr(key)):
            if not _is_number(value):
                # PyBaMM cannot call a parameter with no arguments, and ignores them if it is no function.
                value = self.symbol(key, *(arguments or [0.0])).evaluate()
            number = float(np.asarray(value).item())
        if not math.isfinite(number):
            raise InputError(f"{key!r} is {number}. Set it to a finite number.")
        return number

    def positive(self, key: str) -> float:
        if (number := self.number(key)) <= 0:
            raise InputError(f"{key!r} is {number:g}, and must be above zero.")
        return number

    def optional(self, key: str) -> float | None:
        return self.number(key, self.reference) if key in self.values else None

    @property
    def reference(self) -> float:
        field = fields.REFERENCE_TEMPERATURE
        return field.read({field.key: self.number(field.key)}, "Cell")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number) or (hasattr(value, "dtype") and np.size(value) == 1)


@contextlib.contextmanager
def _blamed_on(what: str) -> Iterator[None]:
    """Turn any error into an `InputError` that names `what`.

    A value may be any object or function of the user's, and so may raise anything.
    """
    try:
        yield
    except (InputError, KeyError):
        raise
    except Exception as error:
        raise InputError(
            f"{what} cannot be evaluated ({type(error).__name__}: {str(error)[:120]}). Set it to a number, "
            "an expression of other parameters, or a function that PyBaMM takes."
        ) from None


def _formula(symbol: Any) -> str:
    kind = type(symbol).__name__
    if kind == "InputParameter":
        return symbol.name
    if kind == "Constant" or symbol.is_constant():
        number = float(np.ravel(symbol.evaluate())[0])
        return f"({number!r})" if number < 0 else repr(number)
    parts = [_formula(child) for child in symbol.children]
    if kind in _OPERATORS:
        return f"({parts[0]} {_OPERATORS[kind]} {parts[1]})"
    if kind in _FUNCTIONS:
        return f"{kind.lower()}({parts[0]})"
    if kind in ("Negate", "Sqrt"):
        return f"(-{parts[0]})" if kind == "Negate" else f"({parts[0]} ** 0.5)"
    raise NotImplementedError(kind)
