"""Calibrate a cell's ageing to storage and cycling tests together."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.paths import parameters as parameters_of
from spmet_jax.cells.paths import with_parameters
from spmet_jax.errors import InputError
from spmet_jax.fitting import gauss_newton
from spmet_jax.fitting.ageing_laws import (
    Law,
    cycling_laws,
    fast_charging_laws,
    storage_laws,
    with_laws,
    with_named_laws,
)
from spmet_jax.fitting.ageing_tests import (
    Stored,
    check_cycling,
    cycling_model,
    predict_storage,
    simulate_cycling,
)
from spmet_jax.fitting.cycling import loss_names
from spmet_jax.fitting.parameters import Parameter, choose
from spmet_jax.fitting.uncertainty import Estimate, covariance, draws, estimate, jackknife
from spmet_jax.measured.cycling import CyclingTest
from spmet_jax.measured.storage import StorageSeries
from spmet_jax.physics.cell import Cell, Provenance
from spmet_jax.solver.batch import batched
from spmet_jax.units import AMP_HOUR

AgeingTest = StorageSeries | CyclingTest

_POINT = 0.01  # an error of one point of capacity counts as 1, and so does one of the anode in storage
# The other losses of a cycled cell come from fits to its voltage curve. So many points count as 1:
_LITHIUM_SCATTER, _MATERIAL_SCATTER, _SECOND_MATERIAL_SCATTER = 2.5, 4.0, 4.0
_MOST_ACTIVATION_ENERGY = 120e3  # J/mol. The least is 0: measured fade can hardly depend on temperature
_LEAST_FOR_JACKKNIFE = 4  # cycling conditions
_NUDGE = 0.05  # of z, which moves a loss far more than the jitter of adaptive steps
_SETS = ("default", "storage", "cycling", "fast_charging")


class StorageComparison(NamedTuple):
    """One storage series beside what the cell predicts for it.

    Attributes:
        series: The `StorageSeries`.
        before, after: The share lost by each check-up, in the cell as it was and as fitted.
        held_out: Whether it was only scored.
    """

    series: StorageSeries
    before: np.ndarray
    after: np.ndarray
    held_out: bool


class CyclingComparison(NamedTuple):
    """One cycled cell beside what the model predicts for it.

    Attributes:
        test: The `CyclingTest`.
        before, after: As from `simulate_cycling`, for the cell as it was and as fitted.
        held_out: Whether it was only scored.
    """

    test: CyclingTest
    before: dict[str, np.ndarray]
    after: dict[str, np.ndarray]
    held_out: bool


class AgeingFit(NamedTuple):
    """The result of `fit_ageing`.

    Attributes:
        cell: The fitted `Cell`. After cycling tests, it keeps draws from the fit's uncertainty.
        estimates: An `Estimate` for each parameter.
        storage: A `StorageComparison` for each series.
        cycling: A `CyclingComparison` for each cycled cell.
        converged: Whether the search converged.
    """

    cell: Cell
    estimates: tuple[Estimate, ...]
    storage: tuple[StorageComparison, ...]
    cycling: tuple[CyclingComparison, ...]
    converged: bool


def fit_ageing(
    cell: Cell,
    tests: Sequence[AgeingTest],
    *,
    parameters: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    held_out: Sequence[AgeingTest] = (),
    progress: Callable[[int], None] = lambda evaluations: None,
) -> AgeingFit:
    """Fit a cell's ageing to storage and cycling tests together.

    Args:
        cell: The `Cell`, best already fitted to logs.
        tests: From `read_storage` and `read_cycling`. Check-ups of a cycled cell below 80% health are only
            scored.
        parameters: Paths such as "mechanisms.sei.rate_constant", and the sets "storage", "cycling" and
            "fast_charging". A set adds the laws that such tests call for, and fits them; "storage" fits the
            cell's own SEI too. By default "storage" and, if there are cycling tests, "cycling". A path into
            one of those laws, or into "reversible_plating" or "pore_clogging", adds that law alone.
        bounds: As in `fit`.
        held_out: Tests that are only scored.
        progress: Called with the count of evaluations.

    Returns:
        An `AgeingFit`.

    Example:
        >>> tests = sj.read_storage("storage.csv") + sj.read_cycling("cycling.csv")  # doctest: +SKIP
        >>> mine = sj.fit_ageing(cell, tests).cell  # doctest: +SKIP
    """
    if not tests:
        raise InputError(
            "There is no cycled cell and no storage test to fit. Give at least one that is not held out."
        )
    stored = [each for each in (*tests, *held_out) if isinstance(each, StorageSeries)]
    worked: list[Any] = [each for each in (*tests, *held_out) if not isinstance(each, StorageSeries)]
    check_cycling(cell, worked)
    initial, chosen = _choose(cell, tests, parameters, bounds)
    unseen = set(held_out) - set(tests)
    z, spread, converged = _search(initial, stored, worked, unseen, chosen, progress)
    estimates = tuple(map(estimate, chosen, z, np.sqrt(np.diag(spread))))
    fitted = with_parameters(initial, {each.parameter.path: each.value for each in estimates})

    def compared(kind: Any, predict: Callable[..., Any], among: Sequence[AgeingTest]) -> tuple[Any, ...]:
        # With no names, a fit that is repeated compiles nothing again.
        both = (predict(dataclasses.replace(each, provenance=Provenance()), among) for each in (cell, fitted))
        return tuple(map(kind, among, *both, (each in unseen for each in among)))

    gauss_newton.warn_if_unconverged(converged)
    return AgeingFit(
        dataclasses.replace(fitted, provenance=_provenance(cell, tests, estimates, z, spread)),
        estimates,
        compared(StorageComparison, predict_storage, stored),
        compared(CyclingComparison, simulate_cycling, worked),
        converged,
    )


def _choose(
    cell: Cell,
    tests: Sequence[AgeingTest],
    parameters: Sequence[str] | None,
    bounds: Mapping[str, tuple[float, float]] | None,
) -> tuple[Cell, tuple[Parameter, ...]]:
    names = [parameters] if isinstance(parameters, str) else list(parameters or ["default"])
    stored = {each.quantity for each in tests if isinstance(each, StorageSeries)}
    worked = {name for each in tests if isinstance(each, CyclingTest) for name in each.losses}
    laws: dict[str, Law] = {}
    # Tests of cycling alone show what time does too, but not what it does to the anode.
    if {"default", "storage"} & set(names):
        laws |= storage_laws("anode_material" in stored)
    if {"cycling", "fast_charging"} & set(names) and not worked:
        raise InputError("The laws of cycling need a table of cycling tests. Add one.")
    if worked and {"default", "cycling"} & set(names):
        laws |= cycling_laws(cell, "cathode" in worked)
    if "fast_charging" in names:
        laws |= fast_charging_laws(cell)
    initial, paths = with_laws(cell, laws)
    initial = with_named_laws(initial, [*names, *(bounds or ())])
    names = [*paths, *(name for name in names if name not in _SETS)]
    wide = {
        name: (min(0.0, float(value)), max(_MOST_ACTIVATION_ENERGY, float(value)))
        for name, value in parameters_of(initial).items()
        if name in names and name.endswith("activation_energy")
    }
    chosen = choose(initial, names, wide | dict(bounds or {}))
    if other := [each.path for each in chosen if not each.path.startswith("mechanisms.")]:
        kind = "Ageing" if worked else "Storage"
        raise InputError(f"{kind} tests cannot determine {other[0]}. Fit it to logs first, then the ageing.")
    return dataclasses.replace(initial, provenance=Provenance()), chosen


def _search(
    cell: Cell,
    stored: Sequence[StorageSeries],
    worked: Sequence[CyclingTest],
    unseen: set[AgeingTest],
    chosen: tuple[Parameter, ...],
    progress: Callable[[int], None],
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Run the fit, and return the coordinates z, their covariance, and whether the search converged."""
    rows = Stored.of(stored) if stored else None
    cycled = cycling_model(cell, worked) if worked else None
    conditions, targets, weights = _measured(cell, stored, worked, unseen)
    used = weights > 0

    def linearise(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        results = [] if rows is None else [_differentiated(chosen)(rows, z, cell)]
        if cycled is not None:
            results.append(_differenced(lambda at: cycled(_moved(cell, chosen, at, np)), z, chosen))
        slopes, values = (_as_rows(each, used.shape[1]) for each in zip(*results, strict=True))
        errors = np.where(used, weights * (values - targets), 0.0)
        return errors, np.where(used[..., None], weights[..., None] * slopes, 0.0)

    at, start = gauss_newton.remembered(linearise, progress), gauss_newton.starting_point(chosen)
    if not np.isfinite(at(start)[0]).all():
        raise InputError("The cell ages too fast to last these tests. Start from slower ageing parameters.")
    # A cycle's derivatives cost far more, and are noisier, than those of a rest.
    rough, fine = (1e-2, 1e-3) if worked else (1e-5, 1e-5)
    first, _ = gauss_newton.minimise(at, start, chosen, gauss_newton.FIRST_PULL, rough)
    pull = gauss_newton.pull_for(at(first)[0])
    z, converged = gauss_newton.minimise(at, first, chosen, pull, fine)
    errors, slopes = at(z)
    if len({each.condition for each in worked if each not in unseen}) >= _LEAST_FOR_JACKKNIFE:
        return z, jackknife(errors, slopes, conditions, pull), converged
    return z, covariance(errors[..., None], slopes[..., None, :], pull), converged


def _moved(cell: Cell, chosen: Sequence[Parameter], z: Any, library: Any) -> Cell:
    return with_parameters(
        cell, {each.path: each.value(at, library) for each, at in zip(chosen, z, strict=True)}
    )


@functools.lru_cache(maxsize=4)
def _differentiated(chosen: tuple[Parameter, ...]) -> Callable[..., Any]:
    def predict(z: jax.Array, row: Stored, cell: Cell) -> tuple[jax.Array, jax.Array]:
        return (row.predict(_moved(cell, chosen, z, jnp)),) * 2

    return batched(lambda row, z, cell: jax.jacfwd(predict, has_aux=True)(z, row, cell), (0, None, None))


def _differenced(
    predict: Callable[[np.ndarray], np.ndarray], z: np.ndarray, chosen: Sequence[Parameter]
) -> tuple[np.ndarray, np.ndarray]:
    """Finite-difference slopes, and values.

    Forward mode through the cycles runs no faster, and compiles for minutes.
    """
    values = predict(z)
    nudges = [
        _NUDGE if at + _NUDGE < each.z_bounds[1] else -_NUDGE for each, at in zip(chosen, z, strict=True)
    ]
    slopes = [(predict(z + change) - values) / change.sum() for change in np.diag(nudges)]
    return np.stack(slopes, axis=-1), values


def _as_rows(batches: Sequence[jax.Array], width: int) -> np.ndarray:
    """Join arrays by test, loss and check-up into one, with a row for each loss of each test."""
    flat = [np.asarray(each, float).reshape(-1, *each.shape[2:]) for each in batches]
    return np.concatenate(
        [np.pad(each, [(0, 0), (0, width - each.shape[1])] + [(0, 0)] * (each.ndim - 2)) for each in flat]
    )


def _measured(
    cell: Cell, stored: Sequence[StorageSeries], worked: Sequence[CyclingTest], unseen: set[AgeingTest]
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The condition, the measured losses and their weights, in the rows of `_as_rows`."""
    second = [each.blend.key for each in (cell.anode, cell.cathode) if each.blend is not None]
    scatter = {"capacity": 1.0, "lithium": _LITHIUM_SCATTER} | dict.fromkeys(second, _SECOND_MATERIAL_SCATTER)
    rows = [
        (each.condition, each.loss, np.full(len(each.time), each not in unseen) / _POINT) for each in stored
    ]
    check_ups: collections.Counter[str] = collections.Counter()
    for test in worked:
        check_ups[test.condition] += int(test.in_life.sum()) * (test not in unseen)
    usual = np.mean([count for count in check_ups.values() if count] or [1])
    for test in worked:
        # Each condition weighs the same, since its cells and check-ups share the model's error.
        share = np.sqrt(usual / max(check_ups[test.condition], 1))
        for name in loss_names(cell):
            loss = test.losses.get(name, np.full(len(test.time), np.nan))
            counts = test.in_life & np.isfinite(loss) & (test not in unseen)
            rows.append(
                (test.condition, loss, share * counts / (_POINT * scatter.get(name, _MATERIAL_SCATTER)))
            )
    conditions, *series = zip(*rows, strict=True)
    width = max(map(len, series[0]))
    targets, weights = (np.array([np.pad(row, (0, width - len(row))) for row in each]) for each in series)
    if not weights.any():
        raise InputError("No check-up can be fitted: all are blank, or below 80% health. Check the SOH.")
    return list(conditions), targets, weights


def _provenance(
    cell: Cell,
    tests: Sequence[AgeingTest],
    estimates: Sequence[Estimate],
    z: np.ndarray,
    spread: np.ndarray,
) -> Provenance:
    stored = len({each.condition for each in tests if isinstance(each, StorageSeries)})
    old, cycled = cell.provenance, [each for each in tests if isinstance(each, CyclingTest)]
    worked, one_c = len(cycled), float(cell.nominal_capacity) / AMP_HOUR
    currents = [
        one_c * rate for each in cycled for rate in (-each.cycle.discharge_rate, each.peak_charge_rate)
    ]
    data = [
        f"{count} {kind}" for count, kind in ((stored, "storage tests"), (worked, "cycled cells")) if count
    ]
    suffix = "-cycling" if worked else "-storage"
    return dataclasses.replace(
        old,
        name=old.name.removesuffix(suffix) + suffix,
        description=f"{old.description.rstrip('.')}. Ageing fitted to {' and '.join(data)}.".lstrip(". "),
        damage_prices=(),
        run_in_by_age=(),
        ageing_draws=draws(estimates, z, spread) if worked else (),
        cycled_current_range=_range(currents) or old.cycled_current_range,
        cycled_temperature_range=_range([each.cycle.temperature for each in cycled])
        or old.cycled_temperature_range,
    )


def _range(values: Sequence[float]) -> tuple[float, float] | None:
    return (round(min(values), 6), round(max(values), 6)) if values else None
