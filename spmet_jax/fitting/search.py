"""The fit to logs, in rounds between which the logs' weights are revised."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.fitting.gauss_newton import FIRST_PULL, minimise, pull_for, remembered, starting_point
from spmet_jax.fitting.parameters import Parameter
from spmet_jax.fitting.residuals import VOLTAGE_SCALE, Measurements, residuals_and_jacobian
from spmet_jax.fitting.uncertainty import covariance
from spmet_jax.physics.cell import Cell

_MAX_ROUNDS = 30
_MAX_GAIN = 2.5
_MAX_EMPHASIS = 8.0
_HEADROOM = 0.975  # of the aim, for the difference between the fit's long steps and a replay's


class Solution(NamedTuple):
    z: np.ndarray
    spread: np.ndarray  # its covariance, from the scatter of the errors
    response: np.ndarray  # by parameter, log, step and channel: how far z moves against each error
    converged: bool
    emphasis: np.ndarray  # the factor on each log's voltage errors


def search(
    cell: Cell,
    data: Measurements,
    chosen: tuple[Parameter, ...],
    aim: float | None,
    progress: Callable[[int], None],
) -> Solution:
    """Fit with even weights, then give more to each log whose RMS voltage error is above `aim`.

    That second result is kept only if it brings every log within the aim.
    """
    problem = _Problem(cell, data, chosen, progress)
    even = np.ones(len(data.dt))
    rough = problem.solve(starting_point(chosen), FIRST_PULL, even, 1e-2)
    pull = pull_for(problem.at(rough.z)[0][..., 0])
    solution = plain = problem.solve(rough.z, pull, even, 1e-4)
    if aim is None or len(even) == 1:
        return plain
    gain, worst = _MAX_GAIN, np.inf
    for _ in range(_MAX_ROUNDS):
        excess = problem.voltage_errors(solution.z) / (_HEADROOM * aim)
        if excess.max() <= 1.01:
            return solution
        if excess.min() > 1 or solution.emphasis.max() >= _MAX_EMPHASIS:
            break
        # The gain must recover after an overshoot, or the last rounds crawl and never arrive.
        gain = min(1.5 * gain, _MAX_GAIN) if excess.max() < worst else gain / 2
        worst = excess.max()
        emphasis = np.clip(solution.emphasis * np.minimum(excess**gain, 2), 1, _MAX_EMPHASIS)
        solution = problem.solve(solution.z, pull, emphasis, 1e-3)
    return solution if problem.voltage_errors(solution.z).max() <= aim else plain


class _Problem:
    def __init__(
        self, cell: Cell, data: Measurements, chosen: tuple[Parameter, ...], progress: Callable[[int], None]
    ) -> None:
        self.used, self.chosen = data.weight > 0, chosen
        self.at = remembered(lambda z: residuals_and_jacobian(z, cell, data, chosen), progress)

    def solve(self, start: np.ndarray, pull: float, emphasis: np.ndarray, tolerance: float) -> Solution:
        if not np.isfinite(self.at(start)[0]).all():
            raise InputError(
                "The cell is too far from these logs to start a fit. Choose a more similar --cell."
            )
        weights = np.ones(self.used.shape)
        weights[..., 0] = emphasis[:, None]
        flat = weights[self.used]

        def weighted(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            errors, slopes = self.at(z)
            return flat * errors[self.used], flat[:, None] * slopes[self.used]

        z, converged = minimise(weighted, start, self.chosen, pull, tolerance)
        errors, slopes = self.at(z)
        slopes = (weights[..., None] * slopes)[..., :2, :]
        spread = covariance((weights * errors)[..., :2], slopes, pull)
        rows = slopes.reshape(-1, len(z))
        response = np.linalg.solve(
            rows.T @ rows + pull**2 * np.eye(len(z)), rows.T * weights[..., :2].ravel()
        )
        return Solution(z, spread, response.reshape(len(z), *slopes.shape[:3]), converged, emphasis)

    def voltage_errors(self, z: np.ndarray) -> np.ndarray:
        """The RMS voltage error of each log, in V."""
        return VOLTAGE_SCALE * np.linalg.norm(self.at(z)[0][..., 0], axis=1)
