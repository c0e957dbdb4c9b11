"""An electrode's nodes: their state, and the network that they form at one instant."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.compiler import stored
from spmet_jax.physics import electrolyte, reaction
from spmet_jax.physics.composite import Composite
from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT, Scalar, arrhenius
from spmet_jax.physics.dfn import salt
from spmet_jax.physics.dfn.distribution import Ladder
from spmet_jax.physics.dfn.element import Element, element
from spmet_jax.physics.dfn.particles import particles
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.open_circuit import material_potential
from spmet_jax.physics.parameters import Electrode, Parameters
from spmet_jax.physics.state import Inventory


class Nodes(NamedTuple):
    """The state of an electrode, by node. Amounts are those of a whole electrode in the node's condition."""

    charge: jax.Array  # C inserted, above the electrode's mean
    particles: Any  # departure from the mean stoichiometry, by mode or shell and by node; or a composite's
    damage: dict[str, Damage]  # above the mean; the anode's only
    last_overpotential: jax.Array  # this and the next only start the search for the currents
    last_current: Scalar

    @property
    def mesh(self) -> Element:
        return element(len(self.charge))


class Porous(NamedTuple):
    """An electrode at one instant."""

    material: Electrode
    nodes: Nodes
    inventory: Inventory  # by node
    salt: jax.Array
    temperature: Scalar  # K
    film_resistance: Scalar  # Ω m²
    composite: Composite | None  # by node, where the electrode is one

    def surface(self, cell: Parameters) -> jax.Array:
        """The particles' surface stoichiometries."""
        if self.composite is not None:
            return stored(self.composite.surface)
        excess = particles(cell, self.material, self.temperature).surface_excess(self.nodes.particles)
        return stored(self.inventory.stoichiometry + excess)

    def ocp(self, cell: Parameters, surface: Scalar) -> Scalar:
        """The open-circuit potential at `surface`. A composite uses its own surfaces instead."""
        if self.composite is not None:
            return self.composite.as_one()[0]
        return material_potential(cell, self.material, surface, self.temperature)

    def network(self, cell: Parameters, current: Scalar, surface: jax.Array, ocp: jax.Array) -> Ladder:
        """The electrode as a `Ladder`, without side reactions or the implicit `Yielding` terms."""
        material, temperature, mesh = self.material, self.temperature, self.nodes.mesh
        ratio = salt.ratio(self.salt)
        between = stored(salt.transport_concentration(cell, mesh.between(self.salt)))
        length = material.thickness / cell.area
        solid = length / material.conductivity
        liquid = length / material.transport_efficiency * electrolyte.resistivity(cell, between, temperature)
        nu = electrolyte.diffusion_potential(cell, between, temperature)
        return Ladder(
            current=current,
            level=ocp[-1],
            ocp=ocp - ocp[-1],
            surface=surface,
            exchange=self._exchange(cell, ratio),
            kinetic_voltage=2 * GAS_CONSTANT / FARADAY * temperature,
            film=jnp.asarray(self.film_resistance / self.inventory.surface_area),
            solid=solid,
            conductance=jnp.asarray(1 / (solid + liquid)),
            diffusion_slope=nu * mesh.slope(stored(jnp.log(ratio))),
            side_current=None,
            yielding=None,
        )

    def _exchange(self, cell: Parameters, ratio: jax.Array) -> jax.Array:
        material, surface = self.material, reaction.within_range(self.surface(cell))
        if self.composite is not None:
            exchange = self.composite._replace(log_salt_ratio=jnp.log(ratio)).as_one()[1]
            return exchange / jnp.sqrt(surface * (1 - surface))
        warmth = arrhenius(material.reaction_activation_energy, self.temperature, cell.reference_temperature)
        rate = 2 * material.reaction_rate * material.max_concentration * cell.electrolyte.concentration**0.5
        if material.reaction_shape is not None:
            rate = rate * material.reaction_shape(surface)
        order = material.reaction_salt_order
        salt_factor = jnp.sqrt(ratio) if order is None else jnp.exp(order * jnp.log(ratio))
        return rate * warmth * self.inventory.surface_area * salt_factor

    def guess(self, network: Ladder) -> jax.Array:
        """Guess the overpotentials from the last ones.

        They are scaled down if the current has fallen, and raised evenly if it has grown.
        """
        current, last = network.current, self.nodes.last_current
        kept = jnp.clip((current * last + 1e-12) / (last**2 + 1e-12), 0.0, 1.0)
        exchange = self.nodes.mesh.mean(network.exchange_at_surface)
        growth = jnp.exp(self.nodes.last_overpotential)
        return reaction.asinh(kept * (growth - 1 / growth) / 2 + stored((current - kept * last) / exchange))
