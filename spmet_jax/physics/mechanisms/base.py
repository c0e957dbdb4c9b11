"""The interface of an ageing mechanism."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.errors import InputError
from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT, Scalar, arrhenius


class MaterialConditions(NamedTuple):
    """One active material at one instant."""

    stoichiometry: Scalar  # mean over the particle
    surface_stoichiometry: Scalar
    current: Scalar  # A, positive when lithium enters
    capacity: Scalar  # C, of what is left
    area: Scalar  # m²

    @property
    def strain_rate(self) -> Scalar:
        """|dx/dt|, in 1/s."""
        return jnp.abs(self.current) / self.capacity

    @property
    def log_stress(self) -> Scalar:
        """ln σ. Diffusion stress goes as the surface's lead over the mean; σ is 1 where that is 0.01."""
        return jnp.log(((self.surface_stoichiometry - self.stoichiometry) / 0.01) ** 2 + 1e-6) / 2


class Conditions(eqx.Module):
    """What a mechanism sees of the cell at one instant."""

    current: Scalar  # A, positive on charge
    temperature: Scalar  # K, of the core
    reference_temperature: Scalar  # K
    anode_potential: Scalar  # V against lithium, under the film, averaged over the electrode
    face_potential: Scalar  # V, the same at the separator face
    anode_area: Scalar  # m², the surface of all anode particles
    anode_capacity: Scalar  # C, of the active material that is left
    anode_stoichiometry: Scalar  # mean over the particle
    anode_surface_stoichiometry: Scalar
    cathode_potential: Scalar  # V against lithium; this and the next four as for the anode
    cathode_area: Scalar
    cathode_capacity: Scalar
    cathode_stoichiometry: Scalar
    cathode_surface_stoichiometry: Scalar
    electrolyte_concentration: Scalar  # mol/m³, mean over the anode
    film_thickness: Scalar  # m
    # By name, of an electrode with a blend or hysteresis. `material` serves for any.
    anode_materials: dict[str, MaterialConditions] = eqx.field(default_factory=dict)
    cathode_materials: dict[str, MaterialConditions] = eqx.field(default_factory=dict)
    swing: Scalar = 0.0  # share of the nominal capacity passed since the current reversed; see `reads_swing`

    def material(self, electrode: str, name: str = "") -> MaterialConditions:
        """One material of the "anode" or the "cathode" or, with no name, all of it."""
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
        """RT/F, in V."""
        return GAS_CONSTANT / FARADAY * self.temperature

    def arrhenius(self, activation_energy: Scalar) -> jax.Array:
        """The factor by which a rate exceeds its value at the reference temperature."""
        return arrhenius(activation_energy, self.temperature, self.reference_temperature)


class Damage(eqx.Module):
    """What a mechanism has done to the cell or, as a rate, does each second. None is no effect.

    Lithium inside material that is lost is added to `lithium` and `cathode_lithium` for the mechanism.
    In a blend, a loss of material is one number for both materials, or a dict by their names.
    """

    lithium: Scalar | None = None  # C, taken from the anode
    cathode_lithium: Scalar | None = None  # C, taken from the cathode
    film: Scalar | None = None  # m
    anode_material: Any = None  # share of the `Cell`'s; from a mechanism, share of what is left
    cathode_material: Any = None
    penalty: Scalar | None = None  # C that an objective counts beside the lithium; the cell is untouched
    state: Any = None  # the change of the mechanism's own state, any pytree of numbers


class Mechanism(eqx.Module):
    """One way in which a cell ages. Its fields are its parameters."""

    reads_swing: ClassVar[bool] = False
    """Whether it needs `Conditions.swing`, which is otherwise not tracked."""

    prices_material: ClassVar[bool] = False
    """Whether a cell with it counts the capacity that lost material costs as `penalty`, as a blend does."""

    def initial_state(self) -> Any:
        """The mechanism's own state at the start of a simulation, if it has one."""
        return None

    @abc.abstractmethod
    def rates(self, conditions: Conditions, state: Any) -> Damage:
        """The damage per second, with the time derivative of `state` in its `state` field."""


def loss_of(electrode: str, material: str, share: Scalar) -> dict[str, Any]:
    """The field of a `Damage` for that share of one material or, with no name, of the whole electrode."""
    return {f"{electrode}_material": {material: share} if material else share}


def is_built_in(kind: type) -> bool:
    """Whether a class comes with the package, so that what its fields' names mean is known."""
    return kind.__module__.startswith("spmet_jax.")
