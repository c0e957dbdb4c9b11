"""The name under which each array of the training state is stored.

The names come from this package's own fields and from public attributes, never from the pytree paths of Flax
or Optax, which change between their versions.
"""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import jax
import optax
from flax import nnx

Tree = TypeVar("Tree")


def by_name(state: Any) -> dict[str, Any]:
    """The arrays of a `TrainState`, under names such as `model.networks.actor.body.last.bias`."""
    return dict(zip(names_of(state), jax.tree.leaves(state), strict=True))


def with_arrays(state: Tree, arrays: Mapping[str, Any]) -> Tree:
    """`state`, with the named arrays in place of its own."""
    leaves, structure = jax.tree.flatten(state)
    names = names_of(state)
    for place, name in enumerate(names):
        if name in arrays:
            # A state is donated, so two of its leaves must not share a buffer.
            leaves[place] = arrays[name].copy() if name in names[:place] else arrays[name]
    return jax.tree.unflatten(structure, leaves)


def names_of(state: Any) -> list[str]:
    """The name of each leaf, in order."""
    leaves, structure = jax.tree.flatten(state)
    places = range(len(leaves))
    found = dict(_walk(jax.tree.unflatten(structure, places), ()))
    # What a user's own learner holds beyond those is named by its place.
    return [".".join(found.get(place, ("other", str(place)))) for place in places]


def _walk(node: Any, path: tuple[str, ...]) -> Iterator[tuple[int, tuple[str, ...]]]:
    """The place of each leaf under `node`, with its path."""
    if path[-1:] == ("optimiser",):
        yield from _walk_optimiser(node, path)
    elif isinstance(node, int | nnx.Variable):
        yield jax.tree.leaves(node)[0], path
    elif node is not None:
        for name, child in _children(node).items():
            yield from _walk(child, (*path, name))


def _children(node: Any) -> Mapping[str, Any]:
    if hasattr(node, "_asdict"):
        return node._asdict()
    children = enumerate(node) if isinstance(node, nnx.List) else getattr(node, "__dict__", {}).items()
    return {str(name): child for name, child in children if isinstance(child, nnx.Module | nnx.Variable)}


def _walk_optimiser(node: Any, path: tuple[str, ...]) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Adam's two moments, and the number of steps, of which Adam and its schedule each keep a copy."""
    counters = optax.ScaleByAdamState | optax.ScaleByScheduleState
    for part in jax.tree.leaves(node, is_leaf=lambda each: isinstance(each, counters)):
        if isinstance(part, counters):
            yield part.count, (*path, "steps")
        if isinstance(part, optax.ScaleByAdamState):
            yield from _walk(part.mu, (*path, "first_moment"))
            yield from _walk(part.nu, (*path, "second_moment"))
