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
from spmet_jax.control import reward
from spmet_jax.control.bench import Bench
from spmet_jax.control.charger import Charger, Goal
from spmet_jax.control.chargers import build_charger
from spmet_jax.control.population import individual
from spmet_jax.control.privileged import privileged_features
from spmet_jax.control.reward import Bill
from spmet_jax.control.scenario import Scenario, draw_training_scenario
from spmet_jax.control.sensors import Instruments, draw_noise
from spmet_jax.control.task import Task
from spmet_jax.errors import ModelWarning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.state import State, check_weighable, default_weights, weighted_loss
from spmet_jax.solver.rollout import Trace
from spmet_jax.solver.sharing import shared_body
from spmet_jax.solver.stepping import step_and_read

Act: TypeAlias = Callable[[jax.Array, jax.Array], jax.Array]
"""(observation, key) → an action from −1 to 1."""

_Carry: TypeAlias = tuple[State, Instruments, Any, jax.Array]


class Aim(NamedTuple):
    """The goal of an episode, with the deadline counted in decisions."""

    decisions: jax.Array
    target_soc: Scalar
    interval: Scalar  # s

    def at(self, decision: jax.Array) -> Goal:
        return Goal(jnp.maximum(self.decisions - decision, 0) * self.interval, self.target_soc, self.interval)


class Moment(NamedTuple):
    """An episode between two decisions. Nothing in it depends on the goal."""

    view: Any  # the charger's
    bill: Bill
    privileged: jax.Array  # the truth, for a critic


class EnvState(NamedTuple):
    aim: Aim
    decision: jax.Array
    moment: Moment
    memory: Any  # the charger's
    ageing: Ageing  # from here on, hidden from the charger
    variation: Variation | None
    cell_state: State
    instruments: Instruments
    ageing_price: jax.Array
    penalty: jax.Array  # for the limits broken so far
    noise_key: jax.Array

    @property
    def goal(self) -> Goal:
        return self.aim.at(self.decision)


class Episode(NamedTuple):
    """A charge to its deadline, forced tail included, and then rest until the environment's horizon."""

    aim: Aim
    moments: Moment  # before each decision, and after the last
    actions: jax.Array
    setpoints: jax.Array  # A


@dataclass(frozen=True)
class Environment:
    """The charging problem as pure functions of one cell, ready for `jax.jit` and `jax.vmap`.

    Make it with `build`, and close over it: its numbers then compile as constants.

    Attributes:
        charger: All that surrounds the network.

    Example:
        >>> from spmet_agents import load_config
        >>> from spmet_jax.control.environment import Environment
        >>> env = Environment.build(cell, load_config().task)  # doctest: +SKIP
        >>> now, reward, over = jax.jit(env.step)(env.reset(jax.random.key(0)), 0.0)  # doctest: +SKIP
    """

    charger: Charger

    @staticmethod
    def build(cell: Cell, task: Task) -> "Environment":
        """The environment for a fresh `Cell` and the `task` of a `Config`."""
        if cell.prices_material:  # then the sum is the capacity that it loses, so nothing is left out unasked
            weights = default_weights(cell) | task.reward.mechanisms
            task = task.model_copy(update={"reward": task.reward.model_copy(update={"mechanisms": weights})})
        if cell.is_composite:
            warnings.warn(
                "A charger models a blend or a hysteresis as one plain material, so it can miss its target "
                "and pass the plating limit. Check its report, or use spmet charge.",
                ModelWarning,
                stacklevel=2,
            )
        check_weighable(jax.eval_shape(unworn, cell), task.reward.mechanisms)
        if ignored := [name for name in default_weights(cell) if name not in task.reward.mechanisms]:
            warnings.warn(
                f"The reward does not count {', '.join(ignored)}. Give each a weight, or 0, under "
                "task.reward.mechanisms.",
                ModelWarning,
                stacklevel=2,
            )
        return Environment(build_charger(cell, task))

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
        ageing, state, request, variation = scenario
        cell, aim, bench = scenario.cell(self.charger.cell), self._aim(request), Bench.of(self.task)
        first_key, noise_key = jax.random.split(noise_key)
        instruments, first = bench.read(
            cell, state, bench.instruments(cell, state, noise_key), draw_noise(first_key)
        )
        memory = self.charger.replan(self.charger.correct(self.charger.start(first)))
        price = reward.ageing_price(self.task.reward, cell, state, self.horizon * aim.interval)
        penalty = jnp.zeros_like(price)
        moment = self._moment(cell, state, memory, price, penalty)
        return EnvState(
            aim,
            jnp.int32(0),
            moment,
            memory,
            ageing,
            variation,
            state,
            instruments,
            price,
            penalty,
            noise_key,
        )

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
        """What the learner has been charged by this moment."""
        whole = reward.final_cost(self.task.reward, moment.bill.so_far, moment.view.soc, goal.target_soc)
        return jnp.where(at_deadline, whole, reward.paid(self.task.reward, moment.bill, goal.time_left))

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
        charger, task, bench = self.charger, self.task, Bench.of(self.task)
        cell = individual(charger.cell, now.ageing, now.variation)
        setpoint = charger.setpoint(now.moment.view, now.goal, action)
        dt = jnp.where(rests_on | (now.decision < now.aim.decisions), now.aim.interval / task.substeps, 0.0)

        def substep(carry: _Carry, noise: jax.Array) -> tuple[_Carry, None]:
            before, instruments, memory, penalty = carry
            memory, current, _ = charger.regulate(memory, setpoint, now.aim.target_soc, dt)
            state, onset, end = step_and_read(cell, before, current, dt)
            taken = Trace(**vars(end), onset=onset, final_state=state)
            instruments, measured = bench.read(cell, state, instruments, noise, dt)
            memory = charger.correct(charger.update(memory, measured, dt))
            penalty += reward.safety_cost(task.reward, cell.limits, taken, dt)
            penalty += reward.roughness_cost(task.reward, cell, current - before.current)
            return (state, instruments, memory, penalty), None

        noise = draw_noise(jax.random.fold_in(now.noise_key, now.decision), task.substeps)
        carry = (now.cell_state, now.instruments, now.memory, now.penalty)
        carry, _ = jax.lax.scan(
            jax.checkpoint(shared_body(substep, carry, noise), prevent_cse=False), carry, noise
        )
        state, instruments, memory, penalty = carry
        memory = charger.replan(memory)
        then = now._replace(
            decision=now.decision + 1,
            moment=self._moment(cell, state, memory, now.ageing_price, penalty),
            memory=memory,
            cell_state=state,
            instruments=instruments,
            penalty=penalty,
        )
        return then, setpoint

    def _moment(self, cell: Cell, state: State, memory: Any, price: jax.Array, penalty: jax.Array) -> Moment:
        so_far = price * weighted_loss(state.damage, self.task.reward.mechanisms) + penalty
        resting_rate = price * reward.resting_loss_rate(self.task.reward, cell, state)
        view = self.charger.view(memory)
        truth = privileged_features(self.task, self.charger.cell, cell, state, view.soc, resting_rate)
        return Moment(view, Bill(so_far, resting_rate), truth)

    def _aim(self, request: Request) -> Aim:
        if (interval := self.task.decision_interval) is None:
            return Aim(jnp.int32(self.horizon), request.target_soc, request.deadline / self.horizon)
        decisions = jnp.clip(jnp.round(request.deadline / interval), 1, self.horizon).astype(jnp.int32)
        return Aim(decisions, request.target_soc, jnp.asarray(interval, float))
