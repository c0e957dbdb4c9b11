"""A policy in a charger, step by step: measurements in, current out."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from spmet_jax.charging.request import STEP, Request
from spmet_jax.control.charger import Charger, Goal
from spmet_jax.control.sensors import Measurement

Decide: TypeAlias = Callable[[jax.Array], jax.Array]
"""observation → an action from −1 to 1."""

_NOTICEABLE_CUT = 0.01  # of the current that was asked for


class Memory(NamedTuple):
    """All that the loop carries from one step to the next."""

    steps: jax.Array  # taken so far
    request: Request
    charger: Any  # its own memory
    setpoint: jax.Array  # A
    charging_steps: jax.Array  # in which current was asked for
    filtered_steps: jax.Array  # in which the safety filter cut it back


def begin(request: Request, charger_memory: Any) -> Memory:
    """Before the first step, from what `Charger.start` gave."""
    request, none = jax.tree.map(lambda value: jnp.asarray(value, float), request), jnp.int32(0)
    return Memory(none, request, charger_memory, jnp.zeros_like(request.deadline), none, none)


def advance(charger: Charger, decide: Decide, memory: Memory, now: Measurement) -> tuple[Memory, jax.Array]:
    """The current for the next 5 s. The first call takes the reading that the charger was started on."""
    memory = listen(charger, memory, now)
    on_beat = memory.steps % beat(charger) == 0
    return act(charger, jax.lax.cond(on_beat, lambda: think(charger, decide, memory), lambda: memory))


def listen(charger: Charger, memory: Memory, now: Measurement) -> Memory:
    """Take in the reading at the end of the step before."""
    dt = jnp.where(memory.steps > 0, jnp.clip(_time_left(memory) + STEP, 0.0, STEP), 0.0)
    return memory._replace(charger=charger.update(memory.charger, now, dt))


def think(charger: Charger, decide: Decide, memory: Memory) -> Memory:
    """On each beat: correct the estimate and, if a decision is due, take it."""
    between, time_left = _steps_between_decisions(charger, memory.request), _time_left(memory)
    due = (memory.steps % between == 0) & (time_left > 0)

    def decision(carry: tuple[jax.Array, Any, jax.Array]) -> tuple[jax.Array, Any, jax.Array]:
        own = charger.replan(carry[1])
        view, goal = charger.view(own), Goal(time_left, memory.request.target_soc, between * STEP)
        return jnp.zeros_like(due), own, charger.setpoint(view, goal, decide(charger.features(view, goal)))

    # Under vmap a `cond` would always decide. A loop of at most one turn does so only if some cell is due.
    carry = (due, charger.correct(memory.charger), memory.setpoint)
    _, own, setpoint = jax.lax.while_loop(lambda carry: carry[0], decision, carry)
    return memory._replace(charger=own, setpoint=setpoint)


def act(charger: Charger, memory: Memory) -> tuple[Memory, jax.Array]:
    """The current for the next step."""
    time_left = _time_left(memory)
    setpoint, running = jnp.where(time_left > 0, memory.setpoint, 0.0), time_left > 0
    own, current, cut = charger.regulate(
        memory.charger, setpoint, memory.request.target_soc, jnp.minimum(time_left, STEP)
    )
    return memory._replace(
        steps=memory.steps + 1,
        charger=own,
        charging_steps=memory.charging_steps + (running & (current + cut > 0)),
        filtered_steps=memory.filtered_steps + (running & (cut > _NOTICEABLE_CUT * (current + cut))),
    ), jnp.where(running, current, 0.0)


def beat(charger: Charger) -> int:
    """Every decision falls on a multiple of this many steps."""
    return math.ceil((charger.task.decision_interval or charger.task.charger.beat_s) / STEP)


def _time_left(memory: Memory) -> jax.Array:
    return memory.request.deadline - memory.steps * STEP


def _steps_between_decisions(charger: Charger, request: Request) -> jax.Array:
    steps = beat(charger)
    if charger.task.decision_interval is not None:
        return jnp.int32(steps)
    beats = jnp.ceil(request.deadline / (charger.task.decisions * steps * STEP))
    return steps * jnp.maximum(beats, 1).astype(jnp.int32)
