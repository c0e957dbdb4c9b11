"""A policy in a charger, step by step: measurements in, current out."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from spmet_jax.charging.request import STEP, Request, step_lengths
from spmet_jax.control import interface
from spmet_jax.control.charger import Belief, Charger
from spmet_jax.control.interface import Goal
from spmet_jax.control.sensors import Measurement, draw_errors, measure
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.reading import observe
from spmet_jax.physics.state import State
from spmet_jax.solver.rollout import Trace, rollout

Decide: TypeAlias = Callable[[jax.Array], jax.Array]
"""observation → an action from −1 to 1."""

_SHORTEST_INTERVAL = 30.0  # s, unless the task fixes one


class Memory(NamedTuple):
    """All that the loop carries from one step to the next."""

    request: Request
    belief: Belief
    steps: jax.Array  # taken so far
    setpoint: jax.Array  # A


def begin(charger: Charger, request: Request, first: Measurement) -> Memory:
    """Before the first step, from a reading of the cell at rest."""
    belief = charger.start(first)
    request = jax.tree.map(lambda value: jnp.asarray(value, float), request)
    return Memory(request, belief, jnp.int32(0), jnp.zeros_like(belief.allowance))


def advance(charger: Charger, decide: Decide, memory: Memory, now: Measurement) -> tuple[Memory, jax.Array]:
    """The current for the next 5 s. The first call takes the reading that `begin` was given."""
    memory = _listen(charger, memory, now)
    due = memory.steps % _steps_between_decisions(charger, memory.request) == 0
    # A batch shares this condition, where it does not share `due`, and so skips the network in most steps.
    setpoint = jax.lax.cond(
        memory.steps % _beat(charger) == 0,
        lambda: jnp.where(due, _setpoint(charger, decide, memory), memory.setpoint),
        lambda: memory.setpoint,
    )
    time_left = memory.request.deadline - memory.steps * STEP
    belief, current = charger.regulate(
        memory.belief, setpoint, memory.request.target_soc, jnp.minimum(time_left, STEP)
    )
    return Memory(memory.request, belief, memory.steps + 1, setpoint), jnp.where(time_left > 0, current, 0.0)


def closed_loop(
    charger: Charger, decide: Decide, cell: Cell, state: State, request: Request, steps: int, key: jax.Array
) -> Trace:
    """The loop on a simulated cell, through noisy sensors, on the grid of `step_lengths`."""

    def read(state: State, step: jax.Array) -> Measurement:
        errors = draw_errors(jax.random.fold_in(key, step))
        return measure(cell, charger.task.noise, observe(cell, state), errors)

    def control(memory: Memory, state: State, dt: jax.Array) -> tuple[Memory, jax.Array, jax.Array]:
        return *advance(charger, decide, memory, read(state, memory.steps)), dt

    memory = begin(charger, request, read(state, jnp.int32(0)))
    return rollout(cell, state, control, step_lengths(request.deadline, steps), memory)[0]


def _listen(charger: Charger, memory: Memory, now: Measurement) -> Memory:
    return memory._replace(belief=charger.update(memory.belief, now, jnp.where(memory.steps > 0, STEP, 0.0)))


def _setpoint(charger: Charger, decide: Decide, memory: Memory) -> jax.Array:
    request, view = memory.request, charger.view(memory.belief)
    time_left = jnp.maximum(request.deadline - memory.steps * STEP, 0.0)
    goal = Goal(time_left, request.target_soc, _steps_between_decisions(charger, request) * STEP)
    return interface.setpoint(charger, view, goal, decide(interface.features(charger, view, goal)))


def _beat(charger: Charger) -> int:
    """Every decision falls on a multiple of this many steps."""
    return math.ceil((charger.task.decision_interval or _SHORTEST_INTERVAL) / STEP)


def _steps_between_decisions(charger: Charger, request: Request) -> jax.Array:
    beat = _beat(charger)
    if charger.task.decision_interval is not None:
        return jnp.int32(beat)
    beats = jnp.ceil(request.deadline / (charger.task.decisions * beat * STEP))
    return beat * jnp.maximum(beats, 1).astype(jnp.int32)
