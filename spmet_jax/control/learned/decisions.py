"""What the actor of a learned charger sees, and the currents that it chooses between. All are C-rates."""

import jax
import jax.numpy as jnp

from spmet_jax.control.charger import Goal
from spmet_jax.control.learned.network import vector
from spmet_jax.control.learned.observer import log_limit
from spmet_jax.control.learned.timer import Situation, Timer
from spmet_jax.physics.constants import ROOM_TEMPERATURE, Scalar

_STEADY_MULTIPLE = 4.0  # of the constant current that would finish on time, which is then the action 0
_UNHURRIED = 4 * 3600.0  # s left, at which at most twice that current is forced
_RESERVE = 45.0  # s, for the current to come up to the limit, and for the timer's error near the end


def current_range(timer: Timer, now: Situation, goal: Goal) -> tuple[jax.Array, jax.Array]:
    """The least current that keeps the target within reach, and the most that an action asks for.

    Once time runs short, the first rises to the limit: the paper's forced tail.
    """
    # The timer has met only brief loads. One that is on now may stay, and take its part of a falling current.
    kept = 1 - jnp.minimum(now.supply.load / (0.7 * now.limit + 0.01), 0.7)
    spare = goal.time_left - timer(now, goal.target_soc) / kept - _RESERVE
    floor = now.limit * jnp.clip(1 - spare / goal.interval, 0.0, 1.0)
    # The timer doubts a high target until it has seen the cell charge. With hours left, that needs no hurry.
    steady = now.steady_current(goal.target_soc, goal.time_left)
    floor = jnp.minimum(floor, steady * (1 + (_UNHURRIED / jnp.maximum(goal.time_left, 1.0)) ** 2))
    # In the last interval, an estimate that falls must still be made up for.
    floor = jnp.where(goal.time_left < 1.5 * goal.interval, jnp.maximum(floor, _last(now, goal)), floor)
    return floor, jnp.clip(_STEADY_MULTIPLE * steady, floor, now.limit)


def _last(now: Situation, goal: Goal) -> jax.Array:
    return jnp.minimum(now.steady_current(goal.target_soc + 0.02, goal.time_left), now.limit)


def current_for(timer: Timer, now: Situation, goal: Goal, action: Scalar) -> jax.Array:
    floor, ceiling = current_range(timer, now, goal)
    share = (jnp.clip(action, -1.0, 1.0) + 1) / 2
    # Squared, so that it is easy to rest.
    return jnp.where(goal.time_left > 0, jnp.maximum(floor, share**2 * ceiling), 0.0)


def action_for(timer: Timer, now: Situation, goal: Goal, current: Scalar) -> jax.Array:
    ceiling = current_range(timer, now, goal)[1]
    return 2 * jnp.sqrt(jnp.clip(current / jnp.maximum(ceiling, 1e-9), 0.0, 1.0)) - 1


def goal_features(timer: Timer, now: Situation, goal: Goal) -> jax.Array:
    needed, (floor, ceiling) = timer(now, goal.target_soc), current_range(timer, now, goal)
    return vector(
        jnp.log(now.steady_current(goal.target_soc, goal.time_left) + 0.01) + 1.5,
        jnp.log(ceiling + 0.01) + 0.5,
        2 * floor / (now.limit + 0.02) - 1,
        jnp.log(goal.time_left / 3600 + 0.05) / 2,
        jnp.log1p(goal.time_left / goal.interval) - 2.5,
        jnp.log((goal.time_left + 60) / (needed + 60)) - 1,
        4 * goal.target_soc - 3,
        4 * (goal.target_soc - now.soc) - 1,
    )


def cell_features(now: Situation) -> jax.Array:
    return vector(
        2 * now.current - 1,
        4 * now.soc - 2,
        jnp.log(jnp.maximum(now.soc, 0.0) + 0.03) + 1.5,
        60 * now.soc_std - 1,
        10 * (now.health - 0.9),
        log_limit(now.limit),
        (now.temperature - ROOM_TEMPERATURE) / 10,
    )


def pace_terms(health: Scalar, ambient: Scalar, soc: Scalar, target_soc: Scalar) -> jax.Array:
    """The terms in which the logarithm of a charge's hours for each unit of SOC is about linear."""
    warmth, fullness = (ambient - ROOM_TEMPERATURE) / 10, -jnp.log(1.02 - jnp.minimum(target_soc, 1.0))
    return vector(1.0, 1 - health, warmth, warmth**2, soc, fullness, fullness * (1 - health))
