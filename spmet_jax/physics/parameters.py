"""The parameters of a cell. Every number is a pytree leaf, in SI units."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated

import equinox as eqx

from spmet_jax.errors import InputError
from spmet_jax.physics.constants import FARADAY, ROOM_TEMPERATURE, Scalar
from spmet_jax.physics.curves import Correction, Curve
from spmet_jax.physics.mechanisms.base import Mechanism
from spmet_jax.physics.quantity import ActivationEnergy, Concentration, Fraction, Quantity, Thickness


class Layer(eqx.Module):
    """A porous layer that electrolyte fills."""

    thickness: Thickness
    porosity: Fraction  # electrolyte volume fraction
    transport_efficiency: Fraction  # effective over free transport: porosity^b for a Bruggeman exponent b


class Hysteresis(eqx.Module):
    """A material gives up lithium at `half_gap` above its OCP, and takes it in at as much below."""

    half_gap: Curve  # V, a function of stoichiometry
    decay_rate: Annotated[Scalar, Quantity(factor=10.0)]  # γ: a branch is approached as exp(−γ Δx / 2)
    scale: Annotated[Scalar, Quantity(span=(0.0, 2.0))] = 1.0  # on the gap, for gradients and fits to reach

    def at(self, stoichiometry: Scalar) -> Scalar:
        return self.scale * self.half_gap(stoichiometry)


class Material(eqx.Module):
    """One kind of particle. Its fields mean what an `Electrode`'s do."""

    name: str = eqx.field(static=True)
    active_fraction: Fraction
    particle_radius: Annotated[Scalar, Quantity("m", factor=3.0)]
    max_concentration: Annotated[Scalar, Quantity("mol/m³", factor=1.5)]
    ocp: Curve
    diffusivity: Annotated[Scalar, Quantity("m²/s")]
    diffusivity_activation_energy: ActivationEnergy
    reaction_rate: Annotated[Scalar, Quantity("(A/m²)(m³/mol)^1.5")]
    reaction_activation_energy: ActivationEnergy
    entropic_change: Curve | None = None
    diffusivity_shape: Curve | None = None
    reaction_shape: Curve | None = None
    reaction_salt_order: Scalar | None = None
    hysteresis: Hysteresis | None = None

    @property
    def key(self) -> str:
        """Its name as a table's heading gives it, in any case and spacing."""
        return "".join(filter(str.isalnum, self.name.lower()))


class Electrode(Layer):
    """A layer of spherical particles. Its curves are functions of stoichiometry.

    In a blend, its own fields describe the first material, and `blend` is the second.
    """

    active_fraction: Fraction  # active material volume fraction
    particle_radius: Annotated[Scalar, Quantity("m", factor=3.0)]
    max_concentration: Annotated[Scalar, Quantity("mol/m³", factor=1.5)]
    conductivity: Annotated[Scalar, Quantity("S/m")]  # already the effective value
    ocp: Curve  # V, at the reference temperature
    diffusivity: Annotated[Scalar, Quantity("m²/s")]
    diffusivity_activation_energy: ActivationEnergy
    reaction_rate: Annotated[Scalar, Quantity("(A/m²)(m³/mol)^1.5")]  # k in i₀ = k √(c_e c_s (c_max − c_s))
    reaction_activation_energy: ActivationEnergy
    film_resistance: Annotated[Scalar, Quantity("Ω m²", span=(0.0, 0.1))] = 0.0  # the part that does not grow
    entropic_change: Curve | None = None  # V/K
    diffusivity_shape: Curve | None = None  # factor on `diffusivity`; None if that is constant
    reaction_shape: Curve | None = None  # factor on i₀ at the surface's stoichiometry
    reaction_salt_order: Scalar | None = None  # the power of c_e/c_rest in i₀, if it is not ½
    hysteresis: Hysteresis | None = None
    blend: Material | None = None
    name: str = eqx.field(static=True, default="")  # of the first material

    def __check_init__(self) -> None:
        if self.blend is not None and self.blend.name == self.name:
            raise InputError(f"Both materials of a blend are named {self.name!r}. Rename one.")

    @property
    def materials(self) -> tuple[Material, ...]:
        first = Material(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Material)})
        return (first,) if self.blend is None else (first, self.blend)

    @property
    def is_composite(self) -> bool:
        """Whether its potential depends on more than one particle's stoichiometry."""
        return self.blend is not None or self.hysteresis is not None

    @property
    def shares(self) -> tuple[Scalar, ...]:
        """Each material's share of the capacity."""
        if self.blend is None:
            return (1.0,)
        first, second = (each.active_fraction * each.max_concentration for each in self.materials)
        return first / (first + second), second / (first + second)

    def capacity(self, area: Scalar) -> Scalar:
        """F ε_s L A c_max: the charge between stoichiometry 0 and 1, in C."""
        first = FARADAY * self.active_fraction * self.thickness * area * self.max_concentration
        return first if self.blend is None else first / self.shares[0]

    def surface_area(self, area: Scalar) -> Scalar:
        """3 ε_s L A / R: the surface of all particles, in m²."""
        first, *others = self.surface_areas(area)
        return sum(others, first)

    def surface_areas(self, area: Scalar) -> tuple[Scalar, ...]:
        return tuple(
            3 * each.active_fraction * self.thickness * area / each.particle_radius for each in self.materials
        )


class Electrolyte(eqx.Module):
    """The liquid phase. Its curves are functions of concentration in mol/m³."""

    concentration: Concentration  # at rest
    transference_number: Fraction
    diffusivity: Curve  # m²/s
    diffusivity_activation_energy: ActivationEnergy
    conductivity: Curve  # S/m
    conductivity_activation_energy: ActivationEnergy
    diffusivity_scale: Annotated[Scalar, Quantity(factor=3.0)] = (
        1.0  # factors on the curves, for gradients and fits to reach
    )
    conductivity_scale: Annotated[Scalar, Quantity(factor=3.0)] = 1.0
    thermodynamic_factor: Curve | None = None  # 1 + dln f/dln c; None for an ideal solution
    thermodynamic_factor_slope: Curve | None = None  # 1/K, its change with temperature
    corrections: dict[str, Correction] = eqx.field(default_factory=dict)  # by name, of `CORRECTABLE`


CORRECTABLE = ("diffusivity", "conductivity", "transference_number", "thermodynamic_factor")
"""The electrolyte's properties that a `Correction` can give any form in concentration and temperature."""


class Thermal(eqx.Module):
    """A core (the jelly roll) inside a can."""

    core_heat_capacity: Annotated[Scalar, Quantity("J/K", factor=3.0)]
    can_heat_capacity: Annotated[Scalar, Quantity("J/K", factor=3.0)]
    core_to_can: Annotated[Scalar, Quantity("W/K")]
    can_to_ambient: Annotated[Scalar, Quantity("W/K")]


class Film(eqx.Module):
    """The film of SEI and plated lithium on the anode's particles."""

    thickness: Thickness  # at the start of a simulation
    resistivity: Annotated[Scalar, Quantity("Ω m")]


class Limits(eqx.Module):
    """What a safe charge keeps to. The simulator itself does not enforce them."""

    max_current: Scalar  # A
    min_voltage: Scalar  # V
    max_voltage: Scalar  # V
    min_temperature: Scalar  # K, of the core
    max_temperature: Scalar  # K, of the core
    plating_margin: Scalar = 0.012  # V, the least anode potential
    plating_at_face: bool = eqx.field(static=True, default=True)  # False: the electrode's average


@dataclass(frozen=True)
class Mesh:
    """The resolution in space."""

    anode: int = 5  # finite volumes of electrolyte
    separator: int = 2
    cathode: int = 5
    modes: int = 6  # of a particle whose diffusivity is constant
    shells: int = 16  # of a particle whose diffusivity varies


@dataclass(frozen=True)
class Equations:
    """The two places where Kim, Baek and Han's model and PyBaMM's SPMe differ."""

    # True is the paper's electrolyte potential between the collectors; False, PyBaMM's electrode averages.
    collector_drop: bool = False
    # True is the paper's heat, measured from the OCV of the mean concentrations, which includes the heat
    # of mixing; False is measured from the OCV of the surfaces, as in PyBaMM with that heat switched off.
    bulk_heat: bool = True


@dataclass(frozen=True)
class Provenance:
    """Where the parameters come from and, for a calibrated cell, what its data covered."""

    name: str = ""
    description: str = ""
    current_range: tuple[float, float] | None = None  # A
    temperature_range: tuple[float, float] | None = None  # K, of the can
    # From a fit of ageing: for each path its fitted value, then its value in some equally likely sets.
    ageing_draws: tuple[tuple[str, tuple[float, ...]], ...] = ()
    # The state in which its file has it start. A temperature is None where it is the reference one.
    initial_soc: float | None = None
    initial_temperature: float | None = None  # K
    ambient_temperature: float | None = None  # K


class Parameters(eqx.Module):
    """What a model is given of a `Cell`: all of it but the model."""

    anode: Electrode
    separator: Layer
    cathode: Electrode
    electrolyte: Electrolyte
    thermal: Thermal
    film: Film
    mechanisms: dict[str, Mechanism]
    limits: Limits
    area: Annotated[Scalar, Quantity("m²", factor=2.0)]  # of all electrode pairs
    lithium: Annotated[Scalar, Quantity("mol", factor=1.5)]  # in both electrodes together
    nominal_capacity: Scalar  # C, as rated when fresh; it defines 1C
    empty_voltage: Scalar  # V, the OCV at SOC 0
    full_voltage: Scalar  # V, the OCV at SOC 1
    contact_resistance: Annotated[Scalar, Quantity("Ω")] = 0.0
    reference_temperature: Scalar = ROOM_TEMPERATURE  # K
    mesh: Mesh = eqx.field(static=True, default=Mesh())
    equations: Equations = eqx.field(static=True, default=Equations())
    provenance: Provenance = eqx.field(static=True, default=Provenance())

    @property
    def is_composite(self) -> bool:
        return self.anode.is_composite or self.cathode.is_composite

    @property
    def has_hysteresis(self) -> bool:
        return any(each.hysteresis is not None for each in (*self.anode.materials, *self.cathode.materials))

    @property
    def prices_material(self) -> bool:
        """Whether objectives count the capacity that lost material costs, beside the lithium inside it."""
        is_blend = self.anode.blend is not None or self.cathode.blend is not None
        return is_blend or any(each.prices_material for each in self.mechanisms.values())
