"""Policies beside the other methods on the paper's request, deadline by deadline."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from spmet_agents.evaluation.charges import Charges
from spmet_agents.evaluation.fleet import ROOM
from spmet_agents.evaluation.rivals import Rival, beside, with_no_network
from spmet_agents.evaluation.scores import Scores, score, score_charger
from spmet_agents.evaluation.standard import Standard
from spmet_agents.policy import Policy
from spmet_jax.charging.baselines import BASELINES
from spmet_jax.charging.outcome import Outcome
from spmet_jax.charging.request import STEP
from spmet_jax.planning import planner
from spmet_jax.solver.rollout import Trace


@dataclass(frozen=True)
class Sweep:
    """The outcomes have one entry a deadline."""

    standard: Standard
    deadlines: np.ndarray  # s
    shortest_deadline: float  # s, by the planner
    policies: list[Charges]
    rivals: dict[str, Rival]  # the baselines, "no-network" and, if it was asked for, "optimal"
    traces: list[dict[str, Trace]]  # for each deadline, by method; "policy" is the first one

    @property
    def feasible(self) -> np.ndarray:
        return self.deadlines >= self.shortest_deadline

    @property
    def roomy(self) -> np.ndarray:
        return self.deadlines >= ROOM * self.shortest_deadline

    def scores(self, weights: Mapping[str, float] | None = None) -> list[Scores]:
        """One for each policy."""
        return [
            score(each.outcome, beside(each.outcome, self.rivals), self.feasible, weights=weights)
            | score_charger(each, self.roomy)
            for each in self.policies
        ]


def sweep(
    policies: Sequence[Policy],
    deadlines: np.ndarray,
    *,
    optimal: bool,
    progress: Callable[[float], None] = lambda share: None,
) -> Sweep:
    """The policies must share a cell and a problem."""
    standard, task = Standard.of(policies[0].charger), policies[0].charger.task
    cell, state, weights = standard.cell, standard.state, task.reward.mechanisms
    names = [*BASELINES, *["optimal"] * optimal]
    traces: list[dict[str, Trace]] = [{} for _ in deadlines]

    def by(name: str, short: float) -> Outcome:
        outcomes = []
        for deadline, shown in zip(deadlines, traces, strict=True):
            request = standard.request(deadline, short)
            if name == "optimal":
                charge: Any = planner.plan(cell, state, request, weights=weights)
            else:
                charge = planner.baseline(planner.make_problem(cell, state, request, weights), name)
            shown.setdefault(name, charge.trace)
            outcomes.append(charge.outcome)
        progress((names.index(name) + 1) / (len(names) + 1))
        return jax.tree.map(lambda *leaves: np.stack(leaves), *outcomes)

    rivals = {name: Rival.run(task, lambda short, name=name: by(name, short)) for name in names}  # type: ignore[misc]
    rivals = with_no_network(rivals, standard.run(policies[0].without_network(), deadlines).outcome)
    charges = [standard.run(policy, deadlines, traced=policy is policies[0]) for policy in policies]
    for index, (deadline, shown) in enumerate(zip(deadlines, traces, strict=True)):
        rows = (index, slice(int(np.ceil(deadline / STEP))))
        shown["policy"] = jax.tree.map(lambda leaf, rows=rows: leaf[rows], charges[0].trace)
    fastest = planner.fastest_for(planner.make_problem(cell, state, standard.request(deadlines[-1]), weights))
    shortest = np.inf if fastest.shortfall > 0 else float(fastest.finish)
    return Sweep(standard, deadlines, shortest, charges, rivals, traces)
