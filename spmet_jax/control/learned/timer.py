"""A network that says how long the charger itself would take to any target, were it to hurry from now."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.control.learned.checks import Supply
from spmet_jax.control.learned.network import MLP, vector
from spmet_jax.control.learned.observer import MEMORY, log_limit
from spmet_jax.physics.constants import ROOM_TEMPERATURE, Scalar
from spmet_jax.units import AMP_HOUR

_INPUTS = 14


class Situation(NamedTuple):
    """What a decision of the learned charger rests on, apart from the goal. Currents are C-rates."""

    soc: jax.Array  # the gauge's, if there is one
    soc_std: jax.Array  # 0 with a gauge
    health: jax.Array
    limit: jax.Array  # the most that it would ask for now
    max_current: jax.Array  # the most that it would ever ask for
    current: jax.Array  # last asked for
    recent_current: jax.Array  # as read, over the last minutes
    temperature: jax.Array  # K
    supply: Supply
    memory: jax.Array  # the observer's

    def steady_current(self, target_soc: Scalar, time_left: Scalar) -> jax.Array:
        """The constant C-rate that would end on target and on time."""
        return jnp.maximum(target_soc - self.soc, 0.0) * self.health * AMP_HOUR / jnp.maximum(time_left, 1.0)


class Timer(eqx.Module):
    """Gives a time that the charge seldom exceeds, from which follows the least current of each decision.

    Attributes:
        network: It gives the logarithm of the hours for each unit of SOC.
    """

    network: MLP

    @staticmethod
    def new(key: jax.Array) -> "Timer":
        return Timer(MLP.new(key, (_INPUTS + MEMORY, 36, 28, 1), 0.1))

    def __call__(self, now: Situation, target_soc: Scalar) -> jax.Array:
        """The time to reach `target_soc`, in s. It takes any leading axes."""
        to_go = jnp.maximum(target_soc - now.soc, 0.0)
        inputs = vector(
            5 * (target_soc - 0.75),
            jnp.log(1.02 - jnp.minimum(target_soc, 1.0)) + 1.5,
            4 * to_go - 1,
            jnp.log(to_go + 0.01) + 1.5,
            4 * now.soc - 2,
            60 * now.soc_std - 1,
            10 * (now.health - 0.9),
            log_limit(now.limit),
            jnp.log(jnp.minimum(now.max_current, 3.0) / 2),
            2 * now.recent_current - 1,
            (now.temperature - ROOM_TEMPERATURE) / 10,
            jnp.tanh(10 * (1 - now.supply.share)),
            2 * (1 - now.supply.share),
            log_limit(now.supply.peak),
        )
        pace = jnp.exp(self.network(inputs, now.memory)[..., 0])
        return AMP_HOUR * to_go * jnp.maximum(pace, now.health / now.max_current)
