"""A cell: its parameters, and the model that they are put into."""

import equinox as eqx

from spmet_jax.physics.cell_settings import Equations, Limits, Mesh, Provenance
from spmet_jax.physics.model import Model
from spmet_jax.physics.parameters import (
    Electrode,
    Electrolyte,
    Film,
    Hysteresis,
    Layer,
    Material,
    Parameters,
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

    It is a pytree whose leaves are its numbers, so `jax.grad` and `jax.vmap` reach every parameter. Get one
    from `load_cell`, and change a part with `dataclasses.replace` or `equinox.tree_at`.

    Attributes:
        anode, cathode: Each an `Electrode`.
        separator: A `Layer`.
        electrolyte: The `Electrolyte`.
        thermal: The heat capacities and the cooling, as `Thermal`.
        film: The anode's `Film`.
        mechanisms: Each `Mechanism` of ageing, under the name by which results report it.
        limits: The `Limits` that a safe charge keeps to.
        area: Of all electrode pairs together, in m².
        lithium: In both electrodes together, in mol.
        nominal_capacity: As rated when fresh, in C. It defines 1C.
        empty_voltage, full_voltage: The open-circuit voltages at SOC 0 and 1, in V.
        contact_resistance: In Ω.
        reference_temperature: At which rates and potentials are given, in K.
        mesh: The resolution in space, as a `Mesh`.
        equations: The forms of two terms, as `Equations`.
        provenance: Its name and origin, as `Provenance`.
        model: The `Model` that it runs in. `with_model` changes it.

    Example:
        >>> from dataclasses import replace
        >>> gentle = replace(cell, limits=replace(cell.limits, max_current=5.0))
    """

    model: Model = eqx.field(static=True, default=SPMe())
