"""The parameters of a cell. Every number is a pytree leaf, in SI units."""

import dataclasses
from typing import Annotated

import equinox as eqx
import jax.numpy as jnp

from spmet_jax.errors import InputError
from spmet_jax.physics.cell_settings import Equations, Limits, Mesh, Provenance
from spmet_jax.physics.constants import FARADAY, ROOM_TEMPERATURE, Scalar
from spmet_jax.physics.curves import Correction, Curve
from spmet_jax.physics.mechanisms.base import Mechanism
from spmet_jax.physics.quantity import ActivationEnergy, Concentration, Fraction, Quantity, Thickness


class Layer(eqx.Module):
    """A porous layer that electrolyte fills.

    Attributes:
        thickness: In m.
        porosity: The electrolyte's volume fraction.
        transport_efficiency: Effective over free transport: porosity^b for a Bruggeman exponent b.
    """

    thickness: Thickness
    porosity: Fraction
    transport_efficiency: Fraction


class Hysteresis(eqx.Module):
    """OCP hysteresis: a material gives up lithium above its OCP, and takes it in at as much below.

    Attributes:
        half_gap: That distance in V, as a curve of stoichiometry.
        decay_rate: γ. A branch is approached as exp(−γ Δx / 2), where x is the stoichiometry.
        scale: A factor on the gap, for gradients and fits to reach.
        delithiation_decay_rate: γ while the material gives up lithium, if that differs; or None.
    """

    half_gap: Curve
    decay_rate: Annotated[Scalar, Quantity(factor=10.0)]
    scale: Annotated[Scalar, Quantity(span=(0.0, 2.0))] = 1.0
    delithiation_decay_rate: Annotated[Scalar | None, Quantity(factor=10.0)] = None

    def at(self, stoichiometry: Scalar) -> Scalar:
        return self.scale * self.half_gap(stoichiometry)

    def decay_under(self, current: Scalar) -> Scalar:
        """The decay rate γ under a current that is positive while the material takes in lithium."""
        if self.delithiation_decay_rate is None:
            return self.decay_rate
        return jnp.where(current < 0, self.delithiation_decay_rate, self.decay_rate)


class Material(eqx.Module):
    """One kind of particle. Give it to an `Electrode` as its `blend`.

    Attributes:
        name: By which mechanisms and tables of tests refer to it. The two in a blend must differ.
        active_fraction: Its volume fraction of the electrode.
        particle_radius: In m.
        max_concentration: In mol/m³.
        ocp: The open-circuit potential at the reference temperature, in V. This and the other curves are
            functions of stoichiometry: an `Expression` or a `Table`.
        diffusivity: In m²/s.
        diffusivity_activation_energy, reaction_activation_energy: In J/mol.
        reaction_rate: k in i₀ = k √(c_e c_s (c_max − c_s)), in (A/m²)(m³/mol)^1.5.
        entropic_change: A curve in V/K, or None.
        diffusivity_shape: A curve of factors on the diffusivity; None if that is constant, which is faster.
        reaction_shape: A curve of factors on i₀, at the surface's stoichiometry; or None.
        reaction_salt_order: The power of c_e/c_rest in i₀; None for ½.
        hysteresis: A `Hysteresis`, or None.
    """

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
        """The material's name in lower-case letters and digits, to match headings in any case and spacing."""
        return "".join(filter(str.isalnum, self.name.lower()))


class Electrode(Layer):
    """A `Layer` of spherical particles. It has the fields of a layer, those of its first `Material`, and
    these.

    Attributes:
        conductivity: Of the solid, in S/m. It is already the effective value.
        film_resistance: The part that does not grow, in Ω m².
        blend: A second `Material`, or None.
    """

    active_fraction: Fraction
    particle_radius: Annotated[Scalar, Quantity("m", factor=3.0)]
    max_concentration: Annotated[Scalar, Quantity("mol/m³", factor=1.5)]
    conductivity: Annotated[Scalar, Quantity("S/m")]
    ocp: Curve
    diffusivity: Annotated[Scalar, Quantity("m²/s")]
    diffusivity_activation_energy: ActivationEnergy
    reaction_rate: Annotated[Scalar, Quantity("(A/m²)(m³/mol)^1.5")]
    reaction_activation_energy: ActivationEnergy
    film_resistance: Annotated[Scalar, Quantity("Ω m²", span=(0.0, 0.1))] = 0.0
    entropic_change: Curve | None = None
    diffusivity_shape: Curve | None = None
    reaction_shape: Curve | None = None
    reaction_salt_order: Scalar | None = None
    hysteresis: Hysteresis | None = None
    blend: Material | None = None
    name: str = eqx.field(static=True, default="")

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
    """The liquid phase. Its curves are functions of concentration in mol/m³.

    Attributes:
        concentration: At rest, in mol/m³.
        transference_number: Of the cation.
        diffusivity: A curve in m²/s.
        conductivity: A curve in S/m.
        diffusivity_activation_energy, conductivity_activation_energy: In J/mol.
        diffusivity_scale, conductivity_scale: Factors on the curves, for gradients and fits to reach.
        thermodynamic_factor: A curve of 1 + dln f/dln c; None for an ideal solution.
        thermodynamic_factor_slope: A curve of its change with temperature, in 1/K; or None.
        corrections: By a property's name, a factor on it that is a formula in concentration and temperature.
    """

    concentration: Concentration
    transference_number: Fraction
    diffusivity: Curve
    diffusivity_activation_energy: ActivationEnergy
    conductivity: Curve
    conductivity_activation_energy: ActivationEnergy
    diffusivity_scale: Annotated[Scalar, Quantity(factor=3.0)] = 1.0
    conductivity_scale: Annotated[Scalar, Quantity(factor=3.0)] = 1.0
    thermodynamic_factor: Curve | None = None
    thermodynamic_factor_slope: Curve | None = None
    corrections: dict[str, Correction] = eqx.field(default_factory=dict)


CORRECTABLE = ("diffusivity", "conductivity", "transference_number", "thermodynamic_factor")
"""The electrolyte's properties that a `Correction` can give any form in concentration and temperature."""


class Thermal(eqx.Module):
    """The thermal parameters of a core (the jelly roll) inside a can.

    Attributes:
        core_heat_capacity, can_heat_capacity: In J/K.
        core_to_can, can_to_ambient: Thermal conductances, in W/K.
    """

    core_heat_capacity: Annotated[Scalar, Quantity("J/K", factor=3.0)]
    can_heat_capacity: Annotated[Scalar, Quantity("J/K", factor=3.0)]
    core_to_can: Annotated[Scalar, Quantity("W/K")]
    can_to_ambient: Annotated[Scalar, Quantity("W/K")]


class Film(eqx.Module):
    """The film of SEI and plated lithium on the anode's particles.

    Attributes:
        thickness: At the start of a simulation, in m.
        resistivity: In Ω m.
    """

    thickness: Thickness
    resistivity: Annotated[Scalar, Quantity("Ω m")]


class Parameters(eqx.Module):
    """The parameters that a model is given: all of a `Cell` but the model."""

    anode: Electrode
    separator: Layer
    cathode: Electrode
    electrolyte: Electrolyte
    thermal: Thermal
    film: Film
    mechanisms: dict[str, Mechanism]
    limits: Limits
    area: Annotated[Scalar, Quantity("m²", factor=2.0)]
    lithium: Annotated[Scalar, Quantity("mol", factor=1.5)]
    nominal_capacity: Scalar
    empty_voltage: Scalar
    full_voltage: Scalar
    contact_resistance: Annotated[Scalar, Quantity("Ω")] = 0.0
    reference_temperature: Scalar = ROOM_TEMPERATURE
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
