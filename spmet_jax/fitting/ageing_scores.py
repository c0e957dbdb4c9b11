"""How far predicted losses are from measured ones, in percentage points."""

from collections.abc import Mapping, Sequence

import numpy as np

from spmet_jax.fitting.replay import rms
from spmet_jax.measured.cycling import CyclingTest
from spmet_jax.measured.storage import StorageSeries

Predicted = Sequence[Mapping[str, np.ndarray]]
"""For each cycling test, its losses by name."""

_LEAST_TO_RANK = 3


def storage_error(
    series: Sequence[StorageSeries], predicted: Sequence[np.ndarray], quantity: str
) -> float | None:
    """The RMS error over all check-ups of that quantity."""
    pairs = zip(series, predicted, strict=True)
    return _points([model - each.loss for each, model in pairs if each.quantity == quantity])


def cycling_error(
    tests: Sequence[CyclingTest], predicted: Predicted, name: str = "capacity", *, later: bool = False
) -> float | None:
    """The RMS error over the check-ups down to 80% health, or over the `later` ones."""
    return _points(
        [
            (model[name] - test.losses[name])[test.in_life != later]
            for test, model in zip(tests, predicted, strict=True)
            if name in model and name in test.losses
        ]
    )


def rank_correlation(tests: Sequence[CyclingTest], predicted: Predicted) -> float | None:
    """Spearman's correlation of predicted and measured capacity loss.

    It ranks each condition's mean loss at the most use that all reached.
    """
    from scipy.stats import spearmanr

    if len({test.cycles is None for test in tests}) > 1:
        return None
    common = min(test.use[-1] for test in tests)

    def at_common(test: CyclingTest, loss: np.ndarray) -> float:
        known = np.isfinite(loss)
        return float(np.interp(common, np.r_[0.0, test.use[known]], np.r_[0.0, loss[known]]))

    pairs: dict[str, list[tuple[float, float]]] = {}
    for test, model in zip(tests, predicted, strict=True):
        both = at_common(test, test.losses["capacity"]), at_common(test, model["capacity"])
        pairs.setdefault(test.condition, []).append(both)
    means = np.array([np.mean(each, axis=0) for each in pairs.values()])
    return (
        float(spearmanr(means).statistic)
        if len(means) >= _LEAST_TO_RANK and np.ptp(means, axis=0).all()
        else None
    )


def _points(errors: list[np.ndarray]) -> float | None:
    error = rms(np.concatenate(errors)) if errors else None
    return None if error is None else 100 * error
