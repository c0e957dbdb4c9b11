"""A ring of transitions on the device."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp


class Transition(NamedTuple):
    """A transition, in which Q(observation, action) = reward + discount · V(next_observation)."""

    observation: jax.Array
    action: jax.Array
    reward: jax.Array
    discount: jax.Array  # 0 at termination
    next_observation: jax.Array

    def check(self, count: int, observation_size: int | None = None) -> None:
        """Check the shapes: a column in a vector's place would broadcast, and silently give a wrong loss."""
        chex.assert_shape([self.action, self.reward, self.discount], (count,))
        chex.assert_shape([self.observation, self.next_observation], (count, observation_size))


class ReplayBuffer(NamedTuple):
    """The newest transitions, one a row.

    Each is complete in itself: goals are relabelled before it is stored. So overwriting part of an
    episode cannot spoil the rest.
    """

    rows: jax.Array
    cursor: jax.Array
    size: jax.Array

    @staticmethod
    def empty(capacity: int, observation_size: int) -> "ReplayBuffer":
        return ReplayBuffer(jnp.zeros((capacity, 2 * observation_size + 3)), jnp.int32(0), jnp.int32(0))

    def add(self, transitions: Transition, keep: jax.Array) -> "ReplayBuffer":
        """Store those of `transitions` for which `keep` is true."""
        transitions.check(len(keep), (self.rows.shape[1] - 3) // 2)
        capacity, count = len(self.rows), keep.sum(dtype=jnp.int32)
        rank = jnp.cumsum(keep, dtype=jnp.int32) - 1
        survives = keep & (rank >= count - capacity)
        places = jnp.where(survives, (self.cursor + rank) % capacity, capacity)
        rows = self.rows.at[places].set(jnp.column_stack(transitions), mode="drop")
        return ReplayBuffer(rows, (self.cursor + count) % capacity, jnp.minimum(self.size + count, capacity))

    def take(self, positions: jax.Array) -> Transition:
        """The transitions that lie these shares, from 0 to below 1, of the way through what is stored."""
        rows = self.rows[(positions * self.size).astype(jnp.int32)]
        width = (rows.shape[-1] - 3) // 2
        action, reward, discount = rows[:, width : width + 3].T
        return Transition(rows[:, :width], action, reward, discount, rows[:, width + 3 :])
