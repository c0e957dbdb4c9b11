"""The actor and the critics, in Flax NNX."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import chex
import jax
import jax.numpy as jnp
from flax import nnx

_LOG_STD_RANGE = (-5.0, 1.0)

Body: TypeAlias = Callable[[int, int, nnx.Rngs], nnx.Module]
"""(inputs, outputs, rngs) → a network of the user's own, which maps the last axis from the one to the other.
"""


class DenseNetwork(nnx.Module):
    """ReLU layers, and a last layer that starts near zero."""

    def __init__(self, inputs: int, hidden: Sequence[int], outputs: int, rngs: nnx.Rngs) -> None:
        sizes = itertools.pairwise((inputs, *hidden))
        self.hidden = nnx.List([nnx.Linear(wide, narrow, rngs=rngs) for wide, narrow in sizes])
        self.last = nnx.Linear(hidden[-1], outputs, kernel_init=nnx.initializers.normal(0.003), rngs=rngs)

    def __call__(self, x: jax.Array) -> jax.Array:
        chex.assert_axis_dimension(x, -1, self.hidden[0].in_features)
        for layer in self.hidden:
            x = nnx.relu(layer(x))
        return self.last(x)


class Actor(nnx.Module):
    """A Gaussian squashed by tanh, over one action from −1 to 1."""

    def __init__(
        self, observation_size: int, hidden: Sequence[int], rngs: nnx.Rngs, body: Body | None = None
    ) -> None:
        """`body` gives the Gaussian's mean and its spread, in place of a perceptron with those layers."""
        self.observation_size = observation_size
        self.body: Any = (
            DenseNetwork(observation_size, hidden, 2, rngs)
            if body is None
            else body(observation_size, 2, rngs)
        )

    @property
    def hidden_sizes(self) -> list[int] | None:
        """The widths of the hidden layers; None for a body of the user's own."""
        is_ours = type(self.body) is DenseNetwork and set(nnx.state(self.body)) == {"hidden", "last"}
        return [layer.out_features for layer in self.body.hidden] if is_ours else None

    def __call__(self, observation: jax.Array) -> jax.Array:
        """The action that the trained policy takes."""
        return jnp.tanh(self.body(observation)[..., 0])

    def sample(
        self, observation: jax.Array, noise: jax.Array, squashing: float = 1.0
    ) -> tuple[jax.Array, jax.Array]:
        """An action from standard normal `noise`, and its log-density with that share of the tanh's part."""
        output = self.body(observation)
        low, high = _LOG_STD_RANGE
        log_std = low + (high - low) * nnx.sigmoid(output[..., 1] + 1)
        unsquashed = output[..., 0] + jnp.exp(log_std) * noise
        log_gaussian = -(noise**2 + math.log(2 * math.pi)) / 2 - log_std
        log_slope = 2 * (math.log(2) - unsquashed - nnx.softplus(-2 * unsquashed))
        return jnp.tanh(unsquashed), log_gaussian - squashing * log_slope


class Critics(nnx.Module):
    """One or more independent estimates of Q, stacked on the first axis of the result."""

    def __init__(self, observation_size: int, hidden: Sequence[int], count: int, rngs: nnx.Rngs) -> None:
        self.members = nnx.List([DenseNetwork(observation_size + 1, hidden, 1, rngs) for _ in range(count)])

    def __call__(self, observation: jax.Array, action: jax.Array) -> jax.Array:
        both = jnp.concatenate([observation, action[..., None]], axis=-1)
        return jnp.stack([member(both)[..., 0] for member in self.members])
