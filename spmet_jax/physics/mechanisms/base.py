"""The interface of an ageing mechanism."""

import abc
from typing import Any

import equinox as eqx
import jax

from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT, Scalar, arrhenius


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
    """

    lithium: Scalar | None = None  # C, taken from the anode
    cathode_lithium: Scalar | None = None  # C, taken from the cathode
    film: Scalar | None = None  # m
    anode_material: Scalar | None = None  # share of the `Cell`'s; from a mechanism, share of what is left
    cathode_material: Scalar | None = None
    penalty: Scalar | None = None  # C that an objective counts beside the lithium; the cell is untouched
    state: Any = None  # the change of the mechanism's own state, any pytree of numbers


class Mechanism(eqx.Module):
    """One way in which a cell ages. Its fields are its parameters."""

    def initial_state(self) -> Any:
        """The mechanism's own state at the start of a simulation, if it has one."""
        return None

    @abc.abstractmethod
    def rates(self, conditions: Conditions, state: Any) -> Damage:
        """The damage per second, with the time derivative of `state` in its `state` field."""


def is_built_in(kind: type) -> bool:
    """Whether a class comes with the package, so that what its fields' names mean is known."""
    return kind.__module__.startswith("spmet_jax.")
