"""Silicon that shrinks away from its neighbours when it is nearly empty."""

from typing import Annotated, ClassVar

import equinox as eqx
import jax.numpy as jnp

from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism, loss_of
from spmet_jax.physics.quantity import Exponent, Quantity

_LEAST_PACE = 1e-3  # 1/h


class Isolation(Mechanism):
    """Loss of an anode's material when it is nearly empty.

    −(dε/dt)/ε = k abs(ẋ) rˢ exp(−b x), where x is its stoichiometry, and r the share of the whole anode's
    capacity that the current passes in an hour. `lgm50t` has it as "isolation".

    Attributes:
        rate: k, the share lost for each unit of stoichiometry passed when empty.
        steepness: b, in the exponential.
        lithium_per_capacity: The break bares fresh surface, so each coulomb of capacity that is lost takes
            this much lithium in all.
        material: The name of one in a blend. By default, all of the anode.
        rate_exponent: s, the power of the current.
    """

    rate: Annotated[Scalar, Quantity()]
    steepness: Annotated[Scalar, Quantity(span=(0.0, 40.0))]
    lithium_per_capacity: Annotated[Scalar, Quantity(span=(0.0, 2.0))] = 1.0
    material: str = eqx.field(static=True, default="")
    rate_exponent: Exponent = 0.0

    prices_material: ClassVar[bool] = True

    def rates(self, conditions: Conditions, state: None) -> Damage:
        own = conditions.material("anode", self.material)
        pace = 3600 * conditions.material("anode").strain_rate + _LEAST_PACE
        exponent = self.rate_exponent * jnp.log(pace) - self.steepness * jnp.maximum(own.stoichiometry, 0.0)
        loss = self.rate * own.strain_rate * jnp.exp(exponent)
        beyond_its_own = (self.lithium_per_capacity - own.stoichiometry) * own.capacity
        return Damage(**loss_of("anode", self.material, loss), lithium=loss * beyond_its_own)
