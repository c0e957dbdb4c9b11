"""Calibrate a cell's ageing to storage tests alone."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from spmet_jax.errors import InputError
from spmet_jax.fitting.ageing import StorageComparison, fit_ageing
from spmet_jax.fitting.uncertainty import Estimate
from spmet_jax.measured.storage import StorageSeries
from spmet_jax.physics.cell import Cell


class StorageFit(NamedTuple):
    cell: Cell
    estimates: tuple[Estimate, ...]
    comparisons: tuple[StorageComparison, ...]
    converged: bool


def fit_storage(
    cell: Cell,
    series: Sequence[StorageSeries],
    *,
    parameters: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    held_out: Sequence[StorageSeries] = (),
    progress: Callable[[int], None] = lambda evaluations: None,
) -> StorageFit:
    """Fit ageing `parameters`, named by path, to the loss of capacity and of anode material in storage.

    By default, or under the name "storage", the cell gains SEI that grows at any SOC and, if the anode was
    measured, loss of its material; those and its own SEI are fitted. `held_out` series are only scored.
    """
    if not series:
        raise InputError("There is no storage test to fit. Give at least one that is not held out.")
    done = fit_ageing(
        cell, series, parameters=parameters, bounds=bounds, held_out=held_out, progress=progress
    )
    return StorageFit(done.cell, done.estimates, done.storage, done.converged)
