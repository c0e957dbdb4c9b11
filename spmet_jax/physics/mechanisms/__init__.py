"""Ageing mechanisms. Each owns its parameters, its state and its flux."""

from spmet_jax.physics.mechanisms.base import Conditions, Damage, MaterialConditions, Mechanism
from spmet_jax.physics.mechanisms.crack_sei import CrackSEI
from spmet_jax.physics.mechanisms.fatigue import Fatigue
from spmet_jax.physics.mechanisms.isolation import Isolation
from spmet_jax.physics.mechanisms.material_loss import AnodeMaterialLoss
from spmet_jax.physics.mechanisms.plating import Plating
from spmet_jax.physics.mechanisms.pore_clogging import PoreClogging
from spmet_jax.physics.mechanisms.reversible_plating import ReversiblePlating
from spmet_jax.physics.mechanisms.sei import ReactionLimitedSEI
from spmet_jax.physics.mechanisms.solvent_sei import SolventDiffusionSEI

__all__ = [
    "AnodeMaterialLoss",
    "Conditions",
    "CrackSEI",
    "Damage",
    "Fatigue",
    "Isolation",
    "MaterialConditions",
    "Mechanism",
    "Plating",
    "PoreClogging",
    "ReactionLimitedSEI",
    "ReversiblePlating",
    "SolventDiffusionSEI",
]
