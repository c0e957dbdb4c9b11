"""Soft actor-critic: its networks, losses and update. It knows nothing of batteries."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import optax
from flax import nnx

from spmet_agents.config import SacConfig
from spmet_agents.networks import Actor, Body, Critics, DenseNetwork
from spmet_agents.replay import Transition

frozen = jax.lax.stop_gradient


class Networks(NamedTuple):
    actor: Actor
    critics: Critics
    value: DenseNetwork | None  # in the paper's form
    log_temperature: jax.Array


class SacState(NamedTuple):
    networks: Networks
    target: Critics | DenseNetwork  # a slow copy of the critics or, in the paper's form, of the value network
    optimiser: Any


@dataclass(frozen=True)
class Sac:
    """Haarnoja et al. 2018 in either form: with a value network, or with twin critics and a tuned α."""

    config: SacConfig

    def init(
        self, key: jax.Array, observation_size: int, privileged_size: int = 0, body: Body | None = None
    ) -> SacState:
        """A new `SacState`.

        The critics also see `privileged_size` more numbers at the end of each observation.
        """
        rngs, hidden, twin = nnx.Rngs(key), self.config.hidden, self.config.form == "twin"
        whole = observation_size + privileged_size
        networks = Networks(
            actor=Actor(observation_size, self.config.actor_hidden or hidden, rngs, body),
            critics=Critics(whole, hidden, 2 if twin else 1, rngs),
            value=None if twin else DenseNetwork(whole, hidden, 1, rngs),
            log_temperature=jnp.log(self.config.temperature).astype(float),
        )
        return SacState(networks, jax.tree.map(jnp.copy, _tracked(networks)), self._optimiser.init(networks))

    def update(
        self,
        state: SacState,
        batch: Transition,
        noise: jax.Array,
        average: Callable[[Any], Any] = lambda x: x,
    ) -> tuple[SacState, dict[str, jax.Array]]:
        """One step on every loss. `noise` is standard normal, two a transition; `average` joins devices."""
        chex.assert_shape(noise, (None, 2))
        batch.check(len(noise))
        gradients, metrics = jax.grad(self._loss, has_aux=True)(state.networks, state.target, batch, noise)
        changes, optimiser = self._optimiser.update(average(gradients), state.optimiser)
        networks = optax.apply_updates(state.networks, changes)
        target = optax.incremental_update(_tracked(networks), state.target, self.config.target_smoothing)
        return SacState(networks, target, optimiser), metrics

    def _loss(
        self, networks: Networks, target: Any, batch: Transition, noise: jax.Array
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        """The sum of the losses. Each reaches only its own network."""
        temperature = frozen(jnp.exp(networks.log_temperature))
        seen, squashing = slice(networks.actor.observation_size), self.config.squashing
        action, log_density = networks.actor.sample(batch.observation[:, seen], noise[:, 0], squashing)
        value = self._joined(frozen(networks.critics)(batch.observation, action))
        soft_value = value - temperature * log_density

        if networks.value is None:
            next_action, next_density = frozen(networks.actor).sample(
                batch.next_observation[:, seen], noise[:, 1], squashing
            )
            next_value = (
                self._joined(target(batch.next_observation, next_action)) - temperature * next_density
            )
            own_loss = networks.log_temperature * frozen(-log_density.mean() - self.config.target_entropy)
        else:
            next_value = target(batch.next_observation)[:, 0]
            own_loss = optax.l2_loss(networks.value(batch.observation)[:, 0], frozen(soft_value)).mean()

        wanted = self.config.reward_scale * batch.reward + batch.discount * next_value
        errors, limit = networks.critics(batch.observation, batch.action) - wanted, self.config.huber_limit
        critic_loss = (
            (optax.huber_loss(errors, delta=limit) if limit else optax.l2_loss(errors)).mean(1).sum()
        )
        actor_loss = -soft_value.mean()
        metrics = {
            "critic_loss": critic_loss,
            "actor_loss": actor_loss,
            "entropy": -log_density.mean(),
            "temperature": temperature,
        }
        return critic_loss + actor_loss + own_loss, metrics

    def _joined(self, values: jax.Array) -> jax.Array:
        """One value from those of the critics."""
        return self.config.pessimism * values.min(0) + (1 - self.config.pessimism) * values.mean(0)

    @property
    def _optimiser(self) -> Any:
        return optax.adam(learning_rates(self.config))


def learning_rates(config: SacConfig) -> optax.Schedule:
    steps = config.iterations * config.updates
    return optax.cosine_decay_schedule(config.learning_rate, steps, 0.02 if config.anneal else 1)


def _tracked(networks: Networks) -> Critics | DenseNetwork:
    return networks.critics if networks.value is None else networks.value
