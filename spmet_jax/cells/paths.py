"""A cell's numbers by their place in the pytree: `anode.diffusivity`, `mechanisms.sei.rate_constant`."""

from collections.abc import Mapping
from typing import Any

import jax

from spmet_jax.physics.cell import Cell


def parameters(cell: Cell) -> dict[str, Any]:
    """Every parameter of the cell, by its path in the pytree."""
    leaves = jax.tree.leaves_with_path(cell)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def with_parameters(cell: Cell, changes: Mapping[str, Any]) -> Cell:
    """The cell with new values at some paths."""
    leaves = parameters(cell)
    if unknown := changes.keys() - leaves.keys():
        raise KeyError(min(unknown))
    return jax.tree.unflatten(jax.tree.structure(cell), (leaves | dict(changes)).values())
