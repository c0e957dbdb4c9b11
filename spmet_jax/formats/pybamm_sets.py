"""PyBaMM's parameter sets as cells, by way of a BPX document.

Functions become expressions or tables, each with one activation energy. Where that form is not exact, the
cell also keeps a factor on the exchange current, its order in salt, or a formula in concentration and
temperature for the electrolyte. BPX has no field for those, so a saved file holds them in our own section,
where PyBaMM does not look. A warning names any property that is still missed by more than 10%.

Heat capacity and cooling are taken over. Ageing is not: PyBaMM's default SEI constants are far too fast.
"""

import warnings
from typing import Any

import numpy as np

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.bpx import fields, from_bpx
from spmet_jax.formats.pybamm_laws import STOICHIOMETRIES, Laws
from spmet_jax.peer import import_pybamm
from spmet_jax.physics.cell import Cell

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


class _Translator(Laws):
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
                    **{key: self.branches(side, sections) for side, key in fields.INITIAL_BRANCH.items()},
                },
                "Thermal environment": {
                    fields.AMBIENT_TEMPERATURE.key: self.temperature(fields.AMBIENT_TEMPERATURE.key),
                    fields.HEAT_TRANSFER.key: self.optional("Total heat transfer coefficient [W.m-2.K-1]"),
                },
            },
        }

    def branches(self, side: str, sections: dict[str, Any]) -> Any:
        """The initial hysteresis state of the electrode's material, or of each in a blend."""
        name = fields.ELECTRODES[side]
        found = {
            phase: self.optional(f"{phase and phase + ': '}Initial hysteresis state in {name.lower()}") or 0.0
            for phase in sections[name][fields.PARTICLE]
        }
        return found if len(found) > 1 else found[""]

    def temperature(self, key: str) -> float | None:
        """A temperature parameter; None where it varies with place or time, as it is no part of the cell."""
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
            | self.hysteresis(place, phase, side)
            | {
                "Particle radius [m]": radius,
                "Maximum concentration [mol.m-3]": most,
                fields.SURFACE_PER_VOLUME.key: 3 * active / radius,
                # The reader takes the lithium from the charged ends, and the SOC window from its own entries.
                fields.MIN_STOICHIOMETRY.key: start / 2 if side == "Negative" else start,
                fields.MAX_STOICHIOMETRY.key: start if side == "Negative" else (1 + start) / 2,
                fields.DIFFUSIVITY: self.curve(self.of(key), STOICHIOMETRIES),
                "Diffusivity activation energy [J.mol-1]": diffusion_energy,
                fields.OCP: self.by_stoichiometry(f"{phase}{name} OCP [V]"),
                fields.ENTROPIC_CHANGE: self.by_stoichiometry(f"{phase}{name} OCP entropic change [V.K-1]"),
            }
        )

    def heat_capacity(self) -> float | None:
        """The heat capacity as in PyBaMM's lumped model: the layers' mean ρ c_p, times the cell's volume."""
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


def _power(base: float, exponent: float) -> float:
    return float(np.float64(base) ** exponent)  # Python's own raises where it overflows
