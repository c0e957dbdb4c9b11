"""Calibrate a cell to logs, by bounded Gauss–Newton steps on the simulator's derivatives."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spmet_jax.cells.paths import with_parameters
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.fitting.parameters import GROUPS, Parameter, choose
from spmet_jax.fitting.replay import Replay, replay
from spmet_jax.fitting.residuals import Measurements, gather, residuals_and_jacobian
from spmet_jax.fitting.start import REST_C_RATE, Beginning, find_beginning, one_c
from spmet_jax.fitting.uncertainty import covariance
from spmet_jax.formats.logs import Log
from spmet_jax.physics.cell import Cell

MAX_EVALUATIONS = 100

# Moving a parameter by a quarter of its range costs as much as 1 mV RMS in one log. That is too little to
# matter where the data speak, and keeps the rest of the parameters where they were.
_PULL = 0.1
_UNDETERMINED = 0.25  # standard deviation of z, at which the 95% interval is a quarter of the whole range


class Estimate(NamedTuple):
    """One fitted parameter, with its 95% interval."""

    parameter: Parameter
    value: float
    low: float
    high: float
    determined: bool
    at_bound: bool


class Comparison(NamedTuple):
    """One log, replayed by the cell as it was and as it is now."""

    before: Replay
    after: Replay
    held_out: bool


class Fit(NamedTuple):
    cell: Cell
    estimates: tuple[Estimate, ...]
    comparisons: tuple[Comparison, ...]
    converged: bool


def fit(
    cell: Cell,
    logs: Sequence[Log],
    *,
    parameters: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    held_out: Sequence[Log] = (),
    ambient: float | None = None,
    progress: Callable[[int], None] = lambda evaluations: None,
) -> Fit:
    """Fit `parameters`, named by group or by path, to the voltage and can temperature of all `logs` at once.

    `held_out` logs are only scored. `ambient`, in kelvin, replaces each log's own, which is otherwise its
    first temperature. The cell that results records the currents and temperatures that `logs` cover.
    """
    _check(cell, logs, held_out)
    if parameters is None:
        has_temperature = any(log.temperature is not None for log in logs)
        parameters = [group for group in GROUPS if has_temperature or group != "thermal"]
    chosen = choose(cell, parameters, bounds)
    everything = [*logs, *held_out]
    if ambient is None and any(log.temperature is None and log.ambient is None for log in everything):
        warnings.warn(
            "Logs without a temperature are taken to be at 25 °C. If not, use --ambient.",
            ModelWarning,
            stacklevel=2,
        )
    beginnings = [find_beginning(cell, log, ambient=ambient) for log in everything]

    z, deviations, converged = _solve(cell, gather(cell, logs, beginnings[: len(logs)]), chosen, progress)
    estimates = tuple(map(_estimate, chosen, z, deviations))
    fitted = with_parameters(cell, {each.parameter.path: each.value for each in estimates})
    # Replayed before its provenance changes, the new cell shares the old one's compiled code.
    comparisons = tuple(
        Comparison(replay(cell, log, beginning), replay(fitted, log, beginning), held_out=at >= len(logs))
        for at, (log, beginning) in enumerate(zip(everything, beginnings, strict=True))
    )
    return Fit(_with_provenance(fitted, logs, beginnings), estimates, comparisons, converged)


def _check(cell: Cell, logs: Sequence[Log], held_out: Sequence[Log]) -> None:
    if not logs:
        raise InputError("There is no log to fit. Give at least one that is not held out.")
    for log in (*logs, *held_out):
        if log.voltage is None:
            raise InputError(
                f"{log.path} has no voltage. Leave it out, or name one with --column voltage=NAME."
            )
    if not any(np.abs(log.current).max() > REST_C_RATE * one_c(cell) for log in logs):
        raise InputError(
            "The logs hold only rest, which shows nothing of the cell. Check the current's unit, and --cell."
        )


def _solve(
    cell: Cell, data: Measurements, chosen: tuple[Parameter, ...], progress: Callable[[int], None]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """z, its standard deviations, and whether the search converged."""
    from scipy.optimize import least_squares

    used = data.weight > 0

    @functools.lru_cache(maxsize=1)
    def evaluate(z: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        progress(evaluate.cache_info().misses)
        errors, slopes = residuals_and_jacobian(np.array(z), cell, data, chosen)
        errors, slopes = np.asarray(errors, float), np.asarray(slopes, float)
        # The search steps back from a point without finite errors, and must do so without finite slopes too.
        return (errors if np.isfinite(slopes).all() else errors * np.nan), slopes

    low, high = np.array([one.z_bounds for one in chosen]).T
    start = np.clip(0.0, low + 0.01, high - 0.01)
    if not np.isfinite(evaluate(tuple(start))[0]).all():
        raise InputError(
            "The cell is too far from these logs to start a fit. Begin from a more similar --cell."
        )
    solution = least_squares(
        lambda z: np.r_[evaluate(tuple(z))[0][used], _PULL * z],
        start,
        jac=lambda z: np.vstack([evaluate(tuple(z))[1][used], _PULL * np.eye(len(z))]),
        bounds=(low, high),
        ftol=1e-5,
        xtol=1e-5,
        max_nfev=MAX_EVALUATIONS,
    )
    errors, slopes = evaluate(tuple(solution.x))
    return (
        solution.x,
        np.sqrt(np.diag(covariance(errors[..., :2], slopes[..., :2, :], _PULL))),
        solution.success,
    )


def _estimate(parameter: Parameter, z: float, deviation: float) -> Estimate:
    low, high = parameter.z_bounds
    values = parameter.value(np.clip([z, z - 1.96 * deviation, z + 1.96 * deviation], low, high), np)
    return Estimate(
        parameter,
        *(float(f"{max(value, parameter.low):.6g}") for value in values),  # type: ignore[arg-type]
        determined=bool(deviation < _UNDETERMINED),
        at_bound=bool(min(z - low, high - z) < 0.01),
    )


def _with_provenance(cell: Cell, logs: Sequence[Log], beginnings: Sequence[Beginning]) -> Cell:
    currents = np.concatenate([log.current for log in logs])
    temperatures = np.concatenate(
        [
            begun.ambient if log.temperature is None else log.temperature
            for log, begun in zip(logs, beginnings, strict=False)
        ]
    )
    old = cell.provenance
    provenance = dataclasses.replace(
        old,
        name=f"{old.name.removesuffix('-fitted')}-fitted",
        description=f"{old.description.rstrip('.')}. Fitted to {len(logs)} log(s).".lstrip(". "),
        current_range=(round(min(float(currents.min()), 0.0), 6), round(max(float(currents.max()), 0.0), 6)),
        temperature_range=(
            round(float(np.nanmin(temperatures)), 2),
            round(float(np.nanmax(temperatures)), 2),
        ),
    )
    return dataclasses.replace(cell, provenance=provenance)
