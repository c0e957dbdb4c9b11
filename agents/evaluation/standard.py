"""The paper's request on a fresh cell: from 3.3 V to 80% at 25 °C, by deadlines of up to two hours."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from spmet_agents.policy import Policy
from spmet_jax.charging.outcome import Outcome, assess
from spmet_jax.charging.request import STEP, Request, step_lengths
from spmet_jax.control import reward
from spmet_jax.control.charger import Charger
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import ROOM_TEMPERATURE
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.state import State, weighted_loss
from spmet_jax.solver.arrays import on_device
from spmet_jax.solver.rollout import Trace

_START_VOLTAGE = 3.3  # V
_NEARLY_EMPTY = 0.1  # the start for a cell, such as an LFP one, in which that voltage is further up
_TARGET_SOC = 0.8
_DEADLINES = (0.2 * 3600, 2 * 3600.0)  # s


class Trial(NamedTuple):
    """One charge by a policy, with sensor noise, in steps of 5 s."""

    trace: Trace
    outcome: Outcome
    cost: jax.Array  # minus the return, under the reward that the policy was trained for


@dataclass(frozen=True)
class Standard:
    """That request, moved into the ranges that a policy was trained for where it lies outside them."""

    cell: Cell
    state: State
    target_soc: float
    shortest: float  # s, the least deadline, as the charger estimates it
    deadlines: tuple[float, float]  # s

    @staticmethod
    def of(charger: Charger) -> "Standard":
        cell, ranges = on_device(charger.cell), charger.task.ranges
        ambient = float(np.clip(ROOM_TEMPERATURE, *ranges.ambient))
        voltage = np.clip(_START_VOLTAGE, cell.empty_voltage, cell.full_voltage)
        state = equilibrium(cell, voltage=ranges.start_voltage or float(voltage), temperature=ambient)
        soc = float(np.clip(min(float(state.soc), _NEARLY_EMPTY), *ranges.start_soc))
        if ranges.start_voltage is None and soc != float(state.soc):
            state = equilibrium(cell, soc=soc, temperature=ambient)
        target = float(np.clip(_TARGET_SOC, *ranges.target_soc))
        shortest = float(_estimated_time(charger, state, target))
        low, high = np.clip([_DEADLINES[0], max(_DEADLINES[1], 2 * shortest)], *ranges.deadline)
        return Standard(cell, on_device(state), target, shortest, (float(low), float(high)))

    def spread(self, count: int, from_shortest: float) -> np.ndarray:
        """Even deadlines in whole steps, from no less than that multiple of the shortest."""
        low, high = self.deadlines
        return STEP * np.round(
            np.linspace(np.clip(from_shortest * self.shortest, low, high), high, count) / STEP
        )

    def request(self, deadline: float) -> Request:
        return on_device(Request(deadline, self.target_soc))

    def run(self, policy: Policy, deadline: float) -> Trial:
        """The trace is padded with steps of no length. Each deadline has noise of its own."""
        steps = math.ceil(max(deadline, self.deadlines[1]) / STEP)
        return _run(policy, self.cell, self.state, self.request(deadline), steps)


@jax.jit
def _estimated_time(charger: Charger, state: State, target_soc: float) -> jax.Array:
    return charger.pace(1.0, state.ambient_temperature, state.soc).time_between(state.soc, target_soc)


@functools.partial(jax.jit, static_argnames="steps")
def _run(policy: Policy, cell: Cell, state: State, request: Request, steps: int) -> Trial:
    key = jax.random.fold_in(jax.random.key(0), jax.numpy.asarray(request.deadline).astype(int))
    trace = policy.simulate(cell, state, request, steps, key)
    terms = policy.charger.task.reward
    price = reward.ageing_price(terms, cell, state, request.deadline)
    penalty = reward.safety_cost(terms, cell.limits, trace, step_lengths(request.deadline, steps)).sum()
    so_far = price * weighted_loss(trace.final_state.damage, terms.mechanisms) + penalty
    cost = reward.final_cost(terms, so_far, trace.soc[-1], request.target_soc)
    return Trial(trace, assess(cell, request, trace), cost)
