"""The charging problem as pure functions of one cell. `jax.jit` and `jax.vmap` wrap them from outside."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import chex
import jax
import jax.numpy as jnp

from spmet_jax.cells.ageing import Ageing
from spmet_jax.cells.variation import Variation
from spmet_jax.cells.wear import unworn
from spmet_jax.charging.request import Request
from spmet_jax.compiler import shared_body
from spmet_jax.control import loop
from spmet_jax.control.bench import Bench, Rig
from spmet_jax.control.charger import Charger, Goal
from spmet_jax.control.chargers import build_charger
from spmet_jax.control.field import Disturbances
from spmet_jax.control.population import individual
from spmet_jax.control.privileged import privileged_features
from spmet_jax.control.reward import AccumulatedCost, Cost, Prices
from spmet_jax.control.scenario import Scenario, draw_training_scenario
from spmet_jax.control.sensors import draw_noise
from spmet_jax.control.task import Task
from spmet_jax.errors import ModelWarning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.state import State, check_weighable, default_weights

Act: TypeAlias = Callable[[jax.Array, jax.Array], jax.Array]
"""(observation, key) → an action from −1 to 1."""


class EpisodeGoal(NamedTuple):
    """The goal of an episode, with the deadline counted in decisions."""

    decisions: jax.Array
    target_soc: Scalar
    interval: Scalar  # s

    def at(self, decision: jax.Array) -> Goal:
        return Goal(jnp.maximum(self.decisions - decision, 0) * self.interval, self.target_soc, self.interval)


class Moment(NamedTuple):
    """An episode between two decisions. Nothing in it depends on the goal."""

    view: Any  # the charger's
    bill: AccumulatedCost
    privileged: jax.Array  # the truth, for a critic


class EnvState(NamedTuple):
    aim: EpisodeGoal
    decision: jax.Array
    moment: Moment
    rig: Rig
    ageing: Ageing  # from here on, hidden from the charger
    variation: Variation | None
    disturbances: Disturbances | None
    prices: Prices
    noise_key: jax.Array

    @property
    def goal(self) -> Goal:
        return self.aim.at(self.decision)

    @property
    def cell_state(self) -> State:
        return self.rig.state


class Episode(NamedTuple):
    """A charge to its deadline, forced tail included, and then rest until the environment's horizon."""

    aim: EpisodeGoal
    moments: Moment  # before each decision, and after the last
    actions: jax.Array
    setpoints: jax.Array  # A


@dataclass(frozen=True)
class Environment:
    """The charging problem as pure functions of one cell, ready for `jax.jit` and `jax.vmap`.

    ``Environment(policy.charger)`` is the problem that a trained policy's actor faces. `build` makes one with
    the Kalman charger, which needs no training. Close over it: its numbers then compile as constants.

    Attributes:
        charger: All that surrounds the network.
        cost_type: `Cost`, or a subclass with a reward of your own.

    Example:
        >>> from spmet_agents import load_config
        >>> from spmet_jax.control.environment import Environment
        >>> env = Environment.build(cell, load_config().task)  # doctest: +SKIP
        >>> now, reward, over = jax.jit(env.step)(env.reset(jax.random.key(0)), 0.0)  # doctest: +SKIP
    """

    charger: Charger
    cost_type: type[Cost] = Cost

    @staticmethod
    def build(cell: Cell, task: Task) -> "Environment":
        """The environment for a fresh `Cell` and the `task` of a `Config`."""
        task = weighing_every_loss(cell, task)
        if cell.is_composite:
            warnings.warn(
                "This charger models a blend or a hysteresis as one plain material, so it can miss its "
                "target "
                "and pass the plating limit. The learned charger, which `spmet train` makes, does not.",
                ModelWarning,
                stacklevel=2,
            )
        return Environment(build_charger(cell, task))

    def with_weights(self, weights: Any) -> "Environment":
        return Environment(self.charger.with_weights(weights), self.cost_type)

    @property
    def bench(self) -> Bench:
        return Bench.of(self.task, cost_type=self.cost_type)

    @property
    def task(self) -> Task:
        return self.charger.task

    @property
    def horizon(self) -> int:
        """The most decisions in an episode."""
        interval = self.task.decision_interval
        return self.task.decisions if interval is None else math.ceil(self.task.ranges.deadline[1] / interval)

    @property
    def observation_size(self) -> int:
        return self.charger.observation_size

    @property
    def privileged_size(self) -> int:
        def of_a_rated_cell() -> jax.Array:
            cell = self.charger.cell
            state = equilibrium(cell, soc=0.5)
            return privileged_features(self.task, cell, cell, state, state.soc, state.soc)

        return jax.eval_shape(of_a_rated_cell).size

    def reset(self, key: jax.Array) -> EnvState:
        """The state of a new episode, with a cell and a request that the random key draws as for training."""
        scenario_key, noise_key = jax.random.split(key)
        return self.start(draw_training_scenario(self.charger, scenario_key), noise_key)

    def start(self, scenario: Scenario, noise_key: jax.Array) -> EnvState:
        charger, bench, state = self.charger, self.bench, scenario.state
        cell, aim = scenario.cell(charger.cell), self._aim(scenario.request)
        first_key, noise_key = jax.random.split(noise_key)
        instruments = bench.instruments(cell, state, noise_key, scenario.hints)
        # The episode keeps the deadline, since hindsight needs the rest that follows it.
        unhurried = Request(jnp.inf, aim.target_soc)
        rig = bench.plug_in(
            charger, cell, state, unhurried, instruments, draw_noise(first_key), scenario.hints
        )
        own = charger.replan(charger.correct(rig.memory.charger))
        rig = rig._replace(memory=rig.memory._replace(charger=own))
        prices = bench.cost.prices(cell, state, self.task.priced_deadline(scenario.request.deadline))
        hidden = scenario.ageing, scenario.variation, scenario.disturbances
        return EnvState(aim, jnp.int32(0), self._moment(cell, rig, prices), rig, *hidden, prices, noise_key)

    def observe(self, now: EnvState) -> jax.Array:
        """The network's input in that state, as a vector whose entries are of order one."""
        return self.charger.features(now.moment.view, now.goal)

    def is_terminal(self, now: EnvState) -> jax.Array:
        return self.charger.is_terminal(now.moment.view, now.goal)

    def step(self, now: EnvState, action: Scalar) -> tuple[EnvState, jax.Array, jax.Array]:
        """Act on one number from −1 to 1. Gives the next state, the reward, and whether the episode is over.

        Once actions have no more say, the step runs on to the deadline, and pays for that too.
        """

        def goes_on(then: EnvState) -> jax.Array:
            in_tail = self.is_terminal(then) & (then.decision < then.aim.decisions)
            return (then.decision == now.decision) | in_tail

        then = jax.lax.while_loop(goes_on, lambda each: self._decide(each, action)[0], now)
        over = then.decision >= then.aim.decisions
        paid = self.paid(then.moment, then.goal, over)
        return then, self.paid(now.moment, now.goal, now.decision >= now.aim.decisions) - paid, over

    def paid(self, moment: Moment, goal: Goal, at_deadline: jax.Array | bool) -> jax.Array:
        """The cost that the learner has paid by this moment."""
        cost = self.bench.cost
        whole = cost.final(moment.bill.so_far, moment.view.soc, goal.target_soc)
        return jnp.where(
            at_deadline, whole, cost.paid(moment.bill, goal.time_left, goal.target_soc - moment.view.soc)
        )

    def play(self, start: EnvState, act: Act, key: jax.Array) -> Episode:
        """A whole episode. It can be differentiated by whatever `act` closes over."""

        def decide(now: EnvState, key: jax.Array) -> tuple[EnvState, tuple[Moment, jax.Array, jax.Array]]:
            action = act(self.observe(now), key)
            then, setpoint = self._decide(now, action, rests_on=True)
            return then, (then.moment, action, setpoint)

        keys = jax.random.split(key, self.horizon)
        _, recorded = jax.lax.scan(decide, start, keys)
        later, actions, setpoints = recorded
        moments = jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), start.moment, later)
        return Episode(start.aim, moments, actions, setpoints)

    def cost(self, episode: Episode) -> jax.Array:
        """The episode's whole cost: minus the return under the paper's reward."""
        last = jax.tree.map(lambda leaf: leaf[episode.aim.decisions], episode.moments)
        return self.paid(last, episode.aim.at(episode.aim.decisions), at_deadline=True)

    def _decide(self, now: EnvState, action: Scalar, rests_on: bool = False) -> tuple[EnvState, jax.Array]:
        """Hold one setpoint until the next decision. Time stops at the deadline, unless `rests_on`."""
        chex.assert_rank(action, 0, custom_message="An action is one number. For many cells, use jax.vmap.")
        charger, substeps, bench = self.charger, self.task.substeps, self.bench
        cell = individual(charger.cell, now.ageing, now.variation)
        setpoint = charger.setpoint(now.moment.view, now.goal, action)
        dt = jnp.where(rests_on | (now.decision < now.aim.decisions), now.aim.interval / substeps, 0.0)

        def substep(rig: Rig, noise: jax.Array) -> tuple[Rig, None]:
            rig = bench.step(charger, cell, rig, dt, noise, now.disturbances)[0]
            return rig._replace(memory=loop.correct(charger, rig.memory)), None

        noise = draw_noise(jax.random.fold_in(now.noise_key, now.decision), substeps)
        rig = now.rig._replace(memory=now.rig.memory._replace(setpoint=setpoint, period=dt))
        rig, _ = jax.lax.scan(jax.checkpoint(shared_body(substep, rig, noise), prevent_cse=False), rig, noise)
        rig = rig._replace(memory=rig.memory._replace(charger=charger.replan(rig.memory.charger)))
        moment = self._moment(cell, rig, now.prices)
        return now._replace(decision=now.decision + 1, moment=moment, rig=rig), setpoint

    def _moment(self, cell: Cell, rig: Rig, prices: Prices) -> Moment:
        bill, view = (
            self.bench.cost.bill(cell, rig.state, prices, rig.cost),
            self.charger.view(rig.memory.charger),
        )
        truth = privileged_features(
            self.task, self.charger.cell, cell, rig.state, view.soc, bill.resting_rate
        )
        return Moment(view, bill, truth)

    def _aim(self, request: Request) -> EpisodeGoal:
        if (interval := self.task.decision_interval) is None:
            return EpisodeGoal(jnp.int32(self.horizon), request.target_soc, request.deadline / self.horizon)
        decisions = jnp.clip(jnp.round(request.deadline / interval), 1, self.horizon).astype(jnp.int32)
        return EpisodeGoal(decisions, request.target_soc, jnp.asarray(interval, float))


def weighing_every_loss(cell: Cell, task: Task) -> Task:
    """The task with the weights that this cell calls for. It warns of a mechanism that goes uncounted."""
    task = task.completed_by(cell)
    if cell.prices_material:  # then the sum is the capacity that it loses, so nothing is left out unasked
        weights = default_weights(cell) | task.reward.mechanisms
        task = task.model_copy(update={"reward": task.reward.model_copy(update={"mechanisms": weights})})
    check_weighable(jax.eval_shape(unworn, cell), task.reward.mechanisms)
    if ignored := [name for name in default_weights(cell) if name not in task.reward.mechanisms]:
        warnings.warn(
            f"The reward does not count {', '.join(ignored)}. Give each a weight, or 0, under "
            "task.reward.mechanisms.",
            ModelWarning,
            stacklevel=3,
        )
    return task
