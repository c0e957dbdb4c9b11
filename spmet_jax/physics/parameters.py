"""The parameters of a cell. Every number is a pytree leaf, in SI units."""

from dataclasses import dataclass
from typing import Annotated

import equinox as eqx

from spmet_jax.physics.constants import FARADAY, ROOM_TEMPERATURE, Scalar
from spmet_jax.physics.curves import Correction, Curve
from spmet_jax.physics.mechanisms.base import Mechanism
from spmet_jax.physics.quantity import ActivationEnergy, Concentration, Fraction, Quantity, Thickness


class Layer(eqx.Module):
    """A porous layer that electrolyte fills."""

    thickness: Thickness
    porosity: Fraction  # electrolyte volume fraction
    transport_efficiency: Fraction  # effective over free transport: porosity^b for a Bruggeman exponent b


class Electrode(Layer):
    """A layer of spherical particles. Its curves are functions of stoichiometry."""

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

    def capacity(self, area: Scalar) -> Scalar:
        """F ε_s L A c_max: the charge between stoichiometry 0 and 1, in C."""
        return FARADAY * self.active_fraction * self.thickness * area * self.max_concentration

    def surface_area(self, area: Scalar) -> Scalar:
        """3 ε_s L A / R: the surface of all particles, in m²."""
        return 3 * self.active_fraction * self.thickness * area / self.particle_radius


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
