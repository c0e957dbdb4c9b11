"""The particles at one place in an electrode that has two materials, or hysteresis, or both.

The materials share a potential φ, so each takes u = A sinh((U − φ) F/2RT) of the current. A sum of such terms
has the same form again: seen from outside, they are one material, with a mixed U and A.

Hysteresis is one state h for each material: dh/dt = −γ/2 (ẋ + |ẋ| h), after Axén et al. 2022.

Everything here is elementwise, so it serves the SPMe's one place and the DFN's nodes alike.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.compiler import stored
from spmet_jax.physics import reaction
from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT, Scalar
from spmet_jax.physics.mechanisms import Damage, MaterialConditions
from spmet_jax.physics.open_circuit import blended_potential, entropic_change, evened_out, material_potential
from spmet_jax.physics.parameters import Electrode, Parameters
from spmet_jax.physics.particle import Modes, Shells, mean_of_decay, particle
from spmet_jax.physics.roots import newton
from spmet_jax.physics.state import SIDES, Inventory, MeshValues, State, by_material, material_losses, total

_MOST_EXPONENT = 30.0
_MOST_CIRCULATION = 2 / 3600  # 1/s, by which a step may move the materials' exchange, over the capacity


class Particles(NamedTuple):
    """The particles' state.

    The first material holds whatever lithium of the electrode's the second does not.
    """

    profiles: tuple[MeshValues, ...]  # by material: departure from its mean stoichiometry, by mode or shell
    branches: tuple[Scalar | None, ...]  # by material: h
    second: Scalar | None  # the second material's mean stoichiometry


def particles_at_rest(cell: Parameters, state: State, side: str) -> Particles:
    electrode, temperature = getattr(cell, side), state.core_temperature
    history = 0.0 if state.origin.history is None else state.origin.history
    branch, start = -SIDES[side].sign * history, getattr(state.origin, f"{side}_stoichiometry")
    return Particles(
        tuple((0.0,) * particle(cell, each, temperature).size for each in electrode.materials),
        tuple(None if each.hysteresis is None else branch for each in electrode.materials),
        None if electrode.blend is None else evened_out(cell, electrode, start, temperature, branch)[1],
    )


class Composite(NamedTuple):
    """A composite's particles at one instant. Currents flow into them, and are those of a whole electrode."""

    cell: Parameters
    electrode: Electrode
    particles: Particles
    inventories: tuple[Inventory, ...]  # by material
    temperature: Scalar  # K
    log_salt_ratio: Scalar

    @staticmethod
    def of(
        cell: Parameters, state: State, side: str, whole: Inventory, particles: Particles, log_salt: Scalar
    ) -> "Composite":
        parts = by_material(cell, state.damage, side, whole, particles.second)
        return Composite(cell, getattr(cell, side), particles, parts, state.core_temperature, log_salt)

    @property
    def surfaces(self) -> tuple[Scalar, ...]:
        parts = zip(self.inventories, self._spheres, self.particles.profiles, strict=True)
        return tuple(stored(own.stoichiometry + sphere.surface_excess(rest)) for own, sphere, rest in parts)

    @property
    def surface(self) -> Scalar:
        """The materials' mean surface stoichiometry. The electrode is empty or full only when both are."""
        capacities = [each.capacity for each in self.inventories]
        return sum(x * each for x, each in zip(self.surfaces, capacities, strict=True)) / sum(capacities)

    def as_one(self) -> tuple[Scalar, Scalar]:
        """The OCP U in V and the amplitude A in amperes of one reaction equivalent to all the materials'."""
        (ocp, exchange), *others = self._reactions()
        if not others:
            return ocp, exchange
        growth = self._growth(others[0][0] - ocp)
        more, less = exchange + others[0][1] * growth, exchange + others[0][1] / growth
        return stored(ocp + self._kinetic_voltage / 2 * jnp.log(more / less)), stored(jnp.sqrt(more * less))

    def potential(self, current: Scalar) -> Scalar:
        ocp, exchange = self.as_one()
        return stored(ocp - self._kinetic_voltage * reaction.asinh(current / exchange))

    def currents(self, current: Scalar) -> tuple[Scalar, ...]:
        """Each material's part of `current`."""
        if self.electrode.blend is None:
            return (current,)
        ocp, exchange = self._reactions()[1]
        growth = self._growth(ocp - self.potential(current))
        second = stored(exchange * (growth - 1 / growth) / 2)
        return current - second, second

    def conditions(self, current: Scalar) -> dict[str, MaterialConditions]:
        parts = zip(
            self.electrode.materials, self.inventories, self.surfaces, self.currents(current), strict=True
        )
        return {
            material.name: MaterialConditions(
                own.stoichiometry, reaction.within_range(x), taken, own.capacity, own.surface_area
            )
            for material, own, x, taken in parts
        }

    def power_stored(self, current: Scalar) -> Scalar:
        """The power stored in the materials.

        −Σ u (U − T ∂U/∂T), in W. U lies between the branches, so what hysteresis costs is heat.
        """
        cell, power = self.cell, jnp.zeros(())
        held = (
            [each.stoichiometry for each in self.inventories] if cell.equations.bulk_heat else self.surfaces
        )
        for material, x, taken in zip(self.electrode.materials, held, self.currents(current), strict=True):
            x = reaction.within_range(x)
            ocp = material_potential(cell, material, x, self.temperature)
            power -= taken * (ocp - self.temperature * entropic_change(cell, material, x))
        return power

    def inserted(self, side: str, arriving: Scalar, damage_rates: dict[str, Damage]) -> Scalar:
        """The current across the particles' surfaces.

        Side reactions take a part, but not the lithium inside lost material.
        """
        lost = material_losses(self.electrode, damage_rates, SIDES[side].material)
        whole = self.electrode.capacity(self.cell.area)
        parts = zip(lost, self.electrode.shares, self.inventories, strict=True)
        trapped = sum(rate * share * whole * own.stoichiometry for rate, share, own in parts)
        return stored(arriving - total(damage_rates, SIDES[side].lithium) + trapped)

    def rates(self, current: Scalar) -> Particles:
        return self._rates(self.currents(current), None)

    def mean_rates(self, current: Scalar, dt: Scalar) -> Particles:
        """The particles' mean rates over a step.

        The current is divided as at the step's end, which is stable at any length.
        """
        return self._rates(self._currents_at_end(current, dt), dt)

    def resistance_added(self, current: Scalar, dt: Scalar) -> Scalar:
        """The resistance in Ω that the materials' changing surfaces add to their kinetics over `dt`."""
        without, within = jnp.zeros(()), jnp.zeros(())
        for index, (x, taken) in enumerate(zip(self.surfaces, self.currents(current), strict=True)):
            x, branch = reaction.within_range(x), self.particles.branches[index]
            slope = jax.jvp(lambda x, i=index, h=branch: self._ocp(i, x, h), (x,), (jnp.ones_like(x),))[1]
            yielding = jnp.maximum(-slope, 0.0) * self._response(index, dt)
            if (hysteresis := self.electrode.materials[index].hysteresis) is not None:
                reach = hysteresis.decay_under(taken) * dt / self.inventories[index].capacity
                yielding += jnp.abs(hysteresis.at(x)) * reach / (1 + reach * jnp.abs(taken)) ** 2
            kinetic = self._kinetic_voltage / jnp.hypot(self._exchange(index, x), taken)
            without, within = without + 1 / kinetic, within + 1 / (kinetic + yielding)
        return stored(1 / within - 1 / without)

    def _currents_at_end(self, current: Scalar, dt: Scalar) -> tuple[Scalar, ...]:
        if self.electrode.blend is None:
            return (current,)
        idle = [stored(self._idle_surface(index, dt)) for index in (0, 1)]
        response = [stored(self._response(index, dt)) for index in (0, 1)]

        def potential(index: int, taken: Scalar) -> Scalar:
            x, branch = reaction.within_range(idle[index] + response[index] * taken), None
            if (before := self.particles.branches[index]) is not None:
                branch = before + dt * self._branch_rate(index, taken, dt)
            overpotential = self._kinetic_voltage * reaction.asinh(taken / self._exchange(index, x))
            return self._ocp(index, x, branch) - overpotential

        # The bracket keeps both surfaces between empty and full.
        guess, slack = self.currents(current)[1], [each + 1e-20 for each in response]
        reach = jnp.abs(current) + jnp.abs(guess) + _MOST_CIRCULATION * self.cell.nominal_capacity
        low = jnp.maximum(jnp.maximum(-idle[1] / slack[1], current - (1 - idle[0]) / slack[0]), -reach)
        high = jnp.minimum(jnp.minimum((1 - idle[1]) / slack[1], current + idle[0] / slack[0]), reach)
        second = newton(lambda taken: potential(0, current - taken) - potential(1, taken), guess, low, high)
        return current - second, second

    def _rates(self, currents: tuple[Scalar, ...], dt: Scalar | None) -> Particles:
        fillings = [
            stored(taken / own.capacity) for taken, own in zip(currents, self.inventories, strict=True)
        ]
        profiles = []
        for sphere, profile, own, filling in zip(
            self._spheres, self.particles.profiles, self.inventories, fillings, strict=True
        ):
            rates = sphere.rates(profile, own.stoichiometry, filling)
            profiles.append(rates if dt is None else sphere.mean_rates(profile, own.stoichiometry, rates, dt))
        branches = tuple(
            None if self.particles.branches[index] is None else self._branch_rate(index, taken, dt)
            for index, taken in enumerate(currents)
        )
        return Particles(tuple(profiles), branches, None if self.electrode.blend is None else fillings[1])

    def _branch_rate(self, index: int, taken: Scalar, dt: Scalar | None) -> Scalar:
        hysteresis, branch = self.electrode.materials[index].hysteresis, self.particles.branches[index]
        assert hysteresis is not None
        assert branch is not None
        speed = hysteresis.decay_under(taken) / 2 * (taken / self.inventories[index].capacity)
        rate = -(speed + jnp.abs(speed) * branch)
        return rate if dt is None else rate * mean_of_decay(jnp.abs(speed) * dt)

    def _idle_surface(self, index: int, dt: Scalar) -> Scalar:
        """A material's surface stoichiometry after `dt` without a current."""
        sphere, profile = self._spheres[index], self.particles.profiles[index]
        mean = self.inventories[index].stoichiometry
        relaxing = sphere.mean_rates(profile, mean, sphere.rates(profile, mean, 0.0), dt)
        return self.surfaces[index] + dt * sphere.surface_excess(relaxing)

    def _response(self, index: int, dt: Scalar) -> Scalar:
        """The change in a material's surface stoichiometry over `dt`, for each ampere."""
        sphere, own = self._spheres[index], self.inventories[index]
        driven = sphere.mean_rates(self.particles.profiles[index], own.stoichiometry, sphere.unit_rates, dt)
        return dt * (1 + sphere.surface_excess(driven)) / own.capacity

    def _reactions(self) -> list[tuple[Scalar, Scalar]]:
        surfaces = map(reaction.within_range, self.surfaces)
        return [
            (stored(self._ocp(index, x, branch)), stored(self._exchange(index, x)))
            for index, (x, branch) in enumerate(zip(surfaces, self.particles.branches, strict=True))
        ]

    def _ocp(self, index: int, x: Scalar, branch: Scalar | None) -> Scalar:
        law = material_potential if self.electrode.blend is None else blended_potential
        return law(self.cell, self.electrode.materials[index], x, self.temperature, branch)

    def _exchange(self, index: int, x: Scalar) -> Scalar:
        material = self.electrode.materials[index]
        slowness = reaction.slowness(self.cell, material, x, self.log_salt_ratio, self.temperature)
        return self.inventories[index].surface_area / slowness

    def _growth(self, drive: Scalar) -> jax.Array:
        return jnp.exp(jnp.clip(drive / self._kinetic_voltage, -_MOST_EXPONENT, _MOST_EXPONENT))

    @property
    def _spheres(self) -> list[Modes | Shells]:
        return [particle(self.cell, material, self.temperature) for material in self.electrode.materials]

    @property
    def _kinetic_voltage(self) -> Scalar:
        return 2 * GAS_CONSTANT / FARADAY * self.temperature
