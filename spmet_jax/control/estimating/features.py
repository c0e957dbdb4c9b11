"""What the network sees: the goal, and the estimator's summary of every reading so far."""

import jax
import jax.numpy as jnp

from spmet_jax.control.charger import Goal
from spmet_jax.control.estimating.model import one_c
from spmet_jax.control.estimating.view import View
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import ROOM_TEMPERATURE


def goal_features(cell: Cell, view: View, goal: Goal, floor: jax.Array, ceiling: jax.Array) -> jax.Array:
    needed = view.outlook.time_to_charge.time_between(view.soc, goal.target_soc)
    small = 0.02 * one_c(cell)
    span, safe = ceiling - floor + small, view.outlook.currents[0] + small
    return jnp.hstack(
        [
            jnp.log(goal.time_left / 3600 + 0.05) / 2,
            jnp.log1p(goal.time_left / goal.interval) - 2.5,
            jnp.log(goal.interval / 180),
            jnp.log((goal.time_left + 60) / (needed + 60)) - 1,
            jnp.tanh((goal.time_left - needed) / (3 * goal.interval)),
            jnp.log(ceiling / one_c(cell) + 0.05) / 2,
            2 * floor / safe - 1,
            2 * ceiling / safe - 1,
            # The action that would keep the current as it is.
            2 * jnp.sqrt(jnp.clip((view.current - floor) / span, 0.0, 1.0) + 0.01) - 1,
            4 * goal.target_soc - 3,
            4 * (goal.target_soc - view.soc) - 1,
            jnp.tanh(50 * (goal.target_soc - view.soc)),
        ]
    )


def cell_features(cell: Cell, view: View) -> jax.Array:
    unknowns, deviations = view.unknowns, view.deviations
    return jnp.hstack(
        [
            4 * view.soc - 2,
            jnp.log(jnp.maximum(view.soc, 0.0) + 0.03) + 1.5,
            jnp.log(view.soc_std + 0.002) + 4.5,
            10 * (1 - view.capacity / cell.nominal_capacity) - 1,
            jnp.log(view.capacity_std / cell.nominal_capacity + 0.003) + 4,
            10 * unknowns.anode_loss - 1,
            jnp.log(deviations.anode_loss + 0.003) + 4,
            5 * unknowns.log_kinetics + 0.5,
            jnp.log(jnp.maximum(unknowns.resistance, 0.0) + 0.005) + 3.5,
            jnp.log(deviations.resistance + 0.002) + 4.5,
            (view.ambient - ROOM_TEMPERATURE) / 10,
            (view.temperature - view.ambient) / 4,
            view.current / one_c(cell),
            view.outlook.currents[0] / one_c(cell) - 1,
            3 * (view.voltage - cell.empty_voltage) / (cell.full_voltage - cell.empty_voltage) - 2,
        ]
    )
