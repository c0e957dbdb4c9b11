"""A fixed fleet of cells and requests that training never draws, and how each method does on it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from spmet_agents.policy import Policy
from spmet_jax.cells.ageing import age
from spmet_jax.charging.baselines import BASELINES
from spmet_jax.charging.fastest import shortest_deadline
from spmet_jax.charging.outcome import Outcome, assess
from spmet_jax.charging.request import STEP, step_lengths
from spmet_jax.control.charger import Charger
from spmet_jax.control.scenario import Scenario, draw_scenario
from spmet_jax.planning.many import plan_many
from spmet_jax.solver.batch import batched
from spmet_jax.solver.rollout import simulate

_SEED = 20_260_101  # training's keys are split off its seed several times over, so none meets these
_BLOCK = 512  # cells simulated at once; it bounds the memory for traces


class Fleet:
    """Each quantity is uniform over the task's range. A smaller fleet is the start of a larger one.

    Every result has one entry a member, and is simulated in steps of 5 s.
    """

    def __init__(self, charger: Charger, size: int) -> None:
        self.cell, self._task = charger.cell, charger.task
        self._steps = math.ceil(self._task.ranges.deadline[1] / STEP)
        self._numbers = np.arange(size)
        self.scenarios: Scenario = jax.device_get(jax.jit(jax.vmap(self._draw))(self._numbers))
        self.health = np.asarray(self.scenarios.state.origin.capacity / charger.family.fresh_capacity)
        self._by_policy = batched(self._policy_outcome, (None, 0, 0))

    @functools.cached_property
    def feasible(self) -> np.ndarray:
        """Whether the planner, which knows the true cell, can meet the request."""

        def shortest(each: Scenario) -> jax.Array:
            cell = age(self.cell, each.ageing)
            return shortest_deadline(cell, each.state, each.request.target_soc, self._steps)

        return _in_blocks(batched(shortest), self.scenarios) <= self.scenarios.request.deadline

    def by_policy(self, policy: Policy) -> Outcome:
        return _in_blocks(
            functools.partial(self._by_policy, jax.device_get(policy)), self.scenarios, self._numbers
        )

    def by_baseline(self, name: str) -> Outcome:
        def currents(each: Scenario) -> jax.Array:
            return BASELINES[name](age(self.cell, each.ageing), each.state, each.request, self._steps)

        choose = batched(currents)
        return _in_blocks(lambda block: self._judge(block, choose(block)), self.scenarios)

    def by_planner(self, count: int, progress: Callable[[int], None] | None = None) -> Outcome:
        """For the first `count` members."""
        ageing, states, requests = jax.tree.map(lambda leaf: leaf[:count], self.scenarios)
        weights = self._task.reward.mechanisms
        return plan_many(age(self.cell, ageing), states, requests, weights=weights, progress=progress).outcome

    @functools.cached_property
    def _judge(self) -> Callable[..., Outcome]:
        def judge(each: Scenario, currents: jax.Array) -> Outcome:
            cell, lengths = age(self.cell, each.ageing), step_lengths(each.request.deadline, self._steps)
            return assess(cell, each.request, simulate(cell, each.state, currents, lengths))

        return batched(judge)

    def _draw(self, number: jax.Array) -> Scenario:
        return draw_scenario(self.cell, self._task.ranges, _key(number, stream=0))

    def _policy_outcome(self, policy: Policy, each: Scenario, number: jax.Array) -> Outcome:
        cell = age(self.cell, each.ageing)
        trace = policy.simulate(cell, each.state, each.request, self._steps, _key(number, stream=1))
        return assess(cell, each.request, trace)


def _key(number: jax.Array, stream: int) -> jax.Array:
    return jax.random.fold_in(jax.random.key(_SEED + stream), number)


def _in_blocks(function: Callable[..., Any], *arguments: Any) -> Any:
    """Blocks of one size, the last one wrapping round, so that `function` compiles once."""
    size = len(jax.tree.leaves(arguments)[0])
    block = min(size, _BLOCK)
    results = []
    for start in range(0, size, block):
        rows = np.arange(start, start + block) % size
        results.append(jax.device_get(function(*jax.tree.map(lambda leaf, rows=rows: leaf[rows], arguments))))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:size], *results)
