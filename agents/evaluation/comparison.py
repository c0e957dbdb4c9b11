"""Policies and their rivals on one fleet, scored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spmet_agents.evaluation import scores
from spmet_agents.evaluation.charges import Charges
from spmet_agents.evaluation.fleet import Fleet
from spmet_agents.evaluation.rivals import NO_NETWORK, Rival, beside, with_no_network
from spmet_agents.evaluation.scores import Scores
from spmet_agents.policy import Policy
from spmet_jax.charging.baselines import BASELINES


@dataclass(frozen=True)
class Comparison:
    """The rivals, run once for any number of policies that share a cell and a task."""

    fleet: Fleet
    rivals: Mapping[str, Rival]
    no_network: Charges
    planned_variation: np.ndarray | None  # A, for the requests that the planner solved
    weights: Mapping[str, float] | None  # of the reward, unless it counts the SEI alone

    @staticmethod
    def run(
        policy: Policy,
        fleet: Fleet,
        planned: int,
        progress: Callable[[float], None] = lambda share: None,
        baselines: Sequence[str] = tuple(BASELINES),
    ) -> "Comparison":
        """The planner solves the first `planned` requests."""
        rivals, variation, parts = {}, None, len(baselines) + 1 + (planned > 0)
        fleet.compile_ahead()  # it also finds `shortest`, while any other processes can do their share
        for name in baselines:
            rivals[name] = fleet.by_baseline(name)
            progress(len(rivals) / parts)
        if planned:
            rivals["optimal"], variation = fleet.by_planner(
                planned, lambda share: progress((len(baselines) + share) / parts)
            )
        waiting = fleet.by_policy(policy.without_network())
        progress(1.0)
        rivals = with_no_network(rivals, waiting.outcome)
        return Comparison(fleet, rivals, waiting, variation, unusual_weights(policy))

    def score(self, charges: Charges) -> Scores:
        others = beside(charges.outcome, self.rivals)
        of_any_method = scores.score(charges.outcome, others, self.fleet.feasible, weights=self.weights)
        return of_any_method | scores.score_charger(charges, self.fleet.roomy, True, self.planned_variation)

    def breakdown(self, charges: Charges) -> dict[str, dict[str, Scores]]:
        return scores.breakdown(self.fleet, charges, beside(charges.outcome, self.rivals))

    def baseline_scores(self) -> dict[str, Scores]:
        return {
            name: scores.score(rival.outcome, {}, self.fleet.feasible)
            for name, rival in self.rivals.items()
            if name in (*BASELINES, NO_NETWORK)
        }


def unusual_weights(policy: Policy) -> dict[str, float] | None:
    """Those of the reward, unless it counts the SEI alone, which is compared anyway."""
    weights = policy.charger.task.reward.mechanisms
    return None if [name for name, weight in weights.items() if weight] == ["sei"] else weights
