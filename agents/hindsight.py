"""From an episode to transitions, under its own goal or under one chosen in hindsight (HER).

Observations, actions, rewards and terminations are all worked out again from the stored currents and
readings. If the new goal would have forced or forbidden one of those currents, the relabelled episode is
dropped, so what is stored is an episode that the environment could have produced. There is one exception:
near the target, an estimated SOC that had not yet settled might have cut the current off.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from spmet_agents.config import Hindsight
from spmet_agents.replay import Transition
from spmet_jax.control.charger import REACHED
from spmet_jax.control.environment import Environment, Episode, EpisodeGoal

_SETPOINT_TOLERANCE = 0.002  # relative; the charger's estimate of the capacity is about this uncertain
_LONGEST_DELAY = 20.0  # decisions; short ones are drawn most


def hindsight_aim(episode: Episode, decisions: jax.Array) -> EpisodeGoal:
    """The goal that the episode met after that many decisions."""
    soc = episode.moments.view.soc[decisions]
    return episode.aim._replace(decisions=decisions, target_soc=jnp.minimum(soc, episode.aim.target_soc))


def aim_after_arrival(episode: Episode, delay: jax.Array) -> EpisodeGoal:
    """The episode's own target, due that many decisions after it was reached.

    Where users always ask for one target, a goal at a lower SOC teaches what is never needed. This one shows
    the critic the same charge with more or less time to spare, which exploration step by step hardly varies.
    """
    aim, arrived = episode.aim, episode.moments.view.soc >= episode.aim.target_soc - REACHED
    arrival = jnp.where(arrived.any(), jnp.argmax(arrived), aim.decisions)
    return aim._replace(decisions=jnp.clip(arrival + delay, 1, len(episode.actions)).astype(jnp.int32))


def relabel(env: Environment, episode: Episode, aim: EpisodeGoal) -> tuple[Episode, jax.Array]:
    """The episode under another goal, and whether the environment could have produced it.

    It could if, at every decision, some action asks for the stored current. That fails where the new goal
    would have forced more current, or allowed less.
    """
    decisions = jnp.arange(env.horizon)
    views = jax.tree.map(lambda leaf: leaf[:-1], episode.moments.view)

    @jax.vmap
    def encode(view: Any, decision: jax.Array, current: jax.Array) -> tuple[jax.Array, jax.Array]:
        action = env.charger.action_for(view, aim.at(decision), current)
        return action, env.charger.setpoint(view, aim.at(decision), action)

    actions, asked = encode(views, decisions, episode.setpoints)
    slack = _SETPOINT_TOLERANCE * episode.setpoints + 1e-5 * env.charger.cell.limits.max_current
    agrees = jnp.abs(asked - episode.setpoints) <= slack
    return episode._replace(aim=aim, actions=actions), jnp.all(agrees | (decisions >= aim.decisions))


def transitions(
    env: Environment, episode: Episode, return_steps: int = 1, discount: float = 1.0
) -> tuple[Transition, jax.Array]:
    """One transition for each decision, and whether it comes before termination.

    An observation ends with the privileged features, which only the critics read.
    """
    aim, moments = episode.aim, episode.moments
    index = jnp.arange(env.horizon + 1)
    goals = jax.vmap(aim.at)(index)
    observations = jnp.hstack([jax.vmap(env.charger.features)(moments.view, goals), moments.privileged])
    terminal = jax.vmap(env.charger.is_terminal)(moments.view, goals)
    end = jnp.argmax(terminal)

    # The step that terminates pays for the forced tail as well.
    paid = jnp.where(index >= end, env.cost(episode), env.paid(moments, goals, at_deadline=False))
    rewards = jnp.pad(paid[:-1] - paid[1:], (0, return_steps))
    returns = sum(discount**k * rewards[k : k + env.horizon] for k in range(return_steps))
    later = index[:-1] + return_steps
    result = Transition(
        observation=observations[:-1],
        action=episode.actions,
        reward=jnp.asarray(returns),
        discount=jnp.where(later < end, discount**return_steps, 0.0),
        next_observation=observations[jnp.minimum(later, end)],
    )
    return result, index[:-1] < end


def experience(
    env: Environment,
    episode: Episode,
    key: jax.Array,
    goals: int,
    return_steps: int,
    discount: float,
    strategy: Hindsight = "moment",
) -> tuple[Transition, jax.Array]:
    """The episode's transitions, then those under each of `goals` other goals; and which to keep."""
    episodes, possible = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], (episode, True))
    if goals:
        aim: Callable[[Episode, jax.Array], EpisodeGoal]
        if strategy == "moment":
            aim, draws = hindsight_aim, jax.random.randint(key, (goals,), 1, episode.aim.decisions + 1)
        else:
            aim, draws = aim_after_arrival, jnp.int32(_LONGEST_DELAY ** jax.random.uniform(key, (goals,))) - 1
        relabelled = jax.vmap(lambda draw: relabel(env, episode, aim(episode, draw)))(draws)
        episodes, possible = jax.tree.map(
            lambda *both: jnp.concatenate(both), (episodes, possible), relabelled
        )
    found, live = jax.vmap(lambda each: transitions(env, each, return_steps, discount))(episodes)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), (found, live & possible[:, None]))
