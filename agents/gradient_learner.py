"""A policy trained by backpropagating the cost of whole charges through the charger and the cell.

The gradient passes through the cell and the bounds on the current. None passes through the observer, since a
policy should not learn to steer its estimate.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax import nnx

from spmet_agents.config import GradientConfig
from spmet_agents.learner import Learner, Metrics, average
from spmet_agents.networks import Actor
from spmet_jax.control.environment import EnvState

_LAST_RESTRAINT = 0.002  # of the first weight on saturation; it falls geometrically


class GradientState(NamedTuple):
    actor: Actor
    optimiser: Any


@dataclass(frozen=True)
class GradientLearner(Learner):
    """Minimises the mean logarithm of the cost, so that a percent saved counts alike in every episode."""

    config: GradientConfig

    @property
    def shards(self) -> int:
        return self.config.cells

    @property
    def iterations(self) -> int:
        return self.config.iterations

    @property
    def episodes_per_iteration(self) -> int:
        return self.config.cells * self.config.updates

    def actor(self, model: GradientState) -> Actor:
        return model.actor

    def initial(self, key: jax.Array) -> tuple[GradientState, None]:
        actor = Actor(self.env.observation_size, self.config.hidden, nnx.Rngs(key), self.body)
        return GradientState(actor, self._optimiser.init(actor)), None

    def improve(self, model: GradientState, replay: None, keys: jax.Array) -> tuple[Any, None, Metrics]:
        def update(model: GradientState, keys: jax.Array) -> tuple[GradientState, Metrics]:
            starts = jax.vmap(self.env.reset)(keys)
            done = optax.tree.get(model.optimiser, "ScaleByAdamState").count / self._updates
            restraint = self.config.saturation_weight * _LAST_RESTRAINT**done
            (loss, cost), gradient = jax.value_and_grad(self._loss, has_aux=True)(
                model.actor, starts, keys, restraint
            )
            # A load can drain a cell out of its model's range, where the cost has no slope.
            gradient = average(jax.tree.map(lambda each: jnp.where(jnp.isfinite(each), each, 0.0), gradient))
            changes, optimiser = self._optimiser.update(gradient, model.optimiser)
            metrics = {"actor_loss": loss, "episode_cost": cost, "gradient_norm": optax.tree.norm(gradient)}
            return GradientState(optax.apply_updates(model.actor, changes), optimiser), metrics

        keys = jax.vmap(lambda key: jax.random.split(key, self.config.updates), out_axes=1)(keys)
        model, metrics = jax.lax.scan(update, model, keys)
        return model, None, jax.tree.map(jnp.mean, metrics)

    def _loss(
        self, actor: Actor, starts: EnvState, keys: jax.Array, restraint: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        def play(start: EnvState, key: jax.Array) -> tuple[jax.Array, jax.Array]:
            episode = self.env.play(start, lambda observation, _: actor(observation), key)
            return self.env.cost(episode), episode.actions

        costs, actions = jax.vmap(play)(starts, keys)
        # Waiting is so much better than a new policy's constant current that tanh would saturate there,
        # and no gradient would be left to learn when to start.
        saturation = jnp.mean(jnp.arctanh(0.99999 * actions) ** 2)
        return jnp.log(costs).mean() + restraint * saturation, costs.mean()

    @property
    def _updates(self) -> int:
        return self.config.iterations * self.config.updates

    @property
    def _optimiser(self) -> Any:
        schedule = optax.cosine_decay_schedule(self.config.learning_rate, self._updates, 0.02)
        return optax.chain(optax.clip_by_global_norm(0.1), optax.adam(schedule, b2=0.99))
