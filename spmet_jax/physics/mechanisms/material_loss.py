"""Loss of the anode's active material, with time and with use."""

from typing import Annotated

import jax.numpy as jnp

from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism
from spmet_jax.physics.quantity import ActivationEnergy, Quantity


class AnodeMaterialLoss(Mechanism):
    """Loss of the anode's active material with time, lithiation and throughput.

    −(dε/dt)/ε = k₀ + (k₁ x + k₂ abs(I)) · Arrhenius, where x is the anode's mean stoichiometry. The form is
    empirical: stored LG M50 cells lose anode at one rate when empty, at 0 °C as at 45 °C, and faster when
    full and warm. `lgm50-storage` has it as "anode_loss".

    Attributes:
        idle_rate: k₀, in 1/s.
        lithiated_rate: k₁, in 1/s.
        per_charge: k₂, in 1/C.
        activation_energy: In J/mol.
        trapped_share: Of the lithium in the lost material. The rest gets out first.
    """

    idle_rate: Annotated[Scalar, Quantity("1/s")] = 0.0
    lithiated_rate: Annotated[Scalar, Quantity("1/s")] = 0.0
    per_charge: Annotated[Scalar, Quantity("1/C")] = 0.0
    activation_energy: ActivationEnergy = 0.0
    trapped_share: Annotated[Scalar, Quantity(span=(0.0, 1.0), most=1.0)] = 1.0

    def rates(self, conditions: Conditions, state: None) -> Damage:
        driven = self.lithiated_rate * conditions.anode_stoichiometry
        driven += self.per_charge * jnp.abs(conditions.current)
        loss = self.idle_rate + driven * conditions.arrhenius(self.activation_energy)
        inside = loss * conditions.anode_capacity * conditions.anode_stoichiometry
        return Damage(anode_material=loss, lithium=(self.trapped_share - 1) * inside)
