"""What both sides are asked to compute."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

import spmet_jax as sj
from spmet_jax.physics.cell import Equations, Mesh
from spmet_jax.units import AMP_HOUR

DT = 5.0  # s
START_SOC = 0.1
TOLERANCE_MV = 0.15  # RMS; what PyBaMM reaches with five finite volumes in each electrode


@dataclass(frozen=True)
class Workload:
    """The size of every measurement."""

    cells: int = 4096
    steps: int = 720
    rounds: int = 5
    slow_rounds: int = 2  # of the jobs that take many seconds
    cycles: int = 500
    cycled_cells: int = 256
    checked: int = 32  # cells that are compared with the converged solution
    gradient_cells: tuple[int, ...] = (1, 4096)
    batches: tuple[int, ...] = (1, 16, 256, 4096, 16384, 65536)
    mesh: Mesh = dataclasses.field(default_factory=Mesh)

    @property
    def times(self) -> np.ndarray:
        return DT * np.arange(self.steps + 1)

    def default_cell(self) -> sj.Cell:
        return dataclasses.replace(sj.load_cell("lgm50"), mesh=self.mesh)

    def shared_cell(self) -> sj.Cell:
        """The LG M50 with PyBaMM's own form of heat, which leaves out the heat of mixing."""
        return dataclasses.replace(self.default_cell(), equations=Equations(bulk_heat=False))


def start(cell: sj.Cell) -> sj.State:
    return sj.equilibrium(cell, soc=START_SOC)


def currents(cell: sj.Cell, count: int) -> np.ndarray:
    """From 0.8C, which an hour takes to 90%, down to 0.2C."""
    return np.linspace(0.8, 0.2, count) * cell.nominal_capacity / AMP_HOUR


def spread(count: int, among: int) -> np.ndarray:
    """Evenly spaced indices."""
    return np.linspace(0, among - 1, min(count, among)).round().astype(int)


def ripple(steps: int) -> np.ndarray:
    return 1 + 0.3 * np.sin(0.7 * np.arange(steps))


def controller(level: Any, factor: Any, voltage: Any) -> Any:
    """The closed loop's next current: it ripples, and tapers as the last voltage read nears 4.4 V."""
    return level * factor * (4.4 - voltage)


def error_mv(voltage: Any, converged: np.ndarray) -> dict[str, float]:
    difference = 1e3 * (np.asarray(voltage) - converged)
    return {"error_mv": float(np.sqrt(np.mean(difference**2))), "worst_mv": float(np.abs(difference).max())}
