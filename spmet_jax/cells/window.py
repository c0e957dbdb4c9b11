"""The stoichiometries at given rest voltages.

They are found in NumPy: JAX may be in single precision, and would have to compile.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from spmet_jax.cells.lumped import rest_potential
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import FARADAY


def in_numpy(cell: Cell) -> Any:
    """The same cell, with Python floats and NumPy tables."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if np.ndim(leaf) else float(leaf), cell)


def stoichiometries_at(cell: Any, voltages: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """The anode's and cathode's stoichiometries at each open-circuit voltage, or as near as the cell gets."""
    lithium, anode, cathode = (
        FARADAY * cell.lithium,
        *(e.capacity(cell.area) for e in (cell.anode, cell.cathode)),
    )
    low = np.full(len(voltages), max((lithium - cathode) / anode, 0.0) + 1e-9)
    high = np.full(len(voltages), min(lithium / anode, 1.0) - 1e-9)
    for _ in range(50):
        x = (low + high) / 2
        y = (lithium - x * anode) / cathode
        below = rest_potential(cell.cathode, y) - rest_potential(cell.anode, x) <= voltages
        low, high = np.where(below, x, low), np.where(below, high, x)
    return x, y


def stoichiometry_window(cell: Any) -> tuple[np.ndarray, np.ndarray]:
    """The anode's and the cathode's stoichiometries at SOC 0 and 1."""
    return stoichiometries_at(cell, [cell.empty_voltage, cell.full_voltage])
