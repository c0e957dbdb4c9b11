"""Policies and their rivals on one fleet, scored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np

from spmet_agents.evaluation import scores
from spmet_agents.evaluation.charges import Charges
from spmet_agents.evaluation.cohort import Cohort
from spmet_agents.evaluation.fleet import Fleet
from spmet_agents.evaluation.results import PolicyScores, Scores
from spmet_agents.evaluation.rivals import BEST_RULE, NO_NETWORK, Rival, beside, in_closed_loop
from spmet_agents.evaluation.rules import RULES, Rule
from spmet_agents.policy import Policy
from spmet_jax.charging.baselines import BASELINES

_TUNED_ON = (32, 512)  # the least and the most members on which rules are tried; in between, an eighth
_SUCCESS_KEPT = 0.97  # a rule may not save by failing


@dataclass(frozen=True)
class RivalComparison:
    """The rivals on a fleet. Those that know the cell serve any policy of that cell and task.

    The rules run on a policy's own observer, so `with_rules` adds them for one policy.
    """

    fleet: Fleet
    rivals: Mapping[str, Rival]
    planned_variation: np.ndarray | None  # A, for the requests that the planner solved
    weights: Mapping[str, float] | None  # of the reward, unless it counts the SEI alone
    best_rule: Rule | None = None

    @staticmethod
    def run(
        policy: Policy,
        fleet: Fleet,
        planned: int,
        progress: Callable[[float], None] = lambda share: None,
        baselines: Sequence[str] = tuple(BASELINES),
    ) -> "RivalComparison":
        """Run the rivals on a fleet. The planner solves the first `planned` calm requests."""
        rivals, variation, parts = {}, None, len(baselines) + (planned > 0)
        fleet.compile_ahead()  # it also finds `shortest`, while any other processes can do their share
        for name in baselines:
            rivals[name] = fleet.by_baseline(name)
            progress(len(rivals) / parts)
        if planned:
            rivals["optimal"], variation = fleet.by_planner(
                planned, lambda share: progress((len(baselines) + share) / parts)
            )
        return RivalComparison(fleet, rivals, variation, unusual_weights(policy))

    def with_rules(self, policy: Policy) -> "RivalComparison":
        rules, best = rules_as_rivals(policy, self.fleet, self.rivals["wait-cc"])
        return replace(self, rivals={**self.rivals, **rules}, best_rule=best)

    def score(self, charges: Charges) -> PolicyScores:
        others = beside(charges.outcome, self.rivals)
        of_any_method = scores.score(charges.outcome, others, self.fleet.feasible, weights=self.weights)
        return {
            **of_any_method,
            **scores.score_charger(charges, self.fleet.roomy, True, self.planned_variation),
        }

    def breakdown(self, charges: Charges) -> dict[str, dict[str, PolicyScores]]:
        return scores.breakdown(self.fleet, charges, beside(charges.outcome, self.rivals), self.weights)

    def baseline_scores(self) -> dict[str, Scores]:
        return {
            name: scores.score(rival.outcome, {}, self.fleet.feasible)
            for name, rival in self.rivals.items()
            if name != "optimal"
        }


def rules_as_rivals(policy: Policy, cohort: Cohort, steady: Rival) -> tuple[dict[str, Rival], Rule]:
    """The rule that always waits, and the best of `RULES` on this very cohort, which favours it."""
    size, weights = len(cohort.sensor_keys), policy.charger.task.reward.mechanisms
    count = min(int(np.clip(size // 8, *_TUNED_ON)), size)
    if size < 2 * count:  # a sweep, whose members are in order
        count = size
    tried = cohort.by_rules(policy, RULES, count)
    first = jax.tree.map(
        lambda leaf: np.asarray(leaf)[:count], steady._replace(comparable=np.ones(size, bool))
    )
    waiting = in_closed_loop(first, tried[0])

    def loss(index: int) -> float:
        own = tried[index]
        ratios, both = scores.loss_ratios(own, waiting.at(np.asarray(own.final_soc)), weights)
        is_reliable = both.any() and own.feasible.sum() >= _SUCCESS_KEPT * tried[0].feasible.sum()
        return float(ratios[both].mean()) if is_reliable else np.inf

    best = min(range(len(RULES)), key=loss)
    whole = {
        index: tried[index] if count == size else cohort.by_policy(policy, rules=RULES[index]).outcome
        for index in sorted({0, best})
    }
    return {
        NO_NETWORK: in_closed_loop(steady, whole[0]),
        BEST_RULE: in_closed_loop(steady, whole[best]),
    }, RULES[best]


def unusual_weights(policy: Policy) -> dict[str, float] | None:
    """The reward's weights by mechanism; None if it counts the SEI alone, which is compared anyway."""
    weights = policy.charger.task.reward.mechanisms
    return None if [name for name, weight in weights.items() if weight] == ["sei"] else weights
