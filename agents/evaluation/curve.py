"""The points of the learning curve."""

import functools

import numpy as np

from spmet_agents.evaluation.cohort import Cohort
from spmet_agents.evaluation.standard import Standard
from spmet_agents.networks import Actor
from spmet_agents.policy import Policy
from spmet_jax.control.environment import Environment
from spmet_jax.units import MILLIAMP_HOUR

_DEADLINES = 30  # as in the paper
_CLEAR_OF_SHORTEST = 1.25


class LearningCurve:
    """Scores an actor, without exploration, on the paper's request at the same deadlines every time."""

    def __init__(self, env: Environment) -> None:
        self._charger, self._bench = env.charger, env.bench

    @functools.cached_property
    def _cohort(self) -> Cohort:
        standard = Standard.of(self._charger)
        clearance = _CLEAR_OF_SHORTEST if self._charger.task.ranges.feasible_only else 0.0
        return standard.cohort(self._charger, standard.spread(_DEADLINES, clearance))

    def __call__(self, actor: Actor) -> dict[str, float]:
        charges = self._cohort.by_policy(Policy(actor, self._charger), bench=self._bench)
        returns = -charges.cost
        return {
            "return_mean": float(returns.mean()),
            "return_min": float(returns.min()),
            "return_max": float(returns.max()),
            "sei_loss_mah": float(np.mean(charges.outcome.sei_loss) / MILLIAMP_HOUR),
            "violations": float(np.mean(charges.outcome.violations)),
        }
