"""The search: bounded Gauss–Newton steps, in rounds between which the weights are revised."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.fitting.parameters import Parameter
from spmet_jax.fitting.residuals import VOLTAGE_SCALE, Measurements, residuals_and_jacobian
from spmet_jax.fitting.uncertainty import covariance, independent_error
from spmet_jax.physics.cell import Cell

MAX_EVALUATIONS = 80  # in one round

_FIRST_PULL, _LEAST_PULL = 0.5, 0.01
_MAX_ROUNDS = 12
_MAX_EMPHASIS = 8.0
_HEADROOM = 0.975  # of the aim, for the difference between the fit's long steps and a replay's


class Solution(NamedTuple):
    z: np.ndarray
    deviations: np.ndarray  # of z
    converged: bool
    emphasis: np.ndarray  # the factor on each log's voltage errors


def search(
    cell: Cell,
    data: Measurements,
    chosen: tuple[Parameter, ...],
    aim: float | None,
    progress: Callable[[int], None],
) -> Solution:
    """Minimise |r|² + λ²|z|².

    The pull λ is the size of one independent error, which makes the second term a prior of one unit in z:
    it yields where the data speak, and holds the other parameters where they were. Logs whose RMS voltage
    error is then above `aim` are given more weight; that result is kept only if it brings all within it.
    """
    problem = _Problem(cell, data, chosen, progress)
    even = np.ones(len(data.dt))
    rough = problem.solve(np.clip(0.0, problem.low + 0.01, problem.high - 0.01), _FIRST_PULL, even, 1e-2)
    pull = max(independent_error(problem.at(rough.z)[0][..., 0]), _LEAST_PULL)
    solution = plain = problem.solve(rough.z, pull, even, 1e-4)
    if aim is None or len(even) == 1:
        return plain
    gain, worst = 2.5, np.inf
    for _ in range(_MAX_ROUNDS):
        excess = problem.voltage_errors(solution.z) / (_HEADROOM * aim)
        if excess.max() <= 1.01:
            return solution
        if excess.min() > 1 or solution.emphasis.max() >= _MAX_EMPHASIS:
            break
        gain, worst = gain if excess.max() < worst else gain / 2, excess.max()
        emphasis = np.clip(solution.emphasis * np.minimum(excess**gain, 2), 1, _MAX_EMPHASIS)
        solution = problem.solve(solution.z, pull, emphasis, 1e-3)
    return solution if problem.voltage_errors(solution.z).max() <= aim else plain


class _Problem:
    def __init__(
        self, cell: Cell, data: Measurements, chosen: tuple[Parameter, ...], progress: Callable[[int], None]
    ) -> None:
        self.used = data.weight > 0
        self.low, self.high = np.array([one.z_bounds for one in chosen]).T

        @functools.lru_cache(maxsize=2)
        def evaluate(z: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
            progress(evaluate.cache_info().misses)
            errors, slopes = residuals_and_jacobian(np.array(z), cell, data, chosen)
            # The search steps back from errors that are not finite, and must from such slopes too.
            return (errors if np.isfinite(slopes).all() else errors * np.nan), slopes

        self.at = lambda z: evaluate(tuple(z))

    def solve(self, start: np.ndarray, pull: float, emphasis: np.ndarray, tolerance: float) -> Solution:
        from scipy.optimize import least_squares

        if not np.isfinite(self.at(start)[0]).all():
            raise InputError(
                "The cell is too far from these logs to start a fit. Choose a more similar --cell."
            )
        weights = np.ones(self.used.shape)
        weights[..., 0] = emphasis[:, None]
        used, flat = self.used, weights[self.used]
        found = least_squares(
            lambda z: np.r_[flat * self.at(z)[0][used], pull * z],
            start,
            jac=lambda z: np.vstack([flat[:, None] * self.at(z)[1][used], pull * np.eye(len(z))]),
            bounds=(self.low, self.high),
            ftol=tolerance,
            xtol=1e-5,
            max_nfev=MAX_EVALUATIONS,
        )
        errors, slopes = self.at(found.x)
        spread = covariance((weights * errors)[..., :2], (weights[..., None] * slopes)[..., :2, :], pull)
        return Solution(found.x, np.sqrt(np.diag(spread)), bool(found.success), emphasis)

    def voltage_errors(self, z: np.ndarray) -> np.ndarray:
        """The RMS of each log, in V."""
        return VOLTAGE_SCALE * np.linalg.norm(self.at(z)[0][..., 0], axis=1)
