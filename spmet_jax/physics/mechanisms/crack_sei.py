"""SEI on the fresh surface that opens where a swollen particle cracks its film."""

from typing import Annotated

import equinox as eqx
import jax.numpy as jnp

from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism
from spmet_jax.physics.quantity import Exponent, Quantity


class CrackSEI(Mechanism):
    """The lithium taken is k |I| σˢ exp(−b (1 − x)), where I is the material's current and σ its stress.

    It heals the cracks, so the film does not thicken.
    """

    rate: Annotated[Scalar, Quantity()]  # k, the share of the current when the material is full
    steepness: Annotated[Scalar, Quantity(span=(0.0, 30.0))]  # b
    stress_exponent: Exponent = 0.5  # s
    material: str = eqx.field(static=True, default="")  # of the anode

    def rates(self, conditions: Conditions, state: None) -> Damage:
        own = conditions.material("anode", self.material)
        room = jnp.maximum(1 - own.stoichiometry, 0.0)
        exponent = self.stress_exponent * own.log_stress - self.steepness * room
        return Damage(lithium=self.rate * jnp.abs(own.current) * jnp.exp(exponent))
