"""SAC on the charging problem: collect episodes, relabel and store them, update.

An iteration is one compiled function. It plays an episode on every cell, stores the transitions on the
device, and runs the updates.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from spmet_agents.config import SacConfig
from spmet_agents.hindsight import experience
from spmet_agents.learner import Learner, Metrics, average
from spmet_agents.networks import Actor
from spmet_agents.replay import ReplayBuffer, Transition
from spmet_agents.sac import Sac, SacState
from spmet_jax.compiler import column_major
from spmet_jax.control.environment import Episode


@dataclass(frozen=True)
class SacLearner(Learner):
    """The SAC learner.

    Each shard has its own cells and its own ring, and gives an equal part of every batch.
    """

    config: SacConfig

    @property
    def shards(self) -> int:
        return math.gcd(self.config.cells, self.config.batch)

    @property
    def iterations(self) -> int:
        return self.config.iterations

    @property
    def episodes_per_iteration(self) -> int:
        return self.config.cells

    def actor(self, model: SacState) -> Actor:
        return model.networks.actor

    def initial(self, key: jax.Array) -> tuple[SacState, ReplayBuffer]:
        sizes = self.env.observation_size, self.env.privileged_size
        capacity = -(-self.config.buffer // self.shards)
        rings = jax.vmap(lambda: ReplayBuffer.empty(capacity, sum(sizes)), axis_size=self.shards)()
        return Sac(self.config).init(key, *sizes, self.body), rings

    def improve(
        self, model: SacState, replay: ReplayBuffer, keys: jax.Array
    ) -> tuple[SacState, ReplayBuffer, Metrics]:
        config = self.config
        collect_keys, position_keys, noise_keys = jax.vmap(lambda key: jax.random.split(key, 3), out_axes=1)(
            keys
        )
        cell_keys = jax.vmap(lambda key: jax.random.split(key, config.cells // self.shards))(collect_keys)
        found, keep, costs = column_major(jax.vmap(lambda key: self._collect(self.actor(model), key)))(
            cell_keys.ravel()
        )
        by_shard = jax.tree.map(lambda leaf: leaf.reshape(len(keys), -1, *leaf.shape[2:]), (found, keep))
        replay = jax.vmap(ReplayBuffer.add)(replay, *by_shard)

        shape = (config.updates, config.batch // self.shards)
        positions = jax.vmap(lambda key: jax.random.uniform(key, shape), out_axes=1)(position_keys)
        noise = jax.vmap(lambda key: jax.random.normal(key, (*shape, 2)), out_axes=1)(noise_keys)

        def update(model: SacState, draws: Any) -> tuple[SacState, Metrics]:
            batch = jax.vmap(ReplayBuffer.take)(replay, draws[0])
            batch, noise = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), (batch, draws[1]))
            return Sac(config).update(model, batch, noise, average)

        model, losses = jax.lax.scan(update, model, (positions, noise))
        collected = {
            "episode_cost": jnp.nanmean(costs),
            "relabelled_share": keep[:, self.env.horizon :].sum() / jnp.maximum(keep.sum(), 1),
        }
        return model, replay, jax.tree.map(jnp.mean, losses | collected)

    def explore(self, actor: Actor, reset_key: jax.Array, action_key: jax.Array) -> Episode:
        def act(observation: jax.Array, key: jax.Array) -> jax.Array:
            return actor.sample(observation, jax.random.normal(key))[0]

        return self.env.play(self.env.reset(reset_key), act, action_key)

    def _collect(self, actor: Actor, key: jax.Array) -> tuple[Transition, jax.Array, jax.Array]:
        env, config = self.env, self.config
        reset_key, action_key, goal_key = jax.random.split(key, 3)
        episode = self.explore(actor, reset_key, action_key)
        found, keep = experience(
            env,
            episode,
            goal_key,
            config.hindsight_goals,
            config.return_steps,
            config.discount,
            config.hindsight,
        )
        # A load can drain a cell out of its model's range. One such episode must not spoil the replay.
        is_sound = jnp.isfinite(jnp.column_stack(found)).all()
        return found, keep & is_sound, jnp.where(is_sound, env.cost(episode), jnp.nan)
