"""One function over many cells, on every device."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from spmet_jax.errors import InputError


def batched(function: Callable[..., Any], in_axes: int | Sequence[int | None] = 0) -> Callable[..., Any]:
    """`jax.jit(jax.vmap(function, in_axes))`, with the batch split over every local device.

    `in_axes` is 0, or for each argument 0 or None (shared by the whole batch). The batch may have any size.
    Keep the result and call it again: each call of `batched` compiles anew.
    """

    @functools.wraps(function)
    def mapped(*arguments: Any) -> Any:
        axes = (in_axes,) * len(arguments) if isinstance(in_axes, int) else tuple(in_axes)
        size = _batch_size(arguments, axes)
        devices = jax.local_devices()[:size]
        split = NamedSharding(Mesh(np.array(devices), ("batch",)), PartitionSpec("batch"))

        def spread(leaf: jax.Array) -> jax.Array:
            padding = jnp.repeat(leaf[-1:], -size % len(devices), axis=0)
            return jax.lax.with_sharding_constraint(jnp.concatenate([leaf, padding]), split)

        pairs = zip(arguments, axes, strict=True)
        spread_out = [each if axis is None else jax.tree.map(spread, each) for each, axis in pairs]
        return jax.tree.map(lambda leaf: leaf[:size], jax.vmap(function, axes)(*spread_out))

    return jax.jit(mapped)


def _batch_size(arguments: tuple[Any, ...], axes: tuple[int | None, ...]) -> int:
    if len(axes) != len(arguments) or not set(axes) <= {0, None}:
        raise InputError(f"in_axes is {axes}. Give 0 or None for each of the {len(arguments)} arguments.")
    mapped = [each for each, axis in zip(arguments, axes, strict=True) if axis == 0]
    sizes = {jnp.shape(leaf)[:1] for leaf in jax.tree.leaves(mapped)}
    if len(sizes) != 1 or sizes & {(), (0,)}:
        raise InputError(
            f"The batched arguments have leading axes of shapes {sorted(sizes)}. Give them all one length "
            "above zero, and mark an argument that the whole batch shares with None in in_axes."
        )
    return sizes.pop()[0]
