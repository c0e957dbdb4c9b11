"""A cell by its name, its file, or its PyBaMM parameter set."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from spmet_jax import cells
from spmet_jax.cells.a123 import a123_unfitted
from spmet_jax.cells.lco import lco
from spmet_jax.cells.lgm50 import lgm50
from spmet_jax.cells.lgm50_blend import lgm50_blend
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.model import Model
from spmet_jax.physics.models import as_model, with_model

_PYBAMM = "pybamm:"
_SHIPPED = Path(cells.__file__).parent

BUILT_IN: dict[str, Callable[[], Cell]] = {
    "lgm50": lgm50,
    "lgm50-blend": lgm50_blend,
    "lgm50-blend-fitted": lambda: load_cell(_SHIPPED / "lgm50_blend_fitted.json"),
    "lgm50t": lambda: load_cell(_SHIPPED / "lgm50t.json"),
    "lgm50-fitted": lambda: load_cell(_SHIPPED / "lgm50_fitted.json"),
    "lgm50-storage": lambda: load_cell(_SHIPPED / "lgm50_storage.json"),
    "lco": lco,
    "a123": lambda: load_cell(_SHIPPED / "a123.json"),
    "a123-unfitted": a123_unfitted,
}


def load_cell(source: str | os.PathLike[str] | Any, model: str | Model = "spme") -> Cell:
    """A built-in cell, or one from a BPX file or from PyBaMM.

    Args:
        source: "lgm50", "lgm50t", "lgm50-blend", "lgm50-blend-fitted", "lgm50-fitted", "lgm50-storage",
            "a123", "a123-unfitted" or "lco"; the path of a BPX file; or, with the `pybamm` extra, a name such
            as "pybamm:Chen2020" or a `pybamm.ParameterValues`.
        model: "spme", "dfn", or an instance of `Model`.

    Returns:
        A `Cell`.

    Warns:
        ModelWarning: Of what the source leaves to a default, or has and the model does not use.

    Example:
        >>> sj.load_cell("lgm50", model="dfn").model
        DFN(anode_nodes=10, cathode_nodes=6)
    """
    model = as_model(model)
    return with_model(_read(source), model)


def _read(source: Any) -> Cell:
    # The readers are imported when needed: they are slow to load.
    if any(kind.__name__ == "ParameterValues" for kind in type(source).__mro__):
        from spmet_jax.formats.pybamm_sets import from_pybamm

        return from_pybamm(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"load_cell takes a name or a file, not a {type(source).__name__}.")
    name = os.fspath(source).strip()
    if name.lower() in BUILT_IN:
        return BUILT_IN[name.lower()]()
    if name.lower().startswith(_PYBAMM):
        from spmet_jax.formats.pybamm_sets import load_pybamm_set

        return load_pybamm_set(name[len(_PYBAMM) :].strip())
    if Path(name).suffix or os.path.dirname(name) or os.path.lexists(source):  # noqa: PTH120
        from spmet_jax.formats.bpx import read_bpx

        return read_bpx(source)
    raise InputError(
        f"There is no cell named {name!r}. Choose one of {', '.join(BUILT_IN)}; a BPX file; "
        f"or a PyBaMM set, such as {_PYBAMM}Chen2020."
    )
