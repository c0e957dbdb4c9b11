"""SciPy's SLSQP on a coarse charge."""

import contextlib
import functools
from typing import Any

import numpy as np

from spmet_jax.planning.coarse import Point, Problem, Shape, evaluate, with_derivatives

_OBJECTIVE_SIZE = 60.0  # at which its curvature is near 1, as SLSQP assumes at first
_TOLERANCE = 1e-3  # 0.002% of the objective, 0.01 mV of plating
_TIME_SCALE = 10.0  # on the share of the deadline by which a coarse charge misses it
_PENALTY = 100.0  # on the worst violation, when trials are ranked
_REACH = 0.3  # how far each variable is expected to move, at most
_PATIENCE = 15  # trials without progress, after which float32's noise is taken to rule the line search


class _StalledError(Exception):
    pass


def improve(
    problem: Problem,
    shape: Shape,
    start: np.ndarray,
    *,
    offsets: np.ndarray | float = 0.0,
    bounds: np.ndarray | None = None,
    evaluations: int = 60,
) -> np.ndarray:
    """The variables of least cost whose legs end on time, with no margin plus its offset below zero."""
    from scipy.optimize import minimize

    bounds = shape.bounds if bounds is None else bounds
    start = np.clip(start, *bounds.T)
    cached = functools.lru_cache(2)(lambda key: evaluate(problem, shape, np.frombuffer(key)))

    def at(variables: np.ndarray) -> Point:
        return cached(variables.tobytes())

    def lateness(variables: np.ndarray) -> np.ndarray:
        return _TIME_SCALE * at(variables).lateness

    def margins(variables: np.ndarray) -> np.ndarray:
        return np.nan_to_num(at(variables).margins + offsets, nan=-1.0, posinf=1e3, neginf=-1e3).ravel()

    first = at(start)
    # The gradient measures the part of the cost that the currents can change; a long rest adds nothing to it.
    by_currents = np.delete(first.jacobian[0], [leg.wait for leg in shape.legs])
    scale = _OBJECTIVE_SIZE / max(np.abs(by_currents).sum(), 0.02 * abs(first.values[0]), 1e-30)
    trials: list[np.ndarray] = []
    merits: list[float] = []

    def objective(variables: np.ndarray) -> tuple[float, np.ndarray]:
        stalled = min(merits[:-_PATIENCE], default=np.inf) - min(merits, default=0) < 5 * _TOLERANCE
        if stalled or len(merits) >= evaluations or not np.isfinite(variables).all():
            raise _StalledError
        point = at(variables)
        roughness, roughness_gradient = with_derivatives(shape.roughness, variables)
        # A cell that has left the model's range stops ageing, which must not look like a gain.
        cost = roughness + (scale * (point.values[0] - first.values[0]) if point.valid else 1e3)
        trials.append(variables.copy())
        merits.append(cost + _PENALTY * max(np.abs(lateness(variables)).max(), -margins(variables).min()))
        return cost, scale * point.jacobian[0] + roughness_gradient

    def within_reach(variables: np.ndarray) -> np.ndarray:
        return margins(variables) < _REACH * np.abs(at(variables).jacobian[1:]).sum(axis=1)

    def descend(start: np.ndarray, watched: np.ndarray) -> Any:
        on_time = {
            "type": "eq",
            "fun": lateness,
            "jac": lambda x: _TIME_SCALE * at(x).lateness_jacobian,
        }
        safe = {
            "type": "ineq",
            "fun": lambda x: margins(x)[watched],
            "jac": lambda x: at(x).jacobian[1:][watched],
        }

        def check(variables: np.ndarray) -> None:
            # SciPy calls this before its line search, which must be left to back out of an invalid point.
            if at(variables).valid and (margins(variables)[~watched] < 0).any():
                raise StopIteration

        return minimize(
            objective,
            start,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=(on_time, safe),
            tol=_TOLERANCE,
            callback=check,
        )

    # SLSQP's time goes as the number of margins, and most are far from zero. So it is given only those
    # within reach, and more if it passes another.
    with contextlib.suppress(_StalledError), single_threaded_blas():
        result = descend(start, watched := within_reach(start))
        while (margins(result.x)[~watched] < 0).any():
            result = descend(result.x, watched := watched | within_reach(result.x))
        if result.success:
            return np.clip(result.x, *bounds.T)
    return np.clip(trials[np.argmin(merits)], *bounds.T)


def single_threaded_blas() -> contextlib.AbstractContextManager[Any]:
    """Limit BLAS to one thread.

    On matrices this small its threads mostly wait for each other, and SLSQP is much faster without.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads the BLAS that is to be controlled)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
