"""The interface of an ageing mechanism."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.errors import InputError
from spmet_jax.physics.ageing import Ageing
from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT, Scalar, arrhenius


class MaterialConditions(NamedTuple):
    """The conditions of one active material at one instant.

    Attributes:
        stoichiometry: The mean over the particle.
        surface_stoichiometry: At its surface.
        current: In A, positive when lithium enters.
        capacity: Of what is left, in C.
        area: The surface of its particles, in m².
    """

    stoichiometry: Scalar
    surface_stoichiometry: Scalar
    current: Scalar
    capacity: Scalar
    area: Scalar

    @property
    def strain_rate(self) -> Scalar:
        """How fast the stoichiometry changes, either way, in 1/s."""
        return jnp.abs(self.current) / self.capacity

    @property
    def log_stress(self) -> Scalar:
        """ln σ, where the diffusion stress σ goes as the surface's lead over the mean, and is 1 at 0.01."""
        return jnp.log(((self.surface_stoichiometry - self.stoichiometry) / 0.01) ** 2 + 1e-6) / 2


class Conditions(eqx.Module):
    """What a mechanism sees of the cell at one instant.

    Attributes:
        current: In A, positive on charge.
        temperature: Of the core, in K.
        reference_temperature: The cell's, in K.
        anode_potential, cathode_potential: Under the film and averaged over the electrode, in V against
            lithium.
        face_potential: The anode's at the separator, in V against lithium.
        anode_area, cathode_area: The surface of all particles that are left, in m².
        anode_capacity, cathode_capacity: Of the active material that is left, in C.
        anode_stoichiometry, cathode_stoichiometry: The mean over the particle.
        anode_surface_stoichiometry, cathode_surface_stoichiometry: At its surface.
        electrolyte_concentration: The mean over the anode, in mol/m³.
        film_thickness: In m.
        anode_materials, cathode_materials: By name, those of an electrode with a blend or hysteresis.
            `material` serves for any electrode.
        swing: The share of the nominal capacity passed since the current reversed. It is tracked only if a
            mechanism sets `Mechanism.reads_swing`.
        film_growth: By the other mechanisms, in m/s. It is given only to one that sets
            `Mechanism.reads_film_growth`.
    """

    current: Scalar
    temperature: Scalar
    reference_temperature: Scalar
    anode_potential: Scalar
    face_potential: Scalar
    anode_area: Scalar
    anode_capacity: Scalar
    anode_stoichiometry: Scalar
    anode_surface_stoichiometry: Scalar
    cathode_potential: Scalar
    cathode_area: Scalar
    cathode_capacity: Scalar
    cathode_stoichiometry: Scalar
    cathode_surface_stoichiometry: Scalar
    electrolyte_concentration: Scalar
    film_thickness: Scalar
    anode_materials: dict[str, MaterialConditions] = eqx.field(default_factory=dict)
    cathode_materials: dict[str, MaterialConditions] = eqx.field(default_factory=dict)
    swing: Scalar = 0.0
    film_growth: Scalar = 0.0

    def material(self, electrode: str, name: str = "") -> MaterialConditions:
        """The `MaterialConditions` of one material of the "anode" or "cathode" or, with no name, of all."""
        if electrode not in ("anode", "cathode"):
            raise InputError(f"There is no electrode {electrode!r}. Choose anode or cathode.")
        if not name:
            parts = ("stoichiometry", "surface_stoichiometry", "capacity", "area")
            mean, surface, capacity, area = (getattr(self, f"{electrode}_{part}") for part in parts)
            current = self.current if electrode == "anode" else -self.current
            return MaterialConditions(mean, surface, current, capacity, area)
        if name not in (materials := getattr(self, f"{electrode}_materials")):
            known = f"It has {' and '.join(map(repr, materials))}" if len(materials) > 1 else "It is no blend"
            raise InputError(f"The {electrode} has no material {name!r}. {known}.")
        return materials[name]

    @property
    def thermal_voltage(self) -> Scalar:
        """The thermal voltage RT/F, in V."""
        return GAS_CONSTANT / FARADAY * self.temperature

    def arrhenius(self, activation_energy: Scalar) -> jax.Array:
        """A rate over its value at the reference temperature, for an activation energy in J/mol."""
        return arrhenius(activation_energy, self.temperature, self.reference_temperature)


class Damage(eqx.Module):
    """What a mechanism has done to the cell or, from `Mechanism.rates`, does each second. None is no effect.

    Attributes:
        lithium, cathode_lithium: What leaves the anode or the cathode, in C; as a rate, negative while it
            returns. The lithium inside lost material is added to these for the mechanism.
        film: The growth of the film, which adds resistance and slows the SEI, in m.
        anode_material, cathode_material: The active material lost: as a rate, a share of what is left; as a
            total, a share of the `Cell`'s. In a blend it is one number for both materials, or a dict by their
            names, such as ``{"silicon": share}``.
        penalty: What plans and training count as if it were lost lithium, in C. Nothing happens to the cell.
            It puts a price on a harm such as resistance or swelling.
        state: The change of the mechanism's own state, in the form of `Mechanism.initial_state`.
        pores: The volume of the anode's pores that is filled, in m³. Transport follows the porosity by the
            anode's own Bruggeman exponent, and the salt is concentrated in what is left.
    """

    lithium: Scalar | None = None
    cathode_lithium: Scalar | None = None
    film: Scalar | None = None
    anode_material: Any = None
    cathode_material: Any = None
    penalty: Scalar | None = None
    state: Any = None
    pores: Scalar | None = None


class Mechanism(eqx.Module):
    """One way in which a cell ages. Subclass it, with its parameters as fields, and define `rates`.

    Nothing is registered: put an instance among a cell's `mechanisms`. Its fields are then leaves of the
    cell, for gradients and fits to reach. One that is not a number needs ``equinox.field(static=True)``.

    Ageing is integrated explicitly, so a mechanism's own state must change slowly beside a step of 5 s. One
    that relaxes within days slows storage and life studies, and storage refuses one that relaxes within
    minutes: write its steady value instead, or set `is_reversible`.

    Example:
        >>> from dataclasses import replace
        >>> class Leak(sj.Mechanism):
        ...     amperes: float = 1e-5
        ...
        ...     def rates(self, conditions, state):
        ...         return sj.Damage(lithium=self.amperes * conditions.arrhenius(50e3))
        >>> leaky = replace(cell, mechanisms=cell.mechanisms | {"leak": Leak()})
    """

    reads_swing: ClassVar[bool] = False
    """Whether it needs `Conditions.swing`, which is otherwise not tracked."""

    prices_material: ClassVar[bool] = False
    """Whether a cell with it counts the capacity that lost material costs as `penalty`, as a blend does."""

    reads_film_growth: ClassVar[bool] = False
    """Whether it needs `Conditions.film_growth`, and so runs after the others."""

    is_reversible: ClassVar[bool] = False
    """Whether its state is the part of its lithium that can return, in C. That may relax at any speed: steps
    follow it exponentially, and storage, cycling tables and life count only the rest."""

    def aged(self, ageing: Ageing) -> "Mechanism":
        """The mechanism as it is in a cell with that `Ageing`, for `age` and `--health`. By default, itself.

        One that slows or hastens with age returns a copy with other fields, such as the start of its state.
        """
        return self

    def initial_state(self) -> Any:
        """The mechanism's own state at the start of a simulation, as any pytree of numbers; or None."""
        return None

    @abc.abstractmethod
    def rates(self, conditions: Conditions, state: Any) -> Damage:
        """The `Damage` each second under those `Conditions`, with the time derivative of `state` in it.

        Write it in `jax.numpy`, for one cell, with `jnp.where` in place of `if`. Derivatives square a
        divisor, and float32 underflows below 10⁻³⁸, so scale a tiny one first. In the DFN it runs at each
        node of the anode, as if the whole anode were like that node, and sees the cathode's average.
        """


def loss_of(electrode: str, material: str, share: Scalar) -> dict[str, Any]:
    """The field of a `Damage` for that share of one material or, with no name, of the whole electrode."""
    return {f"{electrode}_material": {material: share} if material else share}


def is_built_in(kind: type) -> bool:
    """Whether a class comes with the package, so that what its fields' names mean is known."""
    return kind.__module__.startswith("spmet_jax.")
