"""Policies beside the other methods on the paper's request, deadline by deadline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from spmet_agents.evaluation.standard import Standard
from spmet_agents.policy import Policy
from spmet_jax.charging.baselines import BASELINES
from spmet_jax.charging.outcome import Outcome
from spmet_jax.charging.request import STEP
from spmet_jax.planning import planner
from spmet_jax.solver.arrays import on_device
from spmet_jax.solver.rollout import Trace


@dataclass(frozen=True)
class Sweep:
    """The outcomes have one entry a deadline."""

    standard: Standard
    deadlines: np.ndarray  # s
    shortest_deadline: float  # s, by the planner
    policies: list[Outcome]
    others: dict[str, Outcome]  # the baselines and, if it was asked for, "optimal"
    traces: list[dict[str, Trace]]  # for each deadline, by method; "policy" is the first one

    @property
    def feasible(self) -> np.ndarray:
        return self.deadlines >= self.shortest_deadline


def sweep(
    policies: Sequence[Policy],
    deadlines: np.ndarray,
    *,
    optimal: bool,
    progress: Callable[[float], None] = lambda share: None,
) -> Sweep:
    """The policies must share a cell and a problem."""
    policies = [on_device(policy) for policy in policies]
    standard = Standard.of(policies[0].charger)
    cell, state = standard.cell, standard.state
    weights = policies[0].charger.task.reward.mechanisms
    by_policy, by_other, traces = [], [], []
    for deadline in deadlines:
        request = standard.request(deadline)
        if optimal:
            plan = planner.plan(cell, state, request, weights=weights)
            charges = plan.baselines | {"optimal": plan}
        else:
            problem = planner.make_problem(cell, state, request, weights)
            charges = {name: planner.baseline(problem, name) for name in BASELINES}
        trials = jax.device_get([standard.run(policy, deadline) for policy in policies])
        by_policy.append([trial.outcome for trial in trials])
        by_other.append({name: charge.outcome for name, charge in charges.items()})
        own = _first_steps(trials[0].trace, int(np.ceil(deadline / STEP)))
        traces.append({name: charge.trace for name, charge in charges.items()} | {"policy": own})
        progress(len(traces) / len(deadlines))
    fastest = planner.fastest_ride(
        planner.make_problem(cell, state, standard.request(deadlines[-1]), weights)
    )
    shortest = np.inf if fastest.shortfall > 0 else float(fastest.finish)
    return Sweep(standard, deadlines, shortest, _stacked(by_policy), _stacked(by_other), traces)


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _first_steps(trace: Trace, steps: int) -> Trace:
    return jax.tree.map(lambda leaf: leaf[:steps] if np.ndim(leaf) else leaf, trace)
