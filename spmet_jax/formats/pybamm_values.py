"""The numbers and functions of a `pybamm.ParameterValues`, as numbers, formulas and tables."""

from collections.abc import Callable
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
        """In x and T, if it can be written so."""
        try:
            text = _formula(function(*map(self.pybamm.InputParameter, "xT")))
            return Correction(text).text
        except (InputError, NotImplementedError):
            return None

    def evaluate(self, function: Property, x: Any, temperature: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            result = function(self.pybamm.Vector(np.asarray(x, float)), temperature).evaluate()
        return np.broadcast_to(np.ravel(result), len(x))

    def of(self, key: str) -> Property:
        return lambda x, temperature: self.symbol(key, x, temperature)

    def symbol(self, key: str, *arguments: Any) -> Any:
        inputs = {
            str(index): self.pybamm.Scalar(value) if isinstance(value, float) else value
            for index, value in enumerate(arguments)
        }
        return self.values.process_symbol(self.pybamm.FunctionParameter(key, inputs))

    def number(self, key: str, *arguments: float) -> float:
        value = self.values[key]
        if isinstance(value, int | float):
            return float(value)
        if callable(value) and not arguments:
            raise InputError(
                f"{key!r} varies through the cell, and the model needs one number. Set it to one."
            )
        return float(np.ravel(self.symbol(key, *arguments).evaluate())[0])

    def optional(self, key: str) -> float | None:
        return self.number(key, self.reference) if key in self.values else None

    @property
    def reference(self) -> float:
        return self.number(fields.REFERENCE_TEMPERATURE.key)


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
