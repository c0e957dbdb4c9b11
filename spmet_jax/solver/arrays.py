"""One form for the numbers that go into compiled functions."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")


def on_device(tree: Tree) -> Tree:
    """Every number as a plain float array, so that all callers share one compilation."""
    dtype = jnp.result_type(float)

    def convert(leaf: Any) -> jax.Array:
        plain = isinstance(leaf, jax.Array) and leaf.dtype == dtype and not leaf.weak_type
        return leaf if plain else jax.device_put(np.asarray(leaf, dtype))

    return jax.tree.map(convert, tree)
