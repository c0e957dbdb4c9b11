"""How well the data determine the parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmet_jax.fitting.parameters import Parameter

_DRAWS = 32
_TRIED = 20_000
_UNDETERMINED = 0.35  # standard deviation of z, at which the 95% interval is a third of the whole range


class Estimate(NamedTuple):
    """One fitted parameter.

    Attributes:
        parameter: Its `path`, `unit` and `initial` value, and the bounds `low` and `high` of the search.
        value: As fitted.
        low, high: Its linear 95% interval, which says how firmly the data hold it in this model.
        determined: Whether that interval spans less than about a third of the range searched.
        at_bound: Whether it ended at a bound.
    """

    parameter: Parameter
    value: float
    low: float
    high: float
    determined: bool
    at_bound: bool


def estimate(parameter: Parameter, z: float, deviation: float) -> Estimate:
    low, high = parameter.z_bounds
    values = parameter.value(np.clip([z, z - 1.96 * deviation, z + 1.96 * deviation], low, high), np)
    value, least, most = (float(f"{max(each, parameter.low):.6g}") for each in values)
    return Estimate(
        parameter,
        value,
        least,
        most,
        determined=bool(deviation < _UNDETERMINED),
        at_bound=bool(min(z - low, high - z) < 0.01),
    )


def covariance(residuals: np.ndarray, jacobian: np.ndarray, pull: float) -> np.ndarray:
    """Cov(z) = A⁻¹ B A⁻¹, with A = Σ JᵀJ + λ² I and B = Σ (rᵀr / n) JᵀJ + λ⁴ I; λ is `pull`.

    The sums run over the series: each log's voltage, and its temperature. A model's errors last for
    minutes, so n counts the independent errors in a series, not its rows. A direction that no series sees
    keeps a variance of 1.
    """
    size = jacobian.shape[-1]
    curvature, scatter = pull**2 * np.eye(size), pull**4 * np.eye(size)
    for errors, slopes in zip(residuals, jacobian, strict=True):
        for channel in range(errors.shape[-1]):
            series, normal = errors[:, channel], slopes[:, channel].T @ slopes[:, channel]
            if series.any():
                scatter += series @ series / independent_errors(series[series != 0]) * normal
            curvature += normal
    inverse = np.linalg.inv(curvature)
    return inverse @ scatter @ inverse


def jackknife(residuals: np.ndarray, jacobian: np.ndarray, groups: Sequence[str], pull: float) -> np.ndarray:
    """Cov(z) from how far z would move, to first order, without each group of series in turn.

    Cells tested alike share the model's error, so a condition counts once, however many there are.
    """
    size, members = jacobian.shape[-1], np.array(groups)
    parts = [
        (residuals[members == name].ravel(), jacobian[members == name].reshape(-1, size))
        for name in sorted(set(groups))
    ]
    curvature = pull**2 * np.eye(size) + sum(slopes.T @ slopes for _, slopes in parts)
    moves = np.array(
        [np.linalg.solve(curvature - slopes.T @ slopes, slopes.T @ errors) for errors, slopes in parts]
    )
    unseen = pull**2 * np.linalg.inv(curvature)
    return moves.T @ moves + unseen @ unseen


def draws(
    estimates: Sequence[Estimate], z: np.ndarray, spread: np.ndarray
) -> tuple[tuple[str, tuple[float, ...]], ...]:
    """For each path, the fitted value and then equally likely others."""
    tried = np.random.default_rng(0).multivariate_normal(z, spread, _TRIED, method="eigh")
    low, high = np.array([each.parameter.z_bounds for each in estimates]).T
    # Those within the bounds come first: clipping one parameter would break its tie to the others.
    others = tried[np.argsort(np.abs(tried - np.clip(tried, low, high)).sum(axis=1), kind="stable")[:_DRAWS]]
    return tuple(
        (each.parameter.path, (each.value, *(estimate(each.parameter, at, 0.0).value for at in column)))
        for each, column in zip(estimates, others.T, strict=True)
    )


def independent_error(residuals: np.ndarray) -> float:
    """The size of one independent error, over series in rows that are padded with zeros."""
    series = [errors[errors != 0] for errors in residuals if errors.any()]
    return float(np.sqrt(np.mean([each @ each / independent_errors(each) for each in series] or [0.0])))


def independent_errors(series: np.ndarray) -> float:
    """The effective number of independent errors in a series.

    n / (1 + 2 Σ ρₖ), summing the autocorrelation about zero until it first vanishes.
    """
    power = np.abs(np.fft.rfft(series, 2 * len(series))) ** 2
    covariances = np.fft.irfft(power)[: len(series)]
    correlation = np.r_[covariances[1:] / covariances[0], 0.0]
    return len(series) / (1 + 2 * correlation[: np.argmax(correlation <= 0)].sum())
