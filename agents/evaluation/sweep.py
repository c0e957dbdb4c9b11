"""Policies beside the other methods on the paper's request, deadline by deadline."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import jax
import numpy as np

from spmet_agents.evaluation.charges import Charges
from spmet_agents.evaluation.cohort import Cohort
from spmet_agents.evaluation.comparison import rules_as_rivals
from spmet_agents.evaluation.results import PolicyScores
from spmet_agents.evaluation.rivals import Rival, beside
from spmet_agents.evaluation.scores import score, score_charger
from spmet_agents.evaluation.standard import Standard
from spmet_agents.policy import Policy
from spmet_jax.charging.baselines import BASELINES
from spmet_jax.charging.request import STEP
from spmet_jax.planning import planner
from spmet_jax.planning.charge import run_charge
from spmet_jax.solver.rollout import Trace


@dataclass(frozen=True)
class Sweep:
    """The results of a sweep. The outcomes have one entry a deadline."""

    standard: Standard
    deadlines: np.ndarray  # s
    shortest_deadline: float  # s, by the planner
    policies: list[Charges]
    rivals: dict[str, Rival]  # the baselines, "optimal" if it was asked for, and the first policy's rules
    rules: list[dict[str, Rival]]  # on each policy's own observer
    cohort: Cohort
    weights: Mapping[str, float]  # of the planner's objective

    @property
    def feasible(self) -> np.ndarray:
        return self.deadlines >= self.shortest_deadline

    @property
    def roomy(self) -> np.ndarray:
        return self.deadlines >= self.cohort.room * self.shortest_deadline

    def traces(self, indices: np.ndarray) -> list[dict[str, Trace]]:
        """The traces at a few of the deadlines, by method; "policy" is the first policy."""
        cell, state = self.standard.cell, self.standard.state
        currents = {name: self.cohort.currents(name, indices) for name in BASELINES}
        traces = []
        for row, index in enumerate(indices):
            request = self.standard.request(self.deadlines[index])
            shown = {
                name: run_charge(cell, state, request, each[row]).trace for name, each in currents.items()
            }
            if "optimal" in self.rivals:
                shown["optimal"] = planner.plan(cell, state, request, weights=self.weights).trace
            part = (index, slice(int(np.ceil(self.deadlines[index] / STEP))))
            traces.append(shown | {"policy": jax.tree.map(operator.itemgetter(part), self.policies[0].trace)})
        return traces

    def scores(self, weights: Mapping[str, float] | None = None) -> list[PolicyScores]:
        """The scores of each policy."""
        return [
            {
                **score(
                    each.outcome, beside(each.outcome, self.rivals | rules), self.feasible, weights=weights
                ),
                **score_charger(each, self.roomy),
            }
            for each, rules in zip(self.policies, self.rules, strict=True)
        ]


def sweep(
    policies: Sequence[Policy],
    deadlines: np.ndarray,
    *,
    optimal: bool,
    progress: Callable[[float], None] = lambda share: None,
) -> Sweep:
    """Compare policies with their rivals at each deadline. They must share a cell and a problem."""
    standard, first = Standard.of(policies[0].charger), policies[0]
    cohort, parts, rivals = standard.cohort(first.charger, deadlines), len(BASELINES) + optimal + 1, {}
    cohort.compile_ahead()
    for name in BASELINES:
        rivals[name] = cohort.by_baseline(name)
        progress(len(rivals) / parts)
    if optimal:
        rivals["optimal"] = cohort.by_planner(
            len(deadlines), lambda share: progress((len(BASELINES) + share) / parts)
        )[0]
    rules = [rules_as_rivals(policy, cohort, rivals["wait-cc"])[0] for policy in policies]
    charges = [cohort.by_policy(policy, traced=policy is first) for policy in policies]
    if np.isinf(shortest := float(cohort.shortest[0])):  # the planner looks further ahead than the task
        fastest = planner.fastest_for(
            planner.make_problem(standard.cell, standard.state, standard.request(deadlines[0]))
        )
        shortest = np.inf if fastest.shortfall > 0 else float(fastest.finish)
    return Sweep(
        standard,
        deadlines,
        shortest,
        charges,
        rivals | rules[0],
        rules,
        cohort,
        first.charger.task.reward.mechanisms,
    )
