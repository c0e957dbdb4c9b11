"""One form for the numbers that go into compiled functions."""

from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")


def on_device(tree: Tree) -> Tree:
    """Every number as a plain float array, so that all callers share one compilation."""
    dtype = jnp.result_type(float)

    def is_plain(leaf: Any) -> bool:
        return isinstance(leaf, jax.Array) and leaf.dtype == dtype and not leaf.weak_type

    leaves, structure = jax.tree.flatten(tree)
    if not (others := {at: np.asarray(leaf, dtype) for at, leaf in enumerate(leaves) if not is_plain(leaf)}):
        return tree
    placed = jax.device_put(others)
    return jax.tree.unflatten(structure, [placed.get(at, leaf) for at, leaf in enumerate(leaves)])


def on_host(tree: Tree) -> Tree:
    """`jax.device_get`, at a third of its cost for many small arrays."""
    return jax.tree.map(np.asarray, tree)


def library_of(*values: Any) -> ModuleType:
    """`jax.numpy`, unless every value is on the host. NumPy then needs no compilation for each length."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def select(condition: Any, this: Any, that: Any) -> Any:
    """`jnp.where` over two pytrees of one structure."""
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), this, that)


def strongly_typed(tree: Any) -> Any:
    """Strengthen weakly typed numbers, which would change type in a loop's first step and compile twice."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)


def as_floats(tree: Tree) -> Tree:
    """`on_device`, for values that may be traced."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(float)), tree)
