"""The built-in models by name."""

import dataclasses

from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.dfn.model import DFN
from spmet_jax.physics.model import Model
from spmet_jax.physics.spme.model import SPMe

MODELS: dict[str, Model] = {"spme": SPMe(), "dfn": DFN()}


def as_model(model: str | Model) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str) or model.strip().lower() not in MODELS:
        raise InputError(
            f"There is no model {model!r}. Choose one of {', '.join(MODELS)}, or give an instance of Model."
        )
    return MODELS[model.strip().lower()]


def with_model(cell: Cell, model: str | Model) -> Cell:
    """The same cell in another model. Make a new `State` for it.

    Args:
        cell: The `Cell`.
        model: "spme", "dfn", or an instance of `Model`.

    Returns:
        A `Cell`.

    Raises:
        InputError: If the cell lacks what that model needs.

    Example:
        >>> sj.with_model(cell, sj.DFN(16, 16)).model
        DFN(anode_nodes=16, cathode_nodes=16)
    """
    model = as_model(model)
    model.check(cell)
    return dataclasses.replace(cell, model=model)


def model_name(model: Model) -> str:
    """The model's name in files.

    Only the built-in ones, with their default settings, are found again by it.
    """
    return next((name for name, each in MODELS.items() if each == model), repr(model))
