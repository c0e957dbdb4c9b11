"""An electrode of the SPMe at one instant: one plain particle, or a composite."""

from typing import Any, NamedTuple, TypeAlias

from spmet_jax.compiler import stored
from spmet_jax.physics import reaction, thermal
from spmet_jax.physics.composite import Composite, Particles, particles_at_rest
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.damage import filling
from spmet_jax.physics.mechanisms import Damage, MaterialConditions
from spmet_jax.physics.open_circuit import material_potential
from spmet_jax.physics.parameters import Parameters
from spmet_jax.physics.particle import Modes, Shells, particle
from spmet_jax.physics.state import SIDES, Inventory, MeshValues, State


class Plain(NamedTuple):
    cell: Parameters
    side: str
    inventory: Inventory
    current: Scalar  # A, into it
    temperature: Scalar  # K
    profile: MeshValues

    def surface(self) -> Scalar:
        return stored(self.inventory.stoichiometry + self._sphere.surface_excess(self.profile))

    def potential(self, surface: Scalar, log_salt_ratio: Scalar) -> Scalar:
        cell, material, density = self.cell, self._material, self.current / self.inventory.surface_area
        ocp = material_potential(cell, material, surface, self.temperature)
        return ocp - reaction.overpotential(
            cell, material, surface, log_salt_ratio, self.temperature, density
        )

    def materials(self) -> dict[str, MaterialConditions]:
        return {}

    def power_stored(self, stoichiometry: Scalar) -> Scalar:
        return thermal.power_stored(self.cell, self._material, self.current, stoichiometry, self.temperature)

    def rates(self, damage_rates: dict[str, Damage]) -> MeshValues:
        rate = filling(self.cell, self.side, self.inventory, self.current, damage_rates)
        return self._sphere.rates(self.profile, self.inventory.stoichiometry, rate)

    def mean_rates(self, rates: State, dt: Scalar) -> MeshValues:
        own = getattr(rates, self.side)
        return self._sphere.mean_rates(self.profile, self.inventory.stoichiometry, own, dt)

    @property
    def _material(self) -> Any:
        return getattr(self.cell, self.side)

    @property
    def _sphere(self) -> Modes | Shells:
        return particle(self.cell, self._material, self.temperature)


class Mixed(NamedTuple):
    side: str
    inventory: Inventory
    current: Scalar
    composite: Composite

    def surface(self) -> Scalar:
        return self.composite.surface

    def potential(self, surface: Scalar, log_salt_ratio: Scalar) -> Scalar:
        return self.composite.potential(self.current)

    def materials(self) -> dict[str, MaterialConditions]:
        return self.composite.conditions(self.current)

    def power_stored(self, stoichiometry: Scalar) -> Scalar:
        return self.composite.power_stored(self.current)

    def rates(self, damage_rates: dict[str, Damage]) -> Particles:
        return self.composite.rates(self.composite.inserted(self.side, self.current, damage_rates))

    def mean_rates(self, rates: State, dt: Scalar) -> Particles:
        return self.composite.mean_rates(self.composite.inserted(self.side, self.current, rates.damage), dt)


Electrode: TypeAlias = Plain | Mixed


def of(cell: Parameters, state: State, side: str, inventory: Inventory, log_salt_ratio: Scalar) -> Electrode:
    own, current = getattr(state, side), state.current if SIDES[side].sign > 0 else -state.current
    if getattr(cell, side).is_composite:
        return Mixed(
            side, inventory, current, Composite.of(cell, state, side, inventory, own, log_salt_ratio)
        )
    return Plain(cell, side, inventory, current, state.core_temperature, own)


def at_rest(cell: Parameters, state: State, side: str) -> Particles | MeshValues:
    if (material := getattr(cell, side)).is_composite:
        return particles_at_rest(cell, state, side)
    return (0.0,) * particle(cell, material, state.core_temperature).size
