"""PyBaMM's parameter sets as cells, by way of a BPX document."""

import warnings
from typing import Any

import numpy as np

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.bpx import fields, from_bpx, materials
from spmet_jax.formats.pybamm_values import Property, Values
from spmet_jax.peer import import_pybamm
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT
from spmet_jax.physics.curves import Correction
from spmet_jax.units import ZERO_CELSIUS

_STOICHIOMETRIES = np.sin(np.linspace(0.002, np.pi / 2 - 0.002, 801)) ** 2
_COLD, _HOT = ZERO_CELSIUS, ZERO_CELSIUS + 45
_ENDS = np.array([[_COLD], [_HOT]])
_NEAR = np.array([0.5, 1.0, 1.5])  # times a typical concentration
_TOLERATED = 0.1  # relative error of a property, in the form that the model gives it
_EXACT = 1e-3
_IN_SERIES = "Number of cells connected in series to make a battery"
_IN_PARALLEL = "Number of electrodes connected in parallel to make a cell"
_LAYERS = (
    "Negative current collector",
    *fields.ELECTRODES.values(),
    "Separator",
    "Positive current collector",
)


def load_pybamm_set(name: str) -> Cell:
    """A lithium-ion set, such as `Chen2020`. Its ageing parameters are not taken over."""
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
    translator = _Translator(values)
    try:
        with np.errstate(all="ignore"):  # what is not finite is refused by name
            document = translator.document(name)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except KeyError as error:
        raise InputError(
            f"{source} does not describe two porous lithium-ion electrodes and an electrolyte as "
            f"the model needs them: {str(error.args[0]).partition('. ')[0][:120]}. Choose another set."
        ) from None
    if translator.approximated:
        warnings.warn(f"{source}: {'; '.join(translator.approximated)}.", ModelWarning, stacklevel=2)
    return from_bpx(document, source=source, has_limits=False)


class _Translator(Values):
    def __init__(self, values: Any) -> None:
        super().__init__(values)
        self.ours: dict[str, Any] = {}  # what BPX has no field for
        self.approximated: list[str] = []

    def document(self, name: str) -> dict[str, Any]:
        number = self.number
        salt = self.positive("Initial concentration in electrolyte [mol.m-3]")
        if (in_series := self.optional(_IN_SERIES)) not in (None, 1):
            self.approximated.append(f"{_IN_SERIES!r} is {in_series:g}, and only one cell is modelled")
        copied = [*fields.VOLTAGE_LIMITS.values(), fields.CAPACITY, fields.REFERENCE_TEMPERATURE]
        area = self.positive("Electrode width [m]") * self.positive("Electrode height [m]")
        cell = {field.key: number(field.key) for field in copied} | {
            fields.AREA.key: area
            * self.positive(_IN_PARALLEL),  # which PyBaMM, unlike BPX, lets be a fraction
            fields.PAIRS.key: 1,
            fields.SURFACE.key: self.optional("Cell cooling surface area [m2]"),
        }
        sections = {key: self.electrode(side, salt) for side, key in fields.ELECTRODES.items()}
        electrolyte = self.electrolyte(salt)
        shared = [fields.EMPTY_VOLTAGE, fields.FULL_VOLTAGE, fields.CONTACT_RESISTANCE]
        ours = self.ours | {fields.HEAT_CAPACITY.key: self.heat_capacity()}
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
                "Initial conditions": {
                    fields.SALT.key: salt,
                    fields.INITIAL_TEMPERATURE.key: self.temperature(fields.INITIAL_TEMPERATURE.key),
                },
                "Thermal environment": {
                    fields.AMBIENT_TEMPERATURE.key: self.temperature(fields.AMBIENT_TEMPERATURE.key),
                    fields.HEAT_TRANSFER.key: self.optional("Total heat transfer coefficient [W.m-2.K-1]"),
                },
            },
        }

    def temperature(self, key: str) -> float | None:
        """None where it varies with place or time, as it is no part of the cell."""
        try:
            return self.number(key)
        except (InputError, KeyError):
            return None

    def layer(self, name: str) -> dict[str, Any]:
        porosity = self.positive(f"{name} porosity")
        return {
            "Thickness [m]": self.number(f"{name} thickness [m]"),
            "Porosity": porosity,
            "Transport efficiency": _power(
                porosity, self.number(f"{name} Bruggeman coefficient (electrolyte)")
            ),
        }

    def electrode(self, which: str, salt: float) -> dict[str, Any]:
        name, number = fields.ELECTRODES[which], self.number
        fraction = f"{name} active material volume fraction"
        phases = fields.PHASES if fields.PHASES[1] + fraction in self.values else ("",)
        active = sum(self.positive(phase + fraction) for phase in phases)
        own = {
            phase.rstrip(": "): self.material(place, phase, salt)
            for place, phase in zip((which, f"{which}.blend"), phases, strict=False)
        }
        conductivity = number(f"{name} conductivity [S.m-1]", 0.5, self.reference)
        return self.layer(name) | {
            fields.CONDUCTIVITY: conductivity
            * _power(active, number(f"{name} Bruggeman coefficient (electrode)")),
            fields.PARTICLE: own,
        }

    def material(self, place: str, phase: str, salt: float) -> dict[str, Any]:
        name = fields.ELECTRODES[place.partition(".")[0]]
        side = name.split()[0]
        most, start, active, radius = (
            self.positive(phase + key)
            for key in (
                f"Maximum concentration in {name.lower()} [mol.m-3]",
                f"Initial concentration in {name.lower()} [mol.m-3]",
                f"{name} active material volume fraction",
                f"{side} particle radius [m]",
            )
        )
        if start >= most:
            raise InputError(
                f"'{phase}Initial concentration in {name.lower()} [mol.m-3]' is {start:g}, not below the "
                f"maximum concentration of {most:g}. Check their units, and that they are not swapped."
            )
        start /= most
        key = f"{phase}{side} particle diffusivity [m2.s-1]"
        diffusion_energy = self.energy(self.of(key), 0.5)
        self.compare(f"the change of {key!r} with temperature", self.arrhenius_error(self.of(key), 0.5))
        return (
            self.kinetics(place, phase + name, salt, most)
            | self.hysteresis(phase, side)
            | {
                "Particle radius [m]": radius,
                "Maximum concentration [mol.m-3]": most,
                fields.SURFACE_PER_VOLUME.key: 3 * active / radius,
                # The reader takes the lithium from the charged ends, and the SOC window from its own entries.
                fields.MIN_STOICHIOMETRY.key: start / 2 if side == "Negative" else start,
                fields.MAX_STOICHIOMETRY.key: start if side == "Negative" else (1 + start) / 2,
                fields.DIFFUSIVITY: self.curve(self.of(key), _STOICHIOMETRIES),
                "Diffusivity activation energy [J.mol-1]": diffusion_energy,
                fields.OCP: self.by_stoichiometry(f"{phase}{name} OCP [V]"),
                fields.ENTROPIC_CHANGE: self.by_stoichiometry(f"{phase}{name} OCP entropic change [V.K-1]"),
            }
        )

    def by_stoichiometry(self, key: str) -> Any:
        return self.curve(lambda x, _: self.symbol(key, x), _STOICHIOMETRIES)

    def hysteresis(self, phase: str, side: str) -> dict[str, Any]:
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
            section[fields.DECAY_RATE.key] = rate = float(np.mean(rates))
            self.compare(
                f"the {side.lower()} electrode's hysteresis decay rate", _error(rate, np.array(rates))
            )
        return section

    def kinetics(self, which: str, name: str, salt: float, most: float) -> dict[str, Any]:
        """BPX has i₀ = F k √(x (1 − x) c/c_rest). Another power of c, or another shape in x, is ours."""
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
        if _error(rate, self.evaluate(constant, _STOICHIOMETRIES, reference)) > _EXACT:
            shape = self.curve(lambda x, temperature: constant(x, temperature) / rate, _STOICHIOMETRIES)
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
        except (KeyError, ZeroDivisionError):
            return None

    def beyond_arrhenius(self, law: Property, energy: float) -> Property:
        def factor(x: Any, temperature: Any) -> Any:
            cooling = self.pybamm.exp(energy / GAS_CONSTANT * (1 / temperature - 1 / self.reference))
            return law(x, temperature) / law(x, self.reference) * cooling

        return factor

    def arrhenius_error(self, law: Property, typical: float) -> float:
        """That of a curve at the reference temperature with one activation energy."""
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


def _power(base: float, exponent: float) -> float:
    return float(np.float64(base) ** exponent)  # Python's own raises where it overflows


def _error(modelled: Any, actual: np.ndarray) -> float:
    return float(np.abs(modelled / actual - 1).max())
