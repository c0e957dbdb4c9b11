"""The numbers that go between a file and a `Cell` unchanged, with the range in which each makes sense."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from spmet_jax.errors import InputError
from spmet_jax.formats.bpx.wrong_units import likely_fix
from spmet_jax.physics.parameters import CORRECTABLE
from spmet_jax.physics.reading import VALID_TEMPERATURES

FORMAT_VERSION = 1
OURS = "spmet-jax"
"""The name of our part of the user-defined section."""


class NumberField(NamedTuple):
    """A number's key and allowed range.

    The ranges are wide: they catch a wrong sign or unit, not an unusual material.
    """

    key: str
    low: float
    high: float
    default: float | None = None
    usual: tuple[float, float] | None = None  # where the range is too wide to tell which unit was meant

    def read(self, section: Mapping[str, Any], where: str, default: float | None = None) -> float:
        value = section.get(self.key)
        if value is None:
            value = self.default if default is None else default
            if value is None:
                raise InputError(f"{where} lacks {self.key!r}. Add it.")
            return value
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{where}, {self.key!r} must be a number, not {str(value)[:40]!r}.")
        if not self.low <= value <= self.high:
            raise InputError(
                f"{where}, {self.key!r} is {str(value)[:30]}, outside {self.low:g} to {self.high:g}. "
                + likely_fix(self.key, value, *(self.usual or (self.low, self.high)))
            )
        return float(value)


def read_all(fields: Mapping[str, NumberField], section: Mapping[str, Any], where: str) -> dict[str, Any]:
    return {attribute: field.read(section, where) for attribute, field in fields.items()}


def write_all(fields: Mapping[str, NumberField], part: object) -> dict[str, Any]:
    return {field.key: getattr(part, attribute) for attribute, field in fields.items()}


def _activation_energy(of: str) -> NumberField:
    return NumberField(f"{of} activation energy [J.mol-1]", -3e5, 3e5, default=0.0)


ELECTRODES = {"anode": "Negative electrode", "cathode": "Positive electrode"}
PARTICLE = "Particle"
PHASES = ("Primary: ", "Secondary: ")  # PyBaMM's names for a blend's materials
MATERIALS = ELECTRODES | {f"{side}.blend": PHASES[1] + name for side, name in ELECTRODES.items()}
"""By place in a `Cell`, what our own keys call each material."""
LAYER = {
    "thickness": NumberField("Thickness [m]", 1e-7, 1e-2, usual=(2e-6, 1e-3)),
    "porosity": NumberField("Porosity", 1e-3, 1),
    "transport_efficiency": NumberField("Transport efficiency", 1e-5, 1),
}
ELECTRODE = LAYER | {"conductivity": NumberField("Conductivity [S.m-1]", 1e-6, 1e12)}
MATERIAL = {
    "particle_radius": NumberField("Particle radius [m]", 1e-10, 1e-3, usual=(2e-8, 3e-5)),
    "max_concentration": NumberField("Maximum concentration [mol.m-3]", 100, 1e6),
    "diffusivity_activation_energy": _activation_energy("Diffusivity"),
    "reaction_activation_energy": _activation_energy("Reaction rate constant"),
}
ELECTROLYTE = {
    "transference_number": NumberField("Cation transference number", -1, 1),
    "diffusivity_activation_energy": _activation_energy("Diffusivity"),
    "conductivity_activation_energy": _activation_energy("Conductivity"),
}
VOLTAGE_LIMITS = {
    "min_voltage": NumberField("Lower voltage cut-off [V]", 0, 6),
    "max_voltage": NumberField("Upper voltage cut-off [V]", 0, 6),
}

# These need a conversion, or have no field of their own in a `Cell`.
AREA = NumberField("Electrode area [m2]", 1e-8, 1e3)
PAIRS = NumberField("Number of electrode pairs connected in parallel to make a cell", 1, 1e4)
CAPACITY = NumberField("Nominal cell capacity [A.h]", 1e-7, 1e5)
REFERENCE_TEMPERATURE = NumberField("Reference temperature [K]", *VALID_TEMPERATURES, default=298.15)
INITIAL_SOC = NumberField("Initial state-of-charge", 0, 1)
INITIAL_TEMPERATURE = NumberField("Initial temperature [K]", *VALID_TEMPERATURES)
AMBIENT_TEMPERATURE = NumberField("Ambient temperature [K]", *VALID_TEMPERATURES)
SURFACE = NumberField("External surface area [m2]", 1e-8, 1e3)
VOLUME = NumberField("Volume [m3]", 1e-12, 1e9)
DENSITY = NumberField("Density [kg.m-3]", 10, 3e4)
SPECIFIC_HEAT = NumberField("Specific heat capacity [J.K-1.kg-1]", 10, 1e5)
HEAT_TRANSFER = NumberField("Heat transfer coefficient [W.m-2.K-1]", 0, 1e15)
SALT = NumberField("Initial electrolyte concentration [mol.m-3]", 10, 2e4, default=1000.0)
SURFACE_PER_VOLUME = NumberField("Surface area per unit volume [m-1]", 10, 1e11)
REACTION_RATE = NumberField("Reaction rate constant [mol.m-2.s-1]", 1e-14, 1e3)
MIN_STOICHIOMETRY = NumberField("Minimum stoichiometry", 0, 1)
MAX_STOICHIOMETRY = NumberField("Maximum stoichiometry", 0, 1)

OCP = "OCP [V]"
BRANCHES = ("OCP (lithiation) [V]", "OCP (delithiation) [V]")
DECAY_RATE = NumberField("OCP hysteresis decay constant", 0, 1e5, default=1000.0)
ENTROPIC_CHANGE = "Entropic change coefficient [V.K-1]"
DIFFUSIVITY = "Diffusivity [m2.s-1]"
CONDUCTIVITY = "Conductivity [S.m-1]"

# In the user-defined section under PyBaMM's names, so that PyBaMM takes them up too.
EMPTY_VOLTAGE = NumberField("Open-circuit voltage at 0% SOC [V]", 0, 6)
FULL_VOLTAGE = NumberField("Open-circuit voltage at 100% SOC [V]", 0, 6)
CONTACT_RESISTANCE = NumberField("Contact resistance [Ohm]", 0, 1e4, default=0.0)
FILM = {
    "thickness": NumberField("Initial SEI thickness [m]", 0, 1e-4, usual=(0, 5e-7)),
    "resistivity": NumberField("SEI resistivity [Ohm.m]", 0, 1e10),
}
THERMODYNAMIC_FACTOR = "Thermodynamic factor"  # a curve for it stands in our own part

# In our own part of it.
VERSION = NumberField("Format version", 1, 1e6, default=FORMAT_VERSION)
HEAT_CAPACITY = NumberField("Heat capacity [J.K-1]", 1e-4, 1e15)
CAN_SHARE = NumberField("Can share of heat capacity", 1e-15, 1 - 1e-15)
CORE_TO_CAN = NumberField("Core-to-can conductance [W.K-1]", 1e-9, 1e15)
CHARGE_LIMITS = {
    "max_current": NumberField("Maximum charge current [A]", 0, 1e6),
    "min_temperature": NumberField("Minimum charge temperature [K]", 150, 500),
    "max_temperature": NumberField("Maximum charge temperature [K]", 150, 500),
    "plating_margin": NumberField("Plating margin [V]", -10, 1),
}
PLATING_AT_FACE = NumberField("Plating is judged at the separator", 0, 1, default=1)
FILM_RESISTANCE = {
    side: NumberField(f"{name} film resistance [Ohm.m2]", 0, 1e3, default=0.0)
    for side, name in ELECTRODES.items()
}
DIFFUSIVITY_SCALE = {
    side: NumberField(f"{name} diffusivity scale", 1e-25, 1) for side, name in MATERIALS.items()
}
ELECTROLYTE_SCALES = {
    f"{name}_scale": NumberField(f"Electrolyte {name} scale", 1e-6, 1e6, default=1.0)
    for name in ("diffusivity", "conductivity")
}
THERMODYNAMIC_CURVES = {
    "thermodynamic_factor": THERMODYNAMIC_FACTOR,
    "thermodynamic_factor_slope": "Thermodynamic factor slope [K-1]",
}
REACTION_SHAPE = {side: f"{name} exchange-current factor" for side, name in MATERIALS.items()}
SALT_ORDER = {side: NumberField(f"{name} reaction order in salt", -2, 2) for side, name in MATERIALS.items()}
HALF_GAP = {side: f"{name} hysteresis half gap [V]" for side, name in MATERIALS.items()}
GAP_SCALE = {
    side: NumberField(f"{name} hysteresis scale", 0, 100, default=1.0) for side, name in MATERIALS.items()
}
INITIAL_BRANCH = {side: f"Initial hysteresis state: {name}" for side, name in ELECTRODES.items()}
DELITHIATION_DECAY = {
    side: NumberField(f"{name} delithiation hysteresis decay constant", 0, 1e5)
    for side, name in MATERIALS.items()
}
CORRECTIONS = {name: f"Electrolyte {name.replace('_', ' ')} correction" for name in CORRECTABLE}
DATA_RANGES = {
    f"{prefix}{name}_range": tuple(
        NumberField(f"{end} {name} {verb} [{unit}]", least, most) for end in ("Lowest", "Highest")
    )
    for prefix, verb in (("", "fitted"), ("cycled_", "cycled"))
    for name, unit, least, most in (("current", "A", -1e6, 1e6), ("temperature", "K", 150, 500))
}
DEFAULT_AGEING = NumberField("Use default ageing", 0, 1, default=1)
AGEING, MESH, EQUATIONS, LAST_DIGITS = "Ageing", "Mesh", "Equations", "Last digits"
DRAWS, FIT_SPREAD, RUN_IN = "Ageing draws", "Spread of the fit", "Run-in by age"
BY_PATH = {"ageing_draws": DRAWS, "fit_spread": FIT_SPREAD, "run_in_by_age": RUN_IN}
PRICES = "Prices of damage"
FOR_PYBAMM = "For PyBaMM"

SHARED_KEYS = [field.key for field in (EMPTY_VOLTAGE, FULL_VOLTAGE, CONTACT_RESISTANCE, *FILM.values())]
OUR_KEYS = [
    *(
        field.key
        for field in (VERSION, HEAT_CAPACITY, CAN_SHARE, CORE_TO_CAN, PLATING_AT_FACE, DEFAULT_AGEING)
    ),
    *(
        field.key
        for group in (
            CHARGE_LIMITS,
            FILM_RESISTANCE,
            DIFFUSIVITY_SCALE,
            SALT_ORDER,
            GAP_SCALE,
            DELITHIATION_DECAY,
            ELECTROLYTE_SCALES,
        )
        for field in group.values()
    ),
    *(field.key for ends in DATA_RANGES.values() for field in ends),
    *THERMODYNAMIC_CURVES.values(),
    *REACTION_SHAPE.values(),
    *HALF_GAP.values(),
    *CORRECTIONS.values(),
    AGEING,
    *BY_PATH.values(),
    PRICES,
    MESH,
    EQUATIONS,
    LAST_DIGITS,
    FOR_PYBAMM,
    "description",
]
