"""The parts from which a model of your own is built."""

from spmet_jax.physics.damage import resting_conditions
from spmet_jax.physics.model import Instant, Model, Reserves, whole_cell_rates
from spmet_jax.physics.particle import mean_of_decay
from spmet_jax.physics.state import inventories
from spmet_jax.physics.thermal import heat_at

__all__ = [
    "Instant",
    "Model",
    "Reserves",
    "heat_at",
    "inventories",
    "mean_of_decay",
    "resting_conditions",
    "whole_cell_rates",
]
