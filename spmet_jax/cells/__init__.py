"""The cells that come with the package."""

from spmet_jax.cells.lco import lco
from spmet_jax.cells.lgm50 import lgm50
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell

_BUILT_IN = {"lgm50": lgm50, "lco": lco}


def load_cell(name: str) -> Cell:
    """A built-in cell by its name."""
    if (build := _BUILT_IN.get(str(name).strip().lower())) is None:
        raise InputError(f"There is no cell named {name!r}. Choose one of: {', '.join(_BUILT_IN)}.")
    return build()
