"""The truth about a simulated cell, for a critic. No actor sees it."""

import jax
import jax.numpy as jnp

from spmet_jax.control.task import Task
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import instant
from spmet_jax.physics.state import State


def privileged_features(
    task: Task, rated: Cell, cell: Cell, state: State, believed_soc: Scalar, resting_cost: Scalar
) -> jax.Array:
    """The true state of a cell, as features for a critic.

    Scaled to about ±1. `resting_cost` is for each second. Empty if the charger is handed the SOC.
    """
    if task.is_handed_soc:
        return jnp.zeros(0)
    now = instant(cell, state).conditions
    return jnp.hstack(
        [
            30 * (state.soc - believed_soc),
            10 * (1 - state.origin.capacity / rated.nominal_capacity) - 1,
            10 * (1 - cell.anode.active_fraction / rated.anode.active_fraction) - 1,
            5 * jnp.log(cell.anode.reaction_rate / rated.anode.reaction_rate) + 0.5,
            5 * jnp.log(cell.thermal.can_to_ambient / rated.thermal.can_to_ambient),
            jnp.log(now.film_thickness / 1e-7 + 0.01) / 1.5,
            jnp.tanh(20 * (now.face_potential - cell.limits.plating_margin)),
            (state.core_temperature - state.ambient_temperature) / 4,
            jnp.log(3600 * jnp.maximum(resting_cost, 0.0) + 0.1) - 1.5,
        ]
    )
