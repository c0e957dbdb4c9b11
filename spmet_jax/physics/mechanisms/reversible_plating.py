"""Lithium that plates, strips again, and in part goes dead."""

from typing import Annotated, ClassVar

import jax.numpy as jnp

from spmet_jax.physics.constants import FARADAY, Scalar, at_least, between
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism
from spmet_jax.physics.quantity import ActivationEnergy, Fraction, Quantity

_REFERENCE_CONCENTRATION = 1000.0  # mol/m³
_REFERENCE_FILM = 5.0  # nm
_MOST_DRIVE = 16.0  # about 0.4 V, at which all has stripped in seconds


class ReversiblePlating(Mechanism):
    """Plating with stripping and dead lithium, after O'Kane et al. 2022, whose values are the defaults.

    I = A i₀ (c_e/c_ref) exp(−α F φ/RT) − k q exp((1 − α) F φ/RT), where its state q is the lithium that can
    still strip. So plating sets in smoothly, from some tens of millivolts above 0 V. Each second,
    γ q (5 nm/δ) goes dead, where δ is the film's thickness, and so does the share s of any net plating. With
    s = 0, this is PyBaMM's "partially reversible" law. The lithium lost counts q too.

    Attributes:
        exchange_current: i₀ at c_ref = 1000 mol/m³, in A/m². It is F c_ref times PyBaMM's rate constant.
        stripping_rate: k, in 1/s. It is that constant times the anode's surface for each unit of volume.
        decay_rate: γ, in 1/s.
        dead_share: s.
        cathodic_transfer: α.
        activation_energy: Of plating and stripping, in J/mol.
        molar_volume: Of dead lithium, which joins the film, in m³/mol.
    """

    exchange_current: Annotated[Scalar, Quantity("A/m²")] = 0.0965
    stripping_rate: Annotated[Scalar, Quantity("1/s")] = 3.84e-4
    decay_rate: Annotated[Scalar, Quantity("1/s")] = 1e-6
    dead_share: Annotated[Scalar, Quantity(span=(0.0, 1.0), most=1.0)] = 0.0
    cathodic_transfer: Fraction = 0.65
    activation_energy: ActivationEnergy = 0.0
    molar_volume: Annotated[Scalar, Quantity("m³/mol")] = 1.3e-5

    is_reversible: ClassVar[bool] = True

    def initial_state(self) -> Scalar:
        return 0.0

    def rates(self, conditions: Conditions, state: Scalar) -> Damage:
        drive = between(conditions.anode_potential / conditions.thermal_voltage, -30.0, _MOST_DRIVE)
        salt = conditions.electrolyte_concentration / _REFERENCE_CONCENTRATION
        plating = (
            conditions.anode_area * self.exchange_current * salt * jnp.exp(-self.cathodic_transfer * drive)
        )
        stripping = self.stripping_rate * state * jnp.exp((1 - self.cathodic_transfer) * drive)
        net = (plating - stripping) * conditions.arrhenius(self.activation_energy)
        shielding = at_least(1e9 * conditions.film_thickness, 0.1) / _REFERENCE_FILM
        dead = self.decay_rate * state / shielding + self.dead_share * at_least(net, 0.0)
        film = self.molar_volume / FARADAY * dead / conditions.anode_area
        return Damage(lithium=net, film=film, state=net - dead)
