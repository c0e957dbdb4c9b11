"""Irreversible lithium plating."""

from typing import Annotated

import jax.numpy as jnp

from spmet_jax.physics.constants import FARADAY, Scalar, between
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism
from spmet_jax.physics.quantity import ActivationEnergy, Fraction, Quantity

_REFERENCE_CONCENTRATION = 1000.0  # mol/m³


class Plating(Mechanism):
    """Irreversible lithium plating, after Yang et al. 2019, as Kim, Baek and Han simplify it.

    F J = max(0, i₀ (c_e/c_ref)^α_a [exp(−α_c F φ/RT) − exp(α_a F φ/RT)]), and dδ/dt = V J. Every built-in
    cell has it as "plating".

    Attributes:
        exchange_current: i₀ at c_ref = 1000 mol/m³, in A/m².
        activation_energy: In J/mol.
        cathodic_transfer, anodic_transfer: α_c and α_a.
        molar_volume: V, in m³/mol.
    """

    exchange_current: Annotated[Scalar, Quantity("A/m²")]
    activation_energy: ActivationEnergy
    cathodic_transfer: Fraction
    anodic_transfer: Fraction
    molar_volume: Annotated[Scalar, Quantity("m³/mol")]

    def rates(self, conditions: Conditions, state: None) -> Damage:
        # The upper bound is the max(0, …); the lower keeps a cell far out of range finite.
        drive = between(conditions.anode_potential / conditions.thermal_voltage, -30.0, 0.0)
        log_salt = jnp.log(conditions.electrolyte_concentration / _REFERENCE_CONCENTRATION)
        forward = jnp.exp(self.anodic_transfer * log_salt - self.cathodic_transfer * drive)
        net_share = 1 - jnp.exp((self.anodic_transfer + self.cathodic_transfer) * drive)
        density = self.exchange_current * conditions.arrhenius(self.activation_energy) * forward * net_share
        return Damage(lithium=conditions.anode_area * density, film=self.molar_volume / FARADAY * density)
