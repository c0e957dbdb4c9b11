"""The charging problem as pure functions of one cell. `jax.jit` and `jax.vmap` wrap them from outside."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from spmet_jax.cells.ageing import Ageing, age
from spmet_jax.cells.wear import unworn
from spmet_jax.charging.request import Request
from spmet_jax.control import interface, reward
from spmet_jax.control.charger import Belief, Charger, View
from spmet_jax.control.interface import Goal
from spmet_jax.control.reward import Bill
from spmet_jax.control.scenario import Scenario, draw_training_scenario
from spmet_jax.control.sensors import draw_errors, measure
from spmet_jax.control.task import Task
from spmet_jax.errors import ModelWarning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import observe
from spmet_jax.physics.state import State, check_weighable, default_weights, weighted_loss
from spmet_jax.solver.rollout import Trace
from spmet_jax.solver.stepping import step, switch

Act: TypeAlias = Callable[[jax.Array, jax.Array], jax.Array]
"""(observation, key) → an action from −1 to 1."""


class Aim(NamedTuple):
    """The goal of an episode, with the deadline counted in decisions."""

    decisions: jax.Array
    target_soc: Scalar
    interval: Scalar  # s

    def at(self, decision: jax.Array) -> Goal:
        return Goal(jnp.maximum(self.decisions - decision, 0) * self.interval, self.target_soc, self.interval)


class Moment(NamedTuple):
    """An episode between two decisions. Nothing in it depends on the goal."""

    view: View
    bill: Bill


class EnvState(NamedTuple):
    aim: Aim
    decision: jax.Array
    moment: Moment
    belief: Belief
    ageing: Ageing  # from here on, hidden from the charger
    cell_state: State
    ageing_price: jax.Array
    penalty: jax.Array  # for the limits broken so far
    noise_key: jax.Array

    @property
    def goal(self) -> Goal:
        return self.aim.at(self.decision)


class Episode(NamedTuple):
    """A charge to its deadline, forced tail included, padded to the environment's horizon."""

    aim: Aim
    moments: Moment  # before each decision, and after the last
    actions: jax.Array
    setpoints: jax.Array  # A


@dataclass(frozen=True)
class Environment:
    """A charger on a simulated cell. Close over it: its numbers then compile as constants."""

    charger: Charger

    @staticmethod
    def build(cell: Cell, task: Task) -> "Environment":
        check_weighable(jax.eval_shape(unworn, cell), task.reward.mechanisms)
        if ignored := [name for name in default_weights(cell) if name not in task.reward.mechanisms]:
            warnings.warn(
                f"The reward does not count {', '.join(ignored)}. Give each a weight, or 0, under "
                "task.reward.mechanisms.",
                ModelWarning,
                stacklevel=2,
            )
        return Environment(Charger.build(cell, task))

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
        return interface.observation_size(self.charger)

    def reset(self, key: jax.Array) -> EnvState:
        """A new cell and request, drawn as for training."""
        scenario_key, noise_key = jax.random.split(key)
        return self.start(draw_training_scenario(self.charger, scenario_key), noise_key)

    def start(self, scenario: Scenario, noise_key: jax.Array) -> EnvState:
        ageing, state, request = scenario
        cell, aim = age(self.charger.cell, ageing), self._aim(request)
        first_key, noise_key = jax.random.split(noise_key)
        belief = self.charger.start(
            measure(cell, self.task.noise, observe(cell, state), draw_errors(first_key))
        )
        price = reward.ageing_price(self.task.reward, cell, state, self.horizon * aim.interval)
        penalty = jnp.zeros_like(price)
        moment = self._moment(cell, state, belief, price, penalty)
        return EnvState(aim, jnp.int32(0), moment, belief, ageing, state, price, penalty, noise_key)

    def observe(self, now: EnvState) -> jax.Array:
        return interface.features(self.charger, now.moment.view, now.goal)

    def is_terminal(self, now: EnvState) -> jax.Array:
        return interface.is_terminal(self.charger, now.moment.view, now.goal)

    def step(self, now: EnvState, action: Scalar) -> tuple[EnvState, jax.Array, jax.Array]:
        """The next state, the reward, and whether the episode is over. A terminal step runs the tail too."""

        def goes_on(then: EnvState) -> jax.Array:
            in_tail = self.is_terminal(then) & (then.decision < then.aim.decisions)
            return (then.decision == now.decision) | in_tail

        then = jax.lax.while_loop(goes_on, lambda each: self._decide(each, action)[0], now)
        over = then.decision >= then.aim.decisions
        paid = self.paid(then.moment, then.goal, over)
        return then, self.paid(now.moment, now.goal, now.decision >= now.aim.decisions) - paid, over

    def paid(self, moment: Moment, goal: Goal, at_deadline: jax.Array | bool) -> jax.Array:
        """What the learner has been charged by this moment."""
        whole = reward.final_cost(self.task.reward, moment.bill.so_far, moment.view.soc, goal.target_soc)
        return jnp.where(at_deadline, whole, reward.paid(self.task.reward, moment.bill, goal.time_left))

    def play(self, start: EnvState, act: Act, key: jax.Array) -> Episode:
        """A whole episode. It can be differentiated by whatever `act` closes over."""

        def decide(now: EnvState, key: jax.Array) -> tuple[EnvState, tuple[Moment, jax.Array, jax.Array]]:
            action = act(self.observe(now), key)
            then, setpoint = self._decide(now, action)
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

    def _decide(self, now: EnvState, action: Scalar) -> tuple[EnvState, jax.Array]:
        """Hold one setpoint until the next decision."""
        charger, task = self.charger, self.task
        cell = age(charger.cell, now.ageing)
        setpoint = interface.setpoint(charger, now.moment.view, now.goal, action)
        dt = jnp.where(now.decision < now.aim.decisions, now.aim.interval / task.substeps, 0.0)

        def substep(
            carry: tuple[State, Belief, jax.Array], errors: jax.Array
        ) -> tuple[tuple[State, Belief, jax.Array], None]:
            state, belief, penalty = carry
            belief, current = charger.regulate(belief, setpoint, now.aim.target_soc, dt)
            onset, state = observe(cell, switch(cell, state, current)), step(cell, state, current, dt)
            taken = Trace(**vars(observe(cell, state)), onset=onset, final_state=state)
            belief = charger.update(belief, measure(cell, task.noise, taken, errors, dt), dt)
            return (state, belief, penalty + reward.safety_cost(task.reward, cell.limits, taken, dt)), None

        errors = draw_errors(jax.random.fold_in(now.noise_key, now.decision), task.substeps)
        carry = (now.cell_state, now.belief, now.penalty)
        (state, belief, penalty), _ = jax.lax.scan(jax.checkpoint(substep, prevent_cse=False), carry, errors)
        moment = self._moment(cell, state, belief, now.ageing_price, penalty)
        then = now._replace(decision=now.decision + 1, moment=moment, belief=belief, cell_state=state)
        return then._replace(penalty=penalty), setpoint

    def _moment(
        self, cell: Cell, state: State, belief: Belief, price: jax.Array, penalty: jax.Array
    ) -> Moment:
        so_far = price * weighted_loss(state.damage, self.task.reward.mechanisms) + penalty
        resting_rate = price * reward.resting_loss_rate(self.task.reward, cell, state)
        return Moment(self.charger.view(belief), Bill(so_far, resting_rate))

    def _aim(self, request: Request) -> Aim:
        if (interval := self.task.decision_interval) is None:
            return Aim(jnp.int32(self.horizon), request.target_soc, request.deadline / self.horizon)
        decisions = jnp.clip(jnp.round(request.deadline / interval), 1, self.horizon).astype(jnp.int32)
        return Aim(decisions, request.target_soc, jnp.asarray(interval, float))
