"""A fixed fleet of cells and requests that training never draws, and how each method does on it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from spmet_agents.evaluation.charges import Charges, charge_all
from spmet_agents.evaluation.rivals import Rival
from spmet_agents.policy import Policy
from spmet_jax.charging.baselines import BASELINES
from spmet_jax.charging.fastest import shortest_deadline
from spmet_jax.charging.outcome import Outcome, assess
from spmet_jax.charging.request import STEP, Request, step_lengths
from spmet_jax.control.charger import Charger
from spmet_jax.control.scenario import Scenario, draw_scenario
from spmet_jax.planning.many import plan_many
from spmet_jax.solver.batch import batched
from spmet_jax.solver.rollout import simulate

SEED = 20_270_101  # training's keys are split off its seed several times over, so none meets these
ROOM = 1.2  # times the shortest deadline, from which a charger that does not know its cell must be on time

_BLOCK = 512  # cells simulated at once; it bounds the memory for traces


class Fleet:
    """Each quantity is uniform over the task's range. A smaller fleet is the start of a larger one.

    Every result has one entry a member, and is simulated in steps of 5 s.
    """

    def __init__(self, charger: Charger, size: int, seed: int = SEED) -> None:
        self.cell, self._task = charger.cell, charger.task
        self._steps = math.ceil(self._task.ranges.deadline[1] / STEP)
        cell_keys, self.sensor_keys = (
            jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed + stream), np.arange(size))
            for stream in (0, 1)
        )
        draw = jax.jit(jax.vmap(functools.partial(draw_scenario, self.cell, self._task)))
        self.scenarios: Scenario = jax.device_get(draw(cell_keys))
        self.health = np.asarray(self.scenarios.state.origin.capacity / charger.fresh_capacity)

    @functools.cached_property
    def shortest(self) -> np.ndarray:
        """The least deadline, in s, that the planner can meet. It knows the true cell."""

        def shortest(each: Scenario) -> jax.Array:
            return shortest_deadline(each.cell(self.cell), each.state, each.request.target_soc, self._steps)

        return _in_blocks(batched(shortest), self.scenarios)

    @property
    def feasible(self) -> np.ndarray:
        return self.shortest <= self.scenarios.request.deadline

    @property
    def roomy(self) -> np.ndarray:
        return ROOM * self.shortest <= self.scenarios.request.deadline

    def by_policy(self, policy: Policy) -> Charges:
        return charge_all(policy, self.scenarios, self.sensor_keys)

    def by_baseline(self, name: str) -> Rival:
        def currents(each: Scenario) -> jax.Array:
            return BASELINES[name](each.cell(self.cell), each.state, each.request, self._steps)

        choose = batched(currents)
        return Rival.run(
            self._task,
            lambda short: _in_blocks(lambda block: self._judge(block, choose(block)), self._aiming(short)),
        )

    def by_planner(self, count: int, progress: Callable[[float], None]) -> tuple[Rival, np.ndarray]:
        """For the first `count` members; and the total variation of each plan's current, in A."""
        rounds = 1 if self._task.is_handed_soc else 2
        variations: list[np.ndarray] = []

        def plan(short: float) -> Outcome:
            some = jax.tree.map(lambda leaf: leaf[:count], self._aiming(short))
            plans = plan_many(
                some.cell(self.cell),
                some.state,
                some.request,
                weights=self._task.reward.mechanisms,
                progress=lambda done: progress((len(variations) + done / count) / rounds),
            )
            variations.append(np.abs(np.diff(plans.currents, prepend=0, append=0)).sum(1))
            return plans.outcome

        return Rival.run(self._task, plan), variations[0]

    @functools.cached_property
    def _judge(self) -> Callable[..., Outcome]:
        def judge(each: Scenario, currents: jax.Array) -> Outcome:
            cell, lengths = each.cell(self.cell), step_lengths(each.request.deadline, self._steps)
            return assess(cell, each.request, simulate(cell, each.state, currents, lengths))

        return batched(judge)

    def _aiming(self, short: float) -> Scenario:
        request = self.scenarios.request
        return self.scenarios._replace(request=Request(request.deadline, request.target_soc - short))


def _in_blocks(function: Callable[..., Any], *arguments: Any) -> Any:
    """Blocks of one size, the last one wrapping round, so that `function` compiles once."""
    size = len(jax.tree.leaves(arguments)[0])
    block = min(size, _BLOCK)
    results = []
    for start in range(0, size, block):
        rows = np.arange(start, start + block) % size
        results.append(jax.device_get(function(*jax.tree.map(lambda leaf, rows=rows: leaf[rows], arguments))))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:size], *results)
