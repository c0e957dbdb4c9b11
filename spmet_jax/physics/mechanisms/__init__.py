"""Ageing mechanisms. Each owns its parameters, its state and its flux."""

from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism
from spmet_jax.physics.mechanisms.plating import Plating
from spmet_jax.physics.mechanisms.sei import ReactionLimitedSEI

__all__ = ["Conditions", "Damage", "Mechanism", "Plating", "ReactionLimitedSEI"]
