"""Cells with their requests, and how each method does on them."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from spmet_agents.evaluation.blocks import BlockProgram, block_size, in_blocks, on_every_device, plain
from spmet_agents.evaluation.charges import Charges, charge_all
from spmet_agents.evaluation.rivals import Rival
from spmet_agents.evaluation.rules import Rule
from spmet_agents.policy import Policy
from spmet_jax.charging.baselines import BASELINES, capped_charge
from spmet_jax.charging.fastest import LimitedCharge
from spmet_jax.charging.outcome import Outcome, assess
from spmet_jax.charging.request import STEP, Request, step_lengths
from spmet_jax.control.charger import Charger
from spmet_jax.control.scenario import Scenario
from spmet_jax.physics.cell import Cell
from spmet_jax.planning.many import plan_many
from spmet_jax.solver.background import in_background
from spmet_jax.solver.rollout import simulate

# Times the shortest deadline, from which a charger that does not know its cell must be on time.
ROOM, ROOM_IN_THE_FIELD = 1.2, 1.3


class Cohort:
    """A set of cells with their requests.

    Every result has one entry a member, and is simulated in steps of 5 s.

    With `together`, the processes of a job share the work, so each must ask for the same results in turn.
    """

    def __init__(
        self, charger: Charger, scenarios: Scenario, sensor_keys: jax.Array, *, together: bool = False
    ) -> None:
        self.cell, self.scenarios, self.sensor_keys = charger.cell, scenarios, sensor_keys
        self._task, self._together = charger.task, together
        self._steps = math.ceil(self._task.ranges.deadline[1] / STEP)
        self._rated = on_every_device(self.cell)
        self.room = ROOM if charger.field is None else ROOM_IN_THE_FIELD

    @functools.cached_property
    def shortest(self) -> np.ndarray:
        """The least deadline, in s, that the planner can meet, knowing the true cell and the supply's cap."""

        def shortest(block: Scenario) -> np.ndarray:
            request = block.request
            unhurried = Request(0 * request.deadline + self._steps * STEP, request.target_soc)
            fastest = self._along_limits(
                block._replace(request=unhurried), np.zeros_like(request.deadline), False
            )
            return np.where(np.asarray(fastest.shortfall) > 0, np.inf, fastest.finish)

        return self._for_all(shortest, self.scenarios)

    @property
    def feasible(self) -> np.ndarray:
        return self.shortest <= self.scenarios.request.deadline

    @property
    def roomy(self) -> np.ndarray:
        return self.room * self.shortest <= self.scenarios.request.deadline

    @functools.cached_property
    def calm(self) -> np.ndarray:
        """Which members have steady air and a full supply.

        Only on those can a plan or a baseline be compared.
        """
        disturbances, count = self.scenarios.disturbances, len(self.sensor_keys)
        return np.ones(count, bool) if disturbances is None else np.asarray(disturbances.is_calm)

    def compile_ahead(self) -> None:
        """Compile the baselines beside `shortest`, since a compilation keeps only one core busy."""
        block = jax.tree.map(lambda leaf: leaf[np.zeros(block_size(), int)], plain(self.scenarios))
        with in_background(lambda: self._judged("wait-cc", block)):
            _ = self.shortest

    def by_policy(self, policy: Policy, *, known: bool = False, **options: Any) -> Charges:
        """Charge every member by a policy.

        With `known`, it has each cell's health and a gauge. `options` are those of `charge_all`.
        """
        scenarios = self.scenarios
        if policy.charger.field is None:  # another kind of charger, on a learned one's fleet
            scenarios = scenarios._replace(hints=None)
        if scenarios.hints is not None and not known:
            scenarios = scenarios._replace(hints=scenarios.hints.withheld())
        return charge_all(policy, scenarios, self.sensor_keys, together=self._together, **options)

    def by_rules(self, policy: Policy, rules: Sequence[Rule], count: int) -> list[Outcome]:
        """The outcome of each rule, on the first `count` members."""
        members, stacked = np.tile(np.arange(count), len(rules)), np.repeat(np.array(rules, float), count, 0)
        some = jax.tree.map(lambda leaf: np.asarray(leaf)[members], self.scenarios)
        some = some._replace(hints=policy.charger.field and some.hints and some.hints.withheld())
        keys = self.sensor_keys[members]
        found = charge_all(policy, some, keys, rules=Rule(*stacked.T), together=self._together).outcome
        by_rule = jax.tree.map(lambda leaf: leaf.reshape(len(rules), count), found)
        return [jax.tree.map(operator.itemgetter(index), by_rule) for index in range(len(rules))]

    def by_baseline(self, name: str) -> Rival:
        judged = functools.partial(self._judged, name)
        return Rival.run(self._task, lambda short: self._for_all(judged, self._aiming(short)), self.calm)

    def currents(self, name: str, members: np.ndarray) -> np.ndarray:
        """The currents of a baseline, for a few members."""
        some = jax.tree.map(lambda leaf: leaf[members], self.scenarios)
        return self._for_all(lambda block: self._currents(name, block)[: len(members)], some)

    def by_planner(self, count: int, progress: Callable[[float], None]) -> tuple[Rival, np.ndarray]:
        """The planner's results on the first `count` calm members.

        Also gives the total variation of each plan's current in A, or NaN.
        """
        solved = self.calm & (np.cumsum(self.calm) <= count)
        members, rows = np.flatnonzero(solved) if solved.any() else np.zeros(1, int), np.cumsum(solved) - 1
        rounds = 1 if self._task.is_handed_soc else 2
        share = math.ceil(len(members) / (jax.process_count() if self._together else 1))
        variations: list[np.ndarray] = []

        def plan(block: Scenario) -> tuple[Outcome, np.ndarray]:
            plans = plan_many(
                block.cell(self.cell),
                block.state,
                block.request,
                weights=self._task.reward.mechanisms,
                progress=lambda done: progress((len(variations) + done / share) / rounds),
            )
            return plans.outcome, np.abs(np.diff(plans.currents, prepend=0, append=0)).sum(1)

        def planned(short: float) -> Outcome:
            some = jax.tree.map(lambda leaf: leaf[members], self._aiming(short))
            outcome, variation = self._for_all(plan, some, share)
            variations.append(variation)
            return jax.tree.map(lambda leaf: leaf[rows], outcome)

        return Rival.run(self._task, planned, solved), np.where(solved, variations[0][rows], np.nan)

    def _judged(self, name: str, block: Scenario) -> Outcome:
        return _program(_judge)(self._rated, block, self._currents(name, block))

    def _currents(self, name: str, block: Scenario) -> jax.Array:
        if name == "cccv":  # by the program that is compiled for `shortest` anyway
            return self._along_limits(block, block.request.deadline, True).currents
        return _program(_baseline, name, self._steps, mapped=1)(self._rated, block)

    def _along_limits(self, block: Scenario, finish_by: Any, voltage_only: bool) -> LimitedCharge:
        how = finish_by, np.full(len(finish_by), voltage_only)
        return _program(_capped, self._steps)(self._rated, block, how)

    def _for_all(self, function: Callable[[Scenario], Any], some: Scenario, size: int | None = None) -> Any:
        return in_blocks(
            function, some, np.asarray(some.request.deadline), together=self._together, size=size
        )

    def _aiming(self, short: float) -> Scenario:
        request = self.scenarios.request
        return self.scenarios._replace(request=Request(request.deadline, request.target_soc - short))


@functools.cache
def _program(function: Callable[..., Any], *fixed: Any, mapped: int = 2) -> Callable[..., Any]:
    """Compile a function of the rated cell and `mapped` arguments for each member.

    Every cohort of a task shares it.
    """
    return BlockProgram(functools.partial(function, *fixed), (None, *[0] * mapped))


def _baseline(name: str, steps: int, rated: Cell, each: Scenario) -> jax.Array:
    return BASELINES[name](each.cell(rated), each.state, each.request, steps)


def _capped(steps: int, rated: Cell, each: Scenario, how: tuple[jax.Array, jax.Array]) -> LimitedCharge:
    cell = each.cell(rated)
    if each.disturbances is not None:
        most = jnp.minimum(cell.limits.max_current, each.disturbances.supply_cap)
        cell = dataclasses.replace(cell, limits=dataclasses.replace(cell.limits, max_current=most))
    return capped_charge(cell, each.state, each.request, *how, steps)


def _judge(rated: Cell, each: Scenario, currents: jax.Array) -> Outcome:
    cell, lengths = each.cell(rated), step_lengths(each.request.deadline, len(currents))
    return assess(cell, each.request, simulate(cell, each.state, currents, lengths))
