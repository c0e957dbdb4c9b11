"""PyBaMM's parameter sets as cells, by way of a BPX document."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.bpx import curves, fields, from_bpx
from spmet_jax.peer import import_pybamm
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT
from spmet_jax.units import ZERO_CELSIUS

_OPERATORS = {"Addition": "+", "Subtraction": "-", "Multiplication": "*", "Division": "/", "Power": "**"}
_FUNCTIONS = ("Exp", "Tanh", "Cosh")
_STOICHIOMETRIES = np.sin(np.linspace(0.002, np.pi / 2 - 0.002, 801)) ** 2
_COLD, _HOT = ZERO_CELSIUS, ZERO_CELSIUS + 45
_TOLERATED = 0.1  # relative error of a property, in the form that the model gives it
_LAYERS = (
    "Negative current collector",
    *fields.ELECTRODES.values(),
    "Separator",
    "Positive current collector",
)

_Property = Callable[[Any, Any], Any]
"""A PyBaMM symbol, from a concentration or stoichiometry and a temperature."""


def load_pybamm_set(name: str) -> Cell:
    """A single-material lithium-ion set, such as `Chen2020`. Its ageing parameters are not taken over."""
    pybamm = import_pybamm()
    known = {known.lower(): known for known in pybamm.parameter_sets}
    if name.lower() not in known:
        raise InputError(
            f"PyBaMM has no parameter set {name!r}. It has: {', '.join(sorted(known.values()))}."
        )
    name = known[name.lower()]
    return from_pybamm(pybamm.ParameterValues(name), name)


def from_pybamm(values: Any, name: str = "PyBaMM") -> Cell:
    """The cell that a `pybamm.ParameterValues` describes."""
    source = f"pybamm:{name}"
    if any(key.startswith("Secondary:") for key in values):
        raise InputError(
            f"{source} has a blended electrode, which the model cannot represent. Choose another set."
        )
    translator = _Translator(values)
    try:
        document = translator.document(name)
    except KeyError as error:
        raise InputError(
            f"{source} does not describe two porous lithium-ion electrodes and an electrolyte as "
            f"the model needs them: {str(error.args[0]).partition('. ')[0][:120]}. Choose another set."
        ) from None
    if any("lithiation OCP" in key for key in values):
        translator.approximated.append("its hysteresis is left out")
    if translator.approximated:
        warnings.warn(f"{source}: {'; '.join(translator.approximated)}.", ModelWarning, stacklevel=2)
    return from_bpx(document, source=source)


class _Translator:
    def __init__(self, values: Any) -> None:
        self.pybamm, self.values = import_pybamm(), values
        self.approximated: list[str] = []

    def document(self, name: str) -> dict[str, Any]:
        number = self.number
        salt = number("Initial concentration in electrolyte [mol.m-3]")
        copied = [*fields.VOLTAGE_LIMITS.values(), fields.CAPACITY, fields.REFERENCE_TEMPERATURE]
        cell = {field.key: number(field.key) for field in copied} | {
            fields.AREA.key: number("Electrode width [m]") * number("Electrode height [m]"),
            fields.PAIRS.key: round(number("Number of electrodes connected in parallel to make a cell")),
            fields.SURFACE.key: self.optional("Cell cooling surface area [m2]"),
        }
        sections = {key: self.electrode(key, salt) for key in fields.ELECTRODES.values()}
        electrolyte, activity = self.electrolyte(salt)
        shared = [fields.EMPTY_VOLTAGE, fields.FULL_VOLTAGE, fields.CONTACT_RESISTANCE]
        ours = activity | {fields.HEAT_CAPACITY.key: self.heat_capacity()}
        return {
            "Header": {"BPX": "1.1.0", "Model": "DFN", "Title": name, "Description": f"PyBaMM's {name} set"},
            "Parameterisation": {
                "Cell": cell,
                "Electrolyte": electrolyte,
                "Separator": self.layer("Separator"),
                **sections,
                "User-defined": {field.key: self.optional(field.key) for field in shared}
                | {fields.OURS: ours},
            },
            "State": {
                "Initial conditions": {fields.SALT.key: salt},
                "Thermal environment": {
                    fields.HEAT_TRANSFER.key: self.optional("Total heat transfer coefficient [W.m-2.K-1]")
                },
            },
        }

    def layer(self, name: str) -> dict[str, Any]:
        porosity = self.number(f"{name} porosity")
        return {
            "Thickness [m]": self.number(f"{name} thickness [m]"),
            "Porosity": porosity,
            "Transport efficiency": porosity ** self.number(f"{name} Bruggeman coefficient (electrolyte)"),
        }

    def electrode(self, name: str, salt: float) -> dict[str, Any]:
        side, number = name.split()[0], self.number
        most = number(f"Maximum concentration in {name.lower()} [mol.m-3]")
        start = number(f"Initial concentration in {name.lower()} [mol.m-3]") / most
        active, radius = (
            number(f"{name} active material volume fraction"),
            number(f"{side} particle radius [m]"),
        )
        diffusivity, diffusion_energy = self.arrhenius(
            f"{side} particle diffusivity [m2.s-1]", _STOICHIOMETRIES
        )

        def exchange(x: Any, temperature: Any, ratio: float = 1.0) -> Any:
            key = f"{name} exchange-current density [A.m-2]"
            current = self.symbol(key, ratio * salt, x * most, most, temperature)
            return current / (FARADAY * (ratio * x * (1 - x)) ** 0.5)

        rate = float(self.evaluate(exchange, [0.5], self.reference)[0])
        other_state = self.evaluate(
            lambda x, temperature: exchange(x, temperature, 0.5), [0.2, 0.8], self.reference
        )
        self.compare(f"the {name.lower()}'s exchange current", other_state, rate)
        return self.layer(name) | {
            fields.CONDUCTIVITY: number(f"{name} conductivity [S.m-1]", 0.5, self.reference)
            * active ** number(f"{name} Bruggeman coefficient (electrode)"),
            "Particle radius [m]": radius,
            "Maximum concentration [mol.m-3]": most,
            fields.SURFACE_PER_VOLUME.key: 3 * active / radius,
            # The reader takes the lithium from the charged ends, and the SOC window from its own entries.
            fields.MIN_STOICHIOMETRY.key: start / 2 if side == "Negative" else start,
            fields.MAX_STOICHIOMETRY.key: start if side == "Negative" else (1 + start) / 2,
            fields.DIFFUSIVITY: diffusivity,
            "Diffusivity activation energy [J.mol-1]": diffusion_energy,
            fields.REACTION_RATE.key: rate,
            "Reaction rate constant activation energy [J.mol-1]": self.energy(exchange, 0.5),
            fields.OCP: self.curve(lambda x, _: self.symbol(f"{name} OCP [V]", x), _STOICHIOMETRIES),
            fields.ENTROPIC_CHANGE: self.curve(
                lambda x, _: self.symbol(f"{name} OCP entropic change [V.K-1]", x), _STOICHIOMETRIES
            ),
        }

    def electrolyte(self, salt: float) -> tuple[dict[str, Any], dict[str, Any]]:
        grid = salt * np.linspace(0.01, 3.99, 399)
        key = "Cation transference number"
        section: dict[str, Any] = {key: self.number(key, salt, self.reference)}
        self.compare(
            "the transference number", self.evaluate(self.of(key), [salt / 2, 1.5 * salt], _HOT), section[key]
        )
        for bpx_key in (fields.DIFFUSIVITY, fields.CONDUCTIVITY):
            curve, energy = self.arrhenius(f"Electrolyte {bpx_key[0].lower()}{bpx_key[1:]}", grid, salt)
            section |= {bpx_key: curve, f"{bpx_key.split()[0]} activation energy [J.mol-1]": energy}
        factor = self.of("Thermodynamic factor")
        value, slope = fields.THERMODYNAMIC_CURVES.values()
        activity = {
            value: self.curve(factor, grid),
            slope: self.curve(lambda c, _: (factor(c, _HOT) - factor(c, _COLD)) / (_HOT - _COLD), grid),
        }
        ideal = {value: 1.0, slope: 0.0}
        return section, {key: curve for key, curve in activity.items() if curve != ideal[key]}

    def heat_capacity(self) -> float | None:
        """As PyBaMM's lumped model has it: the layers' mean ρ c_p, times the cell's volume."""
        try:
            thicknesses = [self.number(f"{layer} thickness [m]") for layer in _LAYERS]
            per_volume = [
                self.number(f"{layer} density [kg.m-3]", self.reference)
                * self.number(f"{layer} specific heat capacity [J.kg-1.K-1]", self.reference)
                for layer in _LAYERS
            ]
            return float(np.average(per_volume, weights=thicknesses)) * self.number("Cell volume [m3]")
        except KeyError:
            return None

    def arrhenius(self, key: str, grid: np.ndarray, typical: float = 0.5) -> tuple[Any, float]:
        """A curve at the reference temperature, and one activation energy."""
        function, near = self.of(key), typical * np.array([0.5, 1.0, 1.5])
        energy = self.energy(function, typical)
        at_reference = self.evaluate(function, near, self.reference)
        warmth = np.exp(energy / GAS_CONSTANT * (1 / self.reference - 1 / np.array([[_COLD], [_HOT]])))
        actual = np.stack([self.evaluate(function, near, temperature) for temperature in (_COLD, _HOT)])
        self.compare(f"the change of {key!r} with temperature", actual, at_reference * warmth)
        return self.curve(function, grid), energy

    def energy(self, function: _Property, at: float) -> float:
        cold, hot = (self.evaluate(function, [at], temperature)[0] for temperature in (_COLD, _HOT))
        return round(float(GAS_CONSTANT * np.log(hot / cold) / (1 / _COLD - 1 / _HOT)), 1)

    def compare(self, what: str, actual: np.ndarray, modelled: Any) -> None:
        if (error := np.abs(modelled / actual - 1).max()) > _TOLERATED:
            self.approximated.append(f"{what} is approximated, to within {error:.0%}")

    def curve(self, function: _Property, grid: np.ndarray) -> Any:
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

    def evaluate(self, function: _Property, x: Any, temperature: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            result = function(self.pybamm.Vector(np.asarray(x, float)), temperature).evaluate()
        return np.broadcast_to(np.ravel(result), len(x))

    def of(self, key: str) -> _Property:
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
        return "x"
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
