"""SEI on the fresh surface that opens where a swollen particle cracks its film."""

from typing import Annotated

import equinox as eqx
import jax.numpy as jnp

from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism
from spmet_jax.physics.quantity import Exponent, Quantity


class CrackSEI(Mechanism):
    """SEI on fresh surface. It heals the cracks, so the film does not thicken.

    The lithium taken is k abs(I) σˢ exp(−b (1 − x)), where I is the material's current, σ its stress and x
    its stoichiometry. `lgm50t` has it as "crack_sei", and `a123` as "charge_cracks".

    Attributes:
        rate: k, the share of the current when the material is full.
        steepness: b, in the exponential.
        stress_exponent: s, the power of the stress.
        material: The name of one in a blended anode. By default, all of the anode.
        on_discharge: A factor on k while the material gives up lithium, and so shrinks inside its film.
    """

    rate: Annotated[Scalar, Quantity()]
    steepness: Annotated[Scalar, Quantity(span=(0.0, 30.0))]
    stress_exponent: Exponent = 0.5
    material: str = eqx.field(static=True, default="")
    on_discharge: Annotated[Scalar, Quantity(span=(0.0, 1.0), most=1.0)] = 1.0

    def rates(self, conditions: Conditions, state: None) -> Damage:
        own = conditions.material("anode", self.material)
        room = jnp.maximum(1 - own.stoichiometry, 0.0)
        exponent = self.stress_exponent * own.log_stress - self.steepness * room
        working = jnp.where(own.current > 0, own.current, -self.on_discharge * own.current)
        return Damage(lithium=self.rate * working * jnp.exp(exponent))
