"""Active material that cracks off as it swells and shrinks."""

import dataclasses
from typing import Annotated, ClassVar

import equinox as eqx
import jax.numpy as jnp

from spmet_jax.physics.ageing import Ageing
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism, loss_of
from spmet_jax.physics.quantity import Exponent, Quantity

_LEAST_SWING = 1e-3


class Fatigue(Mechanism):
    """Loss of a material as it swells and shrinks.

    −(dε/dt)/ε = k abs(ẋ) σˢ swingᵖ exp(−m/m₀), where m is what this law has taken so far. σ is the particle's
    diffusion stress, which grows with current and with cold. The swing makes one deep cycle worse than many
    shallow ones, as in Coffin and Manson's law. The weakest particles go first. `lgm50t` has it as
    "anode_fatigue", "blend_fatigue" and "cathode_fatigue".

    Attributes:
        rate: k, the share lost for each unit of stoichiometry passed.
        shakedown: m₀, a share of the material.
        stress_exponent: s, the power of the stress.
        swing_exponent: p, the power of the swing.
        run_in: m/m₀ at the start. `age` sets it.
        electrode: "anode" or "cathode".
        material: The name of one in a blend. By default, all of the electrode.
    """

    rate: Annotated[Scalar, Quantity()]
    shakedown: Annotated[Scalar, Quantity(factor=10.0)]
    stress_exponent: Exponent = 0.0
    swing_exponent: Exponent = 0.0
    run_in: Annotated[Scalar, Quantity(span=(0.0, 5.0))] = 0.0
    electrode: str = eqx.field(static=True, default="anode")
    material: str = eqx.field(static=True, default="")

    reads_swing: ClassVar[bool] = True
    prices_material: ClassVar[bool] = True

    def aged(self, ageing: Ageing) -> "Fatigue":
        return (
            self if ageing.run_in is None else dataclasses.replace(self, run_in=self.run_in + ageing.run_in)
        )

    def initial_state(self) -> Scalar:
        return 0.0

    def rates(self, conditions: Conditions, state: Scalar) -> Damage:
        own = conditions.material(self.electrode, self.material)
        exponent = self.stress_exponent * own.log_stress - self.run_in - state / self.shakedown
        exponent += self.swing_exponent * jnp.log(conditions.swing + _LEAST_SWING)
        loss = self.rate * own.strain_rate * jnp.exp(exponent)
        return Damage(**loss_of(self.electrode, self.material, loss), state=loss)
