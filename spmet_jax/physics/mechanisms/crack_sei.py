"""SEI on the fresh surface that opens where a swollen particle cracks its film."""

from typing import Annotated

import equinox as eqx
import jax.numpy as jnp

from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism
from spmet_jax.physics.quantity import Exponent, Quantity, Width


class CrackSEI(Mechanism):
    """The lithium taken is k |I| σˢ exp(−(1 − x)/w), where I is the material's current and σ its stress.

    It heals the cracks, so the film does not thicken.
    """

    rate: Annotated[Scalar, Quantity()]  # k, the share of the current when the material is full
    width: Width  # w
    stress_exponent: Exponent = 0.5  # s
    material: str = eqx.field(static=True, default="")  # of the anode

    def rates(self, conditions: Conditions, state: None) -> Damage:
        own = conditions.material("anode", self.material)
        exponent = (
            self.stress_exponent * own.log_stress + jnp.minimum(own.stoichiometry - 1, 0.0) / self.width
        )
        return Damage(lithium=self.rate * jnp.abs(own.current) * jnp.exp(exponent))
