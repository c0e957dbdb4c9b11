"""How far a fit to logs may be from the truth, beyond what the scatter of its errors shows.

On clean logs that scatter is the least part. The fit also takes each log's first voltage and temperatures as
exact, and takes long steps. Such errors are the same through a whole log, so no number of rows averages them
out. Each is passed through the fit, to first order.
"""

from collections.abc import Sequence

import numpy as np

from spmet_jax.cells.uncertain import unseen_on_charge
from spmet_jax.fitting.knee import KNEE_TERMS
from spmet_jax.fitting.parameters import Parameter
from spmet_jax.fitting.replay import Replay
from spmet_jax.fitting.residuals import Measurements, fitted_steps, residuals_and_jacobian
from spmet_jax.fitting.search import Solution
from spmet_jax.fitting.uncertainty import Estimate
from spmet_jax.measured.log import Log
from spmet_jax.physics.cell import Cell

_TELLING_CHARGE = 0.05  # of the capacity
_NUDGES = {"voltage": (0, 1e-3), "temperature": (1, 0.1), "ambient": (1, 0.1)}  # its channel, and in V or K


def whole_spread(
    cell: Cell, data: Measurements, chosen: tuple[Parameter, ...], found: Solution, replays: Sequence[Replay]
) -> np.ndarray:
    """The covariance of z. `replays` are of the fitted cell, in steps half as long as the fit's."""

    def errors(data: Measurements) -> np.ndarray:
        return residuals_and_jacobian(found.z, cell, data, chosen)[0][..., :2]

    def moves(change: np.ndarray) -> np.ndarray:
        """The shift of z that a change of the errors causes, by log and parameter."""
        return np.einsum("plsc,lsc->lp", found.response, np.nan_to_num(change))

    own, noise = errors(data), np.array([_noise(each) for each in replays])
    rows = [
        moves(errors(data._replace(**{name: getattr(data, name) + nudge})) - own)
        * noise[:, [channel]]
        / nudge
        for name, (channel, nudge) in _NUDGES.items()
    ]
    # The steps are of first order, so their whole error is twice what halving them removes.
    rows.append(2 * moves(_in_shorter_steps(cell, data, replays) - own).sum(axis=0, keepdims=True))
    shifts, most_current = np.concatenate(rows), max(_held_charging(cell, each.log) for each in replays)
    unseen = [
        unseen_on_charge(cell, each.path, most_current) / each.spread * each.is_logarithmic for each in chosen
    ]
    root = _root(found.spread + shifts.T @ shifts + np.diag(unseen) ** 2)
    return root @ root.T


def as_fit_spread(
    estimates: Sequence[Estimate], spread: np.ndarray
) -> tuple[tuple[str, tuple[float, ...]], ...]:
    """The covariance as a `Provenance` keeps it.

    The knee's terms have become parts of curves, and are left out.
    """
    kept = [at for at, each in enumerate(estimates) if each.parameter.path not in KNEE_TERMS]
    root = _root(spread[np.ix_(kept, kept)])
    rows = []
    for at, row in zip(kept, root, strict=True):
        parameter, value = estimates[at][:2]
        numbers = value, parameter.low, parameter.high, *(parameter.spread * row)
        rows.append((parameter.path, tuple(float(f"{each:.6g}") for each in numbers)))
    return tuple(rows)


def _held_charging(cell: Cell, log: Log) -> float:
    """The current at or above which the log puts in `_TELLING_CHARGE`, since a spike shows little."""
    order = np.argsort(-log.current[:-1])
    enough = np.cumsum(log.charge_steps[order].clip(0.0)) >= _TELLING_CHARGE * float(cell.nominal_capacity)
    return float(log.current[order][np.argmax(enough)]) if enough.any() else 0.0


def _root(spread: np.ndarray) -> np.ndarray:
    """A square root of a covariance.

    Rounding can leave a poor fit's with a negative variance, which counts as none.
    """
    variances, directions = np.linalg.eigh(spread)
    return directions * np.sqrt(variances.clip(0.0))


def _noise(run: Replay) -> list[float]:
    """The noise of one voltage reading and one temperature reading, from the changes of their errors."""

    def of(errors: np.ndarray | None) -> float:
        known = np.zeros(0) if errors is None else errors[np.isfinite(errors)]
        return 1.05 * float(np.median(np.abs(np.diff(known)))) if len(known) > 1 else 0.0

    return [of(run.voltage_error), of(run.temperature_error)]


def _in_shorter_steps(cell: Cell, data: Measurements, replays: Sequence[Replay]) -> np.ndarray:
    """The replays' errors, weighted as the fit's are. NaN where a replay has none."""
    errors = np.full(data.weight[..., :2].shape, np.nan)
    for own, run in zip(errors, replays, strict=True):
        steps = fitted_steps(cell, run.log)
        reached = steps.rows < run.rows
        for channel, series in enumerate((run.voltage_error, run.temperature_error)):
            if series is not None:
                own[steps.first[reached], channel] = series[steps.rows[reached]]
    return errors * data.weight[..., :2]
