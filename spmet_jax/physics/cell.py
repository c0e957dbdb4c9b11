"""A cell: its parameters, and the model that they are put into."""

import equinox as eqx

from spmet_jax.physics.model import Model
from spmet_jax.physics.parameters import (
    Electrode,
    Electrolyte,
    Equations,
    Film,
    Hysteresis,
    Layer,
    Limits,
    Material,
    Mesh,
    Parameters,
    Provenance,
    Thermal,
)
from spmet_jax.physics.spme.model import SPMe

__all__ = [
    "Cell",
    "Electrode",
    "Electrolyte",
    "Equations",
    "Film",
    "Hysteresis",
    "Layer",
    "Limits",
    "Material",
    "Mesh",
    "Provenance",
    "Thermal",
]


class Cell(Parameters):
    """Everything about a cell that stays fixed during a simulation.

    Change a part with `dataclasses.replace` or `equinox.tree_at`.
    """

    model: Model = eqx.field(static=True, default=SPMe())
