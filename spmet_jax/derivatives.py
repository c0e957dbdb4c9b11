"""A forward derivative for use inside a `jax.custom_jvp` rule with symbolic zeros."""

from collections.abc import Callable
from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero


def sparse_jvp(function: Callable[[Any], Any], primal: Any, tangent: Any) -> tuple[Any, Any]:
    """`jax.jvp` by the leaves that move. A zero for the rest would cost work, and could meet an overflow."""
    leaves, structure = jax.tree.flatten(primal)
    changes = jax.tree.leaves(tangent)
    moving = {index: each for index, each in enumerate(changes) if not isinstance(each, SymbolicZero)}

    def moved(values: dict[int, Any]) -> Any:
        return function(
            jax.tree.unflatten(structure, [values.get(index, each) for index, each in enumerate(leaves)])
        )

    return jax.jvp(moved, ({index: leaves[index] for index in moving},), (moving,))
