"""What a policy sees, and what its action means. Both depend on the goal, so hindsight redoes them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.control.charger import REACHED, Charger, Goal
from spmet_jax.control.sensors import Measurement
from spmet_jax.control.time_to_charge import TimeToCharge
from spmet_jax.physics.constants import ROOM_TEMPERATURE, Scalar
from spmet_jax.units import AMP_HOUR

_CEILING = 4.0  # times the constant current that would finish on time, which is then the action 0
# One current held for long forgoes the warmth of the fastest charge, so the floor aims to finish early.
_SPARE, _SHORT_INTERVAL = 0.2, 150.0  # by this share of what an interval lasts beyond these seconds


class TrueSocView(NamedTuple):
    """What a decision rests on, apart from the goal. So a new goal can be put beside it in hindsight."""

    history: Measurement
    ambient: Scalar  # K
    health: jax.Array
    capacity: jax.Array  # C
    recent_soc: jax.Array
    time_to_charge: TimeToCharge

    @property
    def soc(self) -> jax.Array:
        return jnp.asarray(self.history.soc)[..., -1]


def features(charger: Charger, view: TrueSocView, goal: Goal) -> jax.Array:
    """The observation, scaled to about ±1."""
    cell, hours = charger.cell, goal.time_left / 3600
    if charger.task.interface == "paper":
        return _paper_features(charger, view, goal)
    needed = view.time_to_charge.time_between(view.soc, goal.target_soc)
    floor, ceiling = current_range(charger, view, goal)
    return jnp.hstack(
        [
            jnp.log(hours + 0.05) / 2,
            jnp.log1p(goal.time_left / goal.interval) - 2.5,
            jnp.log(goal.interval / 180),
            jnp.log((goal.time_left + 60) / (needed + 60)) - 1,
            jnp.tanh((goal.time_left - needed) / (3 * goal.interval)),
            jnp.log(ceiling * AMP_HOUR / cell.nominal_capacity + 0.05) / 2,
            3 * floor / cell.limits.max_current,
            4 * goal.target_soc - 3,
            4 * (goal.target_soc - view.soc) - 1,
            cell_features(charger, view),
        ]
    )


def _paper_features(charger: Charger, view: TrueSocView, goal: Goal) -> jax.Array:
    hours, of_cell = goal.time_left / 3600, cell_features(charger, view)
    if charger.task.scaling == "linear":
        return jnp.hstack([hours, goal.target_soc, of_cell])
    # The same numbers, spread out near the goal: the last seconds decide whether a charge is safe.
    to_go = jnp.maximum(goal.target_soc - view.soc, 0.0)
    return jnp.hstack([jnp.log(hours + 0.005) + 2, goal.target_soc, of_cell[:-1], jnp.log(to_go + 0.015) + 1])


def cell_features(charger: Charger, view: TrueSocView) -> jax.Array:
    """The part of the observation that does not depend on the goal."""
    cell, history = charger.cell, view.history
    current = jnp.asarray(history.current) / cell.limits.max_current
    voltage = (jnp.asarray(history.voltage) - cell.empty_voltage) / (cell.full_voltage - cell.empty_voltage)
    temperature = jnp.asarray(history.temperature)
    if charger.task.interface == "paper":
        return jnp.hstack([current, voltage, (temperature - ROOM_TEMPERATURE) / 10, view.soc])
    fade = jnp.maximum(1 - view.health, 0.0)
    return jnp.hstack(
        [
            4 * view.soc - 2,
            jnp.log(jnp.maximum(view.soc, 0.0) + 0.03) + 1.5,
            10 * fade - 1,
            jnp.log(fade + 0.005) + 3,
            (view.ambient - ROOM_TEMPERATURE) / 10,
            (temperature - view.ambient) / 4,
            3 * current,
            3 * voltage - 2,
            8 * view.recent_soc,
        ]
    )


def current_range(charger: Charger, view: TrueSocView, goal: Goal) -> tuple[jax.Array, jax.Array]:
    """The least current that keeps the target within reach, and the most that an action can ask for."""
    most = charger.cell.limits.max_current
    time_left = jnp.maximum(goal.time_left, 1e-3)
    hold = jnp.minimum(goal.interval, time_left)
    spare = _SPARE * jnp.maximum(goal.interval - _SHORT_INTERVAL, 0.0) if charger.task.safety_filter else 0.0
    rate = view.time_to_charge.least_rate(view.soc, goal.target_soc, time_left - spare, hold)
    floor = jnp.minimum(rate * view.capacity, most)
    if charger.task.interface == "paper":
        return floor, jnp.zeros_like(floor) + most
    steady = (goal.target_soc - view.soc) * view.capacity / time_left
    return floor, jnp.clip(_CEILING * steady, floor, most)


def setpoint(charger: Charger, view: TrueSocView, goal: Goal, action: Scalar) -> jax.Array:
    """The current, in A, that an action from −1 to 1 asks for. After termination the action has no say."""
    floor, ceiling = current_range(charger, view, goal)
    share = (jnp.clip(action, -1.0, 1.0) + 1) / 2
    if charger.task.interface == "paper":
        current = jnp.maximum(share * ceiling, floor)
    else:
        current = floor + share**2 * (ceiling - floor)  # squared, so that it is easy to rest
    current = jnp.where(_out_of_slack(charger, view, goal), charger.cell.limits.max_current, current)
    return jnp.where(_has_arrived(view, goal), 0.0, current)


def action_for(charger: Charger, view: TrueSocView, goal: Goal, current: Scalar) -> jax.Array:
    """The action that asks for `current`, or the nearest one."""
    floor, ceiling = current_range(charger, view, goal)
    if charger.task.interface == "paper":
        return 2 * jnp.clip(current / ceiling, 0.0, 1.0) - 1
    return 2 * jnp.sqrt(jnp.clip((current - floor) / jnp.maximum(ceiling - floor, 1e-9), 0.0, 1.0)) - 1


def is_terminal(charger: Charger, view: TrueSocView, goal: Goal) -> jax.Array:
    """The paper's three terminations. The forced tail, at most current or at rest, runs to the deadline."""
    return _has_arrived(view, goal) | _out_of_slack(charger, view, goal)


def _has_arrived(view: TrueSocView, goal: Goal) -> jax.Array:
    return (goal.time_left <= 0) | (goal.target_soc - view.soc <= REACHED)


def _out_of_slack(charger: Charger, view: TrueSocView, goal: Goal) -> jax.Array:
    reachable = charger.cell.limits.max_current * goal.time_left / view.capacity
    return reachable <= goal.target_soc - view.soc + REACHED
