"""Calibrate a cell's ageing to storage tests alone."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from spmet_jax.errors import InputError
from spmet_jax.fitting.ageing import StorageComparison, fit_ageing
from spmet_jax.fitting.uncertainty import Estimate
from spmet_jax.measured.storage import StorageSeries
from spmet_jax.physics.cell import Cell


class StorageFit(NamedTuple):
    """The result of `fit_storage`.

    Attributes:
        cell: The fitted `Cell`.
        estimates: An `Estimate` for each parameter.
        comparisons: A `StorageComparison` for each series.
        converged: Whether the search converged.
    """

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
    """Fit a cell's ageing to its loss of capacity and of anode material in storage.

    Args:
        cell: The `Cell`.
        series: From `read_storage`.
        parameters: Paths such as "mechanisms.sei.rate_constant". By default, or under the name "storage", the
            cell gains `SolventDiffusionSEI` and, if the anode was measured, `AnodeMaterialLoss`; those and
            its own SEI are fitted.
        bounds: As in `fit`.
        held_out: Series that are only scored.
        progress: Called with the count of evaluations.

    Returns:
        A `StorageFit`.

    Example:
        >>> mine = sj.fit_storage(cell, sj.read_storage("storage.csv")).cell  # doctest: +SKIP
    """
    if not series:
        raise InputError("There is no storage test to fit. Give at least one that is not held out.")
    done = fit_ageing(
        cell, series, parameters=parameters, bounds=bounds, held_out=held_out, progress=progress
    )
    return StorageFit(done.cell, done.estimates, done.storage, done.converged)
