"""PyBaMM's functions in the forms that BPX and the model have, and how far those miss."""

from typing import Any

import numpy as np

from spmet_jax.formats.bpx import fields, materials
from spmet_jax.formats.pybamm_values import Property, Values
from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT
from spmet_jax.physics.curves import Correction
from spmet_jax.units import ZERO_CELSIUS

STOICHIOMETRIES = np.sin(np.linspace(0.002, np.pi / 2 - 0.002, 801)) ** 2
_COLD, _HOT = ZERO_CELSIUS, ZERO_CELSIUS + 45
_ENDS = np.array([[_COLD], [_HOT]])
_NEAR = np.array([0.5, 1.0, 1.5])  # times a typical concentration
_TOLERATED = 0.1  # relative error of a property, in the form that the model gives it
_EXACT = 1e-3


class Laws(Values):
    def __init__(self, values: Any) -> None:
        super().__init__(values)
        self.ours: dict[str, Any] = {}  # what BPX has no field for
        self.approximated: list[str] = []

    def by_stoichiometry(self, key: str) -> Any:
        return self.curve(lambda x, _: self.symbol(key, x), STOICHIOMETRIES)

    def hysteresis(self, place: str, phase: str, side: str) -> dict[str, Any]:
        ways = ("lithiation", "delithiation")
        keys = dict(
            zip(fields.BRANCHES, (f"{phase}{side} electrode {way} OCP [V]" for way in ways), strict=True)
        )
        section = {ours: self.by_stoichiometry(key) for ours, key in keys.items() if key in self.values}
        decays = [f"{phase}{side} particle {way} hysteresis decay rate" for way in ways]
        rates = [
            self.evaluate(self.of(key), _NEAR / 2, self.reference) for key in decays if key in self.values
        ]
        if section and rates:
            means = np.mean(rates, axis=1)
            section[fields.DECAY_RATE.key] = float(means[0])
            if means[-1] != means[0]:
                self.ours[fields.DELITHIATION_DECAY[place].key] = float(means[-1])
            error = max(map(_error, means, rates))
            self.compare(f"the {side.lower()} electrode's hysteresis decay rate", error)
        return section

    def kinetics(self, which: str, name: str, salt: float, most: float) -> dict[str, Any]:
        """A material's kinetics as BPX fields.

        BPX has i₀ = F k √(x (1 − x) c/c_rest). Another power of c, or another shape in x, is ours.
        """
        reference = self.reference

        def constant(x: Any, temperature: Any, ratio: float = 1.0) -> Any:
            key = f"{name} exchange-current density [A.m-2]"
            return self.symbol(key, ratio * salt, x * most, most, temperature) / (
                FARADAY * (x * (1 - x)) ** 0.5
            )

        rate = float(self.evaluate(constant, [0.5], reference)[0])
        near = np.array([0.2, 0.5, 0.8])
        at_rest = self.evaluate(constant, near, reference)
        diluted = self.evaluate(lambda x, temperature: constant(x, temperature, 0.5), near, reference)
        order = round(float(np.log2(at_rest[1] / diluted[1])), 6)
        if order != 0.5:
            self.ours[fields.SALT_ORDER[which].key] = order
        if _error(rate, self.evaluate(constant, STOICHIOMETRIES, reference)) > _EXACT:
            shape = self.curve(lambda x, temperature: constant(x, temperature) / rate, STOICHIOMETRIES)
            self.ours[fields.REACTION_SHAPE[which]] = shape
        error = max(_error(at_rest * 0.5**order, diluted), self.arrhenius_error(constant, 0.5))
        self.compare(f"the {name.lower()}'s exchange current", error)
        return {
            fields.REACTION_RATE.key: rate,
            "Reaction rate constant activation energy [J.mol-1]": self.energy(constant, 0.5),
        }

    def electrolyte(self, salt: float) -> dict[str, Any]:
        grid, near = salt * np.linspace(0.01, 3.99, 399), salt * _NEAR
        key = "Cation transference number"
        nominal = self.number(key, salt, self.reference)
        section: dict[str, Any] = {key: nominal}
        error = _error(nominal, self.cold_and_hot(self.of(key), near))
        self.correct(
            "transference_number", error, lambda c, temperature: self.of(key)(c, temperature) / nominal
        )
        for name, bpx_key in (("diffusivity", fields.DIFFUSIVITY), ("conductivity", fields.CONDUCTIVITY)):
            law = self.of(f"Electrolyte {name} {bpx_key.split()[1]}")
            energy = self.energy(law, salt)
            section |= {bpx_key: self.curve(law, grid), f"{name.title()} activation energy [J.mol-1]": energy}
            self.correct(name, self.arrhenius_error(law, salt), self.beyond_arrhenius(law, energy))

        factor = self.of("Thermodynamic factor")
        value, slope = fields.THERMODYNAMIC_CURVES.values()

        def mean_slope(c: Any, _: Any) -> Any:
            return (factor(c, _HOT) - factor(c, _COLD)) / (_HOT - _COLD)

        at_reference, rising = (self.evaluate(each, near, self.reference) for each in (factor, mean_slope))
        error = _error(at_reference + rising * (_ENDS - self.reference), self.cold_and_hot(factor, near))
        activity = {value: self.curve(factor, grid)}
        if not self.correct("thermodynamic_factor", error, self.beyond_arrhenius(factor, 0.0)):
            activity[slope] = self.curve(mean_slope, grid)
        ideal = {value: 1.0, slope: 0.0}
        self.ours |= {key: curve for key, curve in activity.items() if curve != ideal[key]}
        return section

    def correct(self, name: str, error: float, factor: Property) -> bool:
        """Keep the factor that removes `error` from a property of the electrolyte, if it is needed."""
        if error > _EXACT and (text := self.formula(factor)) is not None:
            self.ours[fields.CORRECTIONS[name]] = materials.write_correction(Correction(text))
            return True
        self.compare(f"the electrolyte's {name.replace('_', ' ')}", error)
        return False

    def beyond_arrhenius(self, law: Property, energy: float) -> Property:
        def factor(x: Any, temperature: Any) -> Any:
            cooling = self.pybamm.exp(energy / GAS_CONSTANT * (1 / temperature - 1 / self.reference))
            return law(x, temperature) / law(x, self.reference) * cooling

        return factor

    def arrhenius_error(self, law: Property, typical: float) -> float:
        """The error of replacing a law by a curve at the reference temperature with one activation energy."""
        warmth = np.exp(self.energy(law, typical) / GAS_CONSTANT * (1 / self.reference - 1 / _ENDS))
        near = typical * _NEAR
        return _error(self.evaluate(law, near, self.reference) * warmth, self.cold_and_hot(law, near))

    def cold_and_hot(self, law: Property, x: np.ndarray) -> np.ndarray:
        return np.stack([self.evaluate(law, x, temperature) for temperature in (_COLD, _HOT)])

    def energy(self, function: Property, at: float) -> float:
        cold, hot = (self.evaluate(function, [at], temperature)[0] for temperature in (_COLD, _HOT))
        return round(float(GAS_CONSTANT * np.log(hot / cold) / (1 / _COLD - 1 / _HOT)), 1)

    def compare(self, what: str, error: float) -> None:
        if error > _TOLERATED:
            self.approximated.append(f"{what} is approximated, to within {error:.0%}")


def _error(modelled: Any, actual: np.ndarray) -> float:
    return float(np.abs(modelled / actual - 1).max())
