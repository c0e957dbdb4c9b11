"""A policy in a charger, call by call: measurements in, current out."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from spmet_jax.charging.request import STEP, Request
from spmet_jax.control.charger import Charger, Goal
from spmet_jax.control.estimate import Gaussian
from spmet_jax.control.sensors import Measurement
from spmet_jax.physics.constants import Scalar

Decide: TypeAlias = Callable[[Any, Goal], jax.Array]
"""(the charger's view, the goal) → an action from −1 to 1."""

_NOTICEABLE_CUT = 0.01  # of the current that was asked for
_EARLY = 0.01  # s; a call this much before an update is on it
_ABOVE_RESERVE = 0.02  # of SOC; a reserve is a least, and the charger knows the SOC only so well


class Memory(NamedTuple):
    """All that the loop carries from one call to the next."""

    time: jax.Array  # s since the first call
    period: jax.Array  # s until the next call, as far as that is known
    next_update: jax.Array  # s
    next_decision: jax.Array  # s
    request: Request
    charger: Any  # its own memory
    setpoint: jax.Array  # A
    charging_steps: jax.Array  # calls in which current was asked for
    filtered_steps: jax.Array  # calls in which the safety filter cut it back
    stop_soc: jax.Array | None = None  # under a reserve, the SOC at which the setpoint ends

    @property
    def time_left(self) -> jax.Array:
        return self.request.deadline - self.time


def by_network(charger: Charger, actor: Callable[[jax.Array], jax.Array]) -> Decide:
    return lambda view, goal: actor(charger.features(view, goal))


def begin(charger: Charger, request: Request, first: Measurement, earlier: Gaussian | None = None) -> Memory:
    """The loop's memory before the first call, which takes the same reading."""
    request, none = jax.tree.map(lambda value: jnp.asarray(value, float), request), jnp.int32(0)
    zero = jnp.zeros_like(request.target_soc)
    own, stop = charger.start(first, earlier), None if request.reserve is None else request.target_soc
    return Memory(zero, zero + STEP, zero, zero, request, own, zero, none, none, stop)


def advance(
    charger: Charger, decide: Decide, memory: Memory, now: Measurement, elapsed: Scalar
) -> tuple[Memory, jax.Array]:
    """One call, `elapsed` seconds after the last or, if it is the first, 0. Gives the current to apply."""
    memory = listen(charger, memory, now, jnp.clip(memory.time_left, 0.0, elapsed))
    is_due = memory.time + _EARLY >= memory.next_update
    return act(
        charger, jax.lax.cond(is_due, lambda: correct_and_decide(charger, decide, memory), lambda: memory)
    )


def listen(charger: Charger, memory: Memory, now: Measurement, elapsed: Scalar) -> Memory:
    """Take in a reading. The next may come as late as this one, or as any earlier one, up to a period."""
    longest = jnp.maximum(elapsed, jnp.minimum(memory.period, STEP * period_steps(charger)))
    return memory._replace(
        time=memory.time + elapsed,
        period=jnp.where(elapsed > 0, longest, memory.period),
        charger=charger.update(memory.charger, now, elapsed),
    )


def correct(charger: Charger, memory: Memory) -> Memory:
    return memory._replace(
        next_update=_next_multiple(memory.time, STEP * period_steps(charger)),
        charger=charger.correct(memory.charger),
    )


def correct_and_decide(charger: Charger, decide: Decide, memory: Memory) -> Memory:
    """On each update: correct the estimate and, if a decision is due, take it."""
    memory, request = correct(charger, memory), memory.request
    goal = Goal(memory.time_left, request.target_soc, decision_interval(charger, request.deadline))
    early, next_decision = None, _next_multiple(memory.time, goal.interval)
    if (reserve := request.reserve) is not None:
        # A reserve that is overdue is hurried to.
        is_ahead, interval = memory.time < reserve.by, decision_interval(charger, reserve.by)
        soc = jnp.minimum(reserve.soc + is_ahead * _ABOVE_RESERVE, request.target_soc)
        early = Goal(jnp.maximum(reserve.by - memory.time, STEP), soc, interval)
        next_decision = jnp.where(is_ahead, _next_multiple(memory.time, interval), next_decision)
    due = (memory.time + _EARLY >= memory.next_decision) & (memory.time_left > 0)

    def decision(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        own = charger.replan(carry[1])
        view = charger.view(own)
        setpoint, stop = charger.setpoint(view, goal, decide(view, goal)), None
        if early is not None:  # whichever goal asks for more has its way, so a reserve costs no target
            urged = (view.soc < early.target_soc) * charger.setpoint(view, early, decide(view, early))
            stop = jnp.where(urged > setpoint, early.target_soc, goal.target_soc)
            setpoint = jnp.maximum(setpoint, urged)
        return jnp.zeros_like(due), own, setpoint, stop

    # Under vmap a `cond` would always decide. A loop of at most one turn does so only if some cell is due.
    carry = (due, memory.charger, memory.setpoint, memory.stop_soc)
    _, own, setpoint, stop = jax.lax.while_loop(lambda carry: carry[0], decision, carry)
    return memory._replace(next_decision=next_decision, charger=own, setpoint=setpoint, stop_soc=stop)


def act(charger: Charger, memory: Memory) -> tuple[Memory, jax.Array]:
    """The current until the next call."""
    running = memory.time_left > 0
    own, current, cut = charger.regulate(
        memory.charger,
        jnp.where(running, memory.setpoint, 0.0),
        memory.request.target_soc if memory.stop_soc is None else memory.stop_soc,
        jnp.minimum(memory.time_left, memory.period),
    )
    return memory._replace(
        charger=own,
        charging_steps=memory.charging_steps + (running & (current + cut > 0)),
        filtered_steps=memory.filtered_steps + (running & (cut > _NOTICEABLE_CUT * (current + cut))),
    ), jnp.where(running, current, 0.0)


def carried_over(charger: Charger, memory: Memory) -> Gaussian | None:
    """The next charge's `earlier`. All zero from a blank memory, or from one that a dead sensor has fed."""
    if (estimate := charger.estimate(memory.charger)) is None:
        return None
    usable = (memory.period > 0) & (charger.fault(memory.charger) == 0)
    return jax.tree.map(lambda values: jnp.where(usable, values, 0.0), estimate.unknowns)


def period_steps(charger: Charger) -> int:
    """The steps of 5 s between corrections. Every decision falls on an update."""
    return math.ceil((charger.task.decision_interval or charger.task.charger.beat_s) / STEP)


def decision_interval(charger: Charger, deadline: Scalar) -> jax.Array:
    """The time between decisions in s, a whole number of update periods."""
    seconds = STEP * period_steps(charger)
    if charger.task.decision_interval is not None:
        return jnp.asarray(seconds)
    return seconds * jnp.maximum(jnp.ceil(deadline / (charger.task.decisions * seconds)), 1)


def _next_multiple(time: jax.Array, interval: Scalar) -> jax.Array:
    return (jnp.floor((time + 2 * _EARLY) / interval) + 1) * interval
