"""Calibrate a cell's ageing to storage tests, with the derivatives of the years at rest."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.paths import parameters as parameters_of
from spmet_jax.cells.paths import with_parameters
from spmet_jax.cells.storage import in_storage
from spmet_jax.cells.wear import Wear, health, material_lost
from spmet_jax.errors import InputError
from spmet_jax.fitting.gauss_newton import (
    FIRST_PULL,
    minimise,
    pull_for,
    remembered,
    starting_point,
    warn_if_unconverged,
)
from spmet_jax.fitting.parameters import Parameter, choose
from spmet_jax.fitting.uncertainty import Estimate, covariance, estimate
from spmet_jax.measured.storage import StorageSeries
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.mechanisms import AnodeMaterialLoss, Mechanism, SolventDiffusionSEI

_POINT = 0.01  # an error of one point of capacity, or of material, counts as 1
_TOLERANCE = 1e-5

# What a default fit adds to a cell, at about the size that two years of storage show.
_ADDED: dict[str, Mechanism] = {
    "solvent_sei": SolventDiffusionSEI(diffusivity=1e-21, activation_energy=38e3, barrier=2e-8),
    "anode_loss": AnodeMaterialLoss(
        idle_rate=5e-10, lithiated_rate=5e-10, activation_energy=38e3, trapped_share=0.5
    ),
}
_FITTED = {
    "sei": ("rate_constant", "activation_energy"),  # storage cannot tell its diffusivity from these
    "solvent_sei": ("diffusivity", "barrier", "activation_energy"),
    "anode_loss": ("idle_rate", "lithiated_rate", "activation_energy", "trapped_share"),
}
_MAY_BE_ZERO = ("activation_energy", "trapped_share")
_MOST_ACTIVATION_ENERGY = 120e3  # J/mol. The least is 0: measured fade can hardly depend on temperature


class StorageComparison(NamedTuple):
    """One series, and the loss that the cell predicts at its check-ups, as it was and as it is now."""

    series: StorageSeries
    before: np.ndarray
    after: np.ndarray
    held_out: bool


class StorageFit(NamedTuple):
    cell: Cell
    estimates: tuple[Estimate, ...]
    comparisons: tuple[StorageComparison, ...]
    converged: bool


class _Tests(NamedTuple):
    """Series as rows, padded with check-ups of no weight."""

    soc: np.ndarray
    temperature: np.ndarray
    of_capacity: np.ndarray
    time: np.ndarray
    loss: np.ndarray
    weight: np.ndarray

    @staticmethod
    def of(series: Sequence[StorageSeries], fitted: int) -> "_Tests":
        width = max(len(each.time) for each in series)
        time, loss = (
            np.array([np.pad(getattr(each, name), (0, width - len(each.time)), "edge") for each in series])
            for name in ("time", "loss")
        )
        weight = np.array([np.arange(width) < len(each.time) * (i < fitted) for i, each in enumerate(series)])
        conditions = zip(*((s.soc, s.temperature, s.quantity == "capacity") for s in series), strict=True)
        soc, temperature, of_capacity = map(np.array, conditions)
        return _Tests(soc, temperature, of_capacity, time, loss, weight / _POINT)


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
    names, initial = [parameters] if isinstance(parameters, str) else list(parameters or ["storage"]), cell
    if {"storage", "default"} & set(names):
        initial, paths = _with_storage_laws(cell, any(each.quantity != "capacity" for each in series))
        names = [*paths, *(name for name in names if name not in ("storage", "default"))]
    energies = {
        name: float(value)
        for name, value in parameters_of(initial).items()
        if name in names and name.endswith("activation_energy")
    }
    wide = {name: (min(0.0, value), max(_MOST_ACTIVATION_ENERGY, value)) for name, value in energies.items()}
    chosen = choose(initial, names, wide | dict(bounds or {}))
    if other := [each.path for each in chosen if not each.path.startswith("mechanisms.")]:
        raise InputError(f"Storage tests cannot determine {other[0]}. Fit it to logs first, then the ageing.")

    everything = [*series, *held_out]
    tests = _Tests.of(everything, len(series))
    z, deviations, converged = _search(initial, tests, chosen, progress)
    estimates = tuple(map(estimate, chosen, z, deviations))
    fitted = with_parameters(initial, {each.parameter.path: each.value for each in estimates})
    before, after = (np.asarray(_predict(each, tests)) for each in (cell, fitted))
    comparisons = tuple(
        StorageComparison(each, before[i, : len(each.time)], after[i, : len(each.time)], i >= len(series))
        for i, each in enumerate(everything)
    )
    old, count = cell.provenance, len({each.condition for each in series})
    provenance = dataclasses.replace(
        old,
        name=f"{old.name.removesuffix('-storage')}-storage",
        description=f"{old.description.rstrip('.')}. Ageing fitted to {count} storage tests.".lstrip(". "),
    )
    warn_if_unconverged(converged)
    return StorageFit(dataclasses.replace(fitted, provenance=provenance), estimates, comparisons, converged)


def _with_storage_laws(cell: Cell, anode_was_measured: bool) -> tuple[Cell, list[str]]:
    wanted = [name for name in _FITTED if anode_was_measured or name != "anode_loss"]
    mechanisms = {name: _ADDED[name] for name in wanted if name in _ADDED} | cell.mechanisms
    paths = [
        f"mechanisms.{name}.{field}"
        for name in wanted
        for field in _FITTED[name]
        if hasattr(law := mechanisms.get(name), field)
        and (getattr(law, field) or field in _MAY_BE_ZERO)  # a term that the user has switched off stays so
    ]
    return dataclasses.replace(cell, mechanisms=mechanisms), paths


@jax.jit
def _predict(cell: Cell, tests: _Tests) -> jax.Array:
    def one(test: _Tests) -> jax.Array:
        def loss(wear: Wear) -> jax.Array:
            return jnp.where(test.of_capacity, 1 - health(cell, wear), material_lost(cell, wear, "anode"))

        wear = in_storage(cell, test.soc, test.temperature, test.time)
        return jax.vmap(loss, axis_size=len(test.time))(wear)

    return jax.vmap(one)(tests)


def _search(
    cell: Cell, tests: _Tests, chosen: tuple[Parameter, ...], progress: Callable[[int], None]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """z, its standard deviations, and whether the search converged."""

    def errors(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        moved = with_parameters(cell, {each.path: each.value(at) for each, at in zip(chosen, z, strict=True)})
        weighted = jnp.where(tests.weight > 0, tests.weight * (_predict(moved, tests) - tests.loss), 0.0)
        return weighted, weighted

    differentiated = jax.jit(jax.jacfwd(errors, has_aux=True))

    def linearise(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes, values = differentiated(z)
        return np.asarray(values, float), np.asarray(slopes, float)

    at, start = remembered(linearise, progress), starting_point(chosen)
    if not np.isfinite(at(start)[0]).all():
        raise InputError("The cell ages too fast to last these tests. Start from slower ageing parameters.")
    rough, _ = minimise(at, start, chosen, FIRST_PULL, _TOLERANCE)
    pull = pull_for(at(rough)[0])
    z, converged = minimise(at, rough, chosen, pull, _TOLERANCE)
    residuals, slopes = at(z)
    spread = covariance(residuals[..., None], slopes[..., None, :], pull)
    return z, np.sqrt(np.diag(spread)), converged
