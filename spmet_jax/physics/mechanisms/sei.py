"""SEI growth limited by both the reaction and the diffusion of ethylene carbonate."""

import dataclasses
from typing import Annotated

import jax
import jax.numpy as jnp

from spmet_jax.physics.ageing import Ageing
from spmet_jax.physics.constants import FARADAY, Scalar, between
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism
from spmet_jax.physics.quantity import ActivationEnergy, Concentration, Fraction, Quantity


class ReactionLimitedSEI(Mechanism):
    """SEI growth limited by the reaction and by diffusion of ethylene carbonate.

    J = c_EC / (δ/D_EC + exp(α F (φ − U_SEI)/RT) / k), and dδ/dt = V J / z. It is after Yang et al. 2019, as
    Kim, Baek and Han simplify it. Every built-in cell has it as "sei".

    Attributes:
        rate_constant: k, in m/s.
        solvent_diffusivity: D_EC, in m²/s.
        activation_energy: Of both, in J/mol.
        solvent_concentration: c_EC, in mol/m³.
        equilibrium_potential: U_SEI, in V.
        transfer_coefficient: α.
        molar_volume: V, in m³/mol.
        lithium_per_molecule: z, the lithium atoms in a molecule of SEI.
    """

    rate_constant: Annotated[Scalar, Quantity("m/s")]
    solvent_diffusivity: Annotated[Scalar, Quantity("m²/s")]
    activation_energy: ActivationEnergy
    solvent_concentration: Concentration
    equilibrium_potential: Annotated[Scalar, Quantity("V")]
    transfer_coefficient: Fraction
    molar_volume: Annotated[Scalar, Quantity("m³/mol")]
    lithium_per_molecule: Scalar

    def aged(self, ageing: Ageing) -> "ReactionLimitedSEI":
        return dataclasses.replace(
            self,
            rate_constant=self.rate_constant * ageing.sei_rate,
            solvent_diffusivity=self.solvent_diffusivity * ageing.sei_diffusivity,
        )

    def rates(self, conditions: Conditions, state: None) -> Damage:
        overpotential = conditions.anode_potential - self.equilibrium_potential
        exponent = self.transfer_coefficient * overpotential / conditions.thermal_voltage
        tafel = jnp.exp(-between(exponent, -30.0, 30.0))
        # Derivatives square a divisor, and the square of D_EC underflows float32: hence the root.
        diffusion_limit = self.rate_constant * jax.lax.rsqrt(self.solvent_diffusivity) ** 2
        speed = self.rate_constant * (tafel / (1 + diffusion_limit * conditions.film_thickness * tafel))
        flux = self.solvent_concentration * speed * conditions.arrhenius(self.activation_energy)
        return Damage(
            lithium=FARADAY * conditions.anode_area * flux,
            film=self.molar_volume / self.lithium_per_molecule * flux,
        )
