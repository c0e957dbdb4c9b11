"""Bounded Gauss–Newton steps on |r|² + λ²|z|², for logs and storage tests alike.

The pull λ is the size of one independent error, which makes the second term a prior of one unit in z: it
yields where the data speak, and holds the other parameters where they were.
"""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from spmet_jax.errors import ModelWarning
from spmet_jax.fitting.parameters import Parameter
from spmet_jax.fitting.uncertainty import independent_error

Linearisation: TypeAlias = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""z → the errors r, and their derivatives by z along one more axis."""

FIRST_PULL = 0.5  # until a rough fit has shown how large the errors are

_LEAST_PULL = 0.01
_MAX_EVALUATIONS = 80


def remembered(linearise: Linearisation, progress: Callable[[int], None]) -> Linearisation:
    """Cache `linearise`, to run once for the errors and their derivatives.

    `progress` gets the count of runs.
    """

    @functools.lru_cache(maxsize=2)
    def evaluate(z: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        progress(evaluate.cache_info().misses)
        errors, slopes = linearise(np.array(z))
        # The search steps back from errors that are not finite, and must from such slopes too.
        return (errors if np.isfinite(slopes).all() else errors * np.nan), slopes

    return lambda z: evaluate(tuple(z))


def starting_point(chosen: Sequence[Parameter]) -> np.ndarray:
    """The coordinates z of the initial cell, just inside the bounds."""
    low, high = _bounds(chosen)
    return np.clip(0.0, low + 0.01, high - 0.01)


def pull_for(errors: np.ndarray) -> float:
    """The regularisation weight λ, from the errors of a rough fit, one series a row."""
    return max(independent_error(errors), _LEAST_PULL)


def minimise(
    at: Linearisation, start: np.ndarray, chosen: Sequence[Parameter], pull: float, tolerance: float
) -> tuple[np.ndarray, bool]:
    """The best z, and whether the search converged."""
    from scipy.optimize import least_squares

    found = least_squares(
        lambda z: np.r_[at(z)[0].ravel(), pull * z],
        start,
        jac=lambda z: np.vstack([at(z)[1].reshape(-1, len(z)), pull * np.eye(len(z))]),
        bounds=_bounds(chosen),
        ftol=tolerance,
        xtol=1e-5,
        max_nfev=_MAX_EVALUATIONS,
    )
    return found.x, bool(found.success)


def _bounds(chosen: Sequence[Parameter]) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.array([each.z_bounds for each in chosen]).T
    return low, high


def warn_if_unconverged(converged: bool) -> None:
    if not converged:
        message = "The fit had not converged. Fit again, with its result as --cell."
        warnings.warn(message, ModelWarning, stacklevel=3)
