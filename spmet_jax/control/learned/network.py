"""The multilayer perceptron of the observer and the timer, as plain arrays that firmware can hold."""

import itertools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp


def activation(x: jax.Array) -> jax.Array:
    """An activation function shaped like SiLU, without its exponential."""
    return x * (0.5 + 0.5 * x * jax.lax.rsqrt(1 + x * x))


class MLP(eqx.Module):
    """Dense layers with `activation` between them."""

    kernels: tuple[jax.Array, ...]
    biases: tuple[jax.Array, ...]

    @staticmethod
    def new(key: jax.Array, sizes: Sequence[int], last_scale: float = 1.0) -> "MLP":
        shapes = list(itertools.pairwise(sizes))
        keys, scales = jax.random.split(key, len(shapes)), [1.0] * (len(shapes) - 1) + [last_scale]
        kernels = (
            scale * jax.random.normal(key, shape) / shape[0] ** 0.5
            for key, shape, scale in zip(keys, shapes, scales, strict=True)
        )
        return MLP(tuple(kernels), tuple(jnp.zeros(size) for size in sizes[1:]))

    def __call__(self, *parts: jax.Array) -> jax.Array:
        """Run the network on the parts, joined along their last axis."""
        x = jnp.concatenate(parts, -1)
        for layer, (kernel, bias) in enumerate(zip(self.kernels, self.biases, strict=True)):
            # A margin that was calibrated in float32 does not hold in an accelerator's reduced precision.
            x = jnp.matmul(activation(x) if layer else x, kernel, precision="highest") + bias
        return x


def vector(*values: jax.Array | float) -> jax.Array:
    """The values along a new last axis."""
    return jnp.stack(jnp.broadcast_arrays(*values), -1)
