"""Ordinary ways to reach the same SOC by the same deadline.

Each gives one current for each of `step_lengths(request.deadline, steps)`, and zero for steps of no length.
They are pure, so `jax.jit` and `jax.vmap` wrap them. None is bound to be safe: `assess` says whether it is.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp

from spmet_jax.charging.fastest import charge_to_deliver, ride
from spmet_jax.charging.limits import scaled, step_margins
from spmet_jax.charging.request import STEP, Request, step_lengths
from spmet_jax.charging.search import Found, first_guess, largest_passing
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.solver.rollout import simulate

Method: TypeAlias = Callable[[Cell, State, Request, int], jax.Array]

_SEARCH_STEPS = 256  # in a rough trial, however long it lasts
_ALLOWANCE = 0.01  # scaled margin kept for the error of those longer steps: 0.1 mV of plating, 0.02 K

_jit = functools.partial(jax.jit, static_argnames="steps")


@_jit
def constant_current(cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
    """One current from now to the deadline."""
    current = request.charge_needed(state) / request.deadline
    return jnp.where(step_lengths(request.deadline, steps) > 0, current, 0.0)


@_jit
def constant_current_constant_voltage(cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
    """A constant current, then a hold at the voltage limit, with the current that finishes on time.

    Where even the current limit is too slow, it charges at that limit and falls short.
    """
    charge = charge_to_deliver(state, request.target_soc)
    voltage_only = dataclasses.replace(
        cell.limits,
        min_voltage=-jnp.inf,
        min_temperature=-jnp.inf,
        max_temperature=jnp.inf,
        plating_margin=-jnp.inf,
    )

    shortest = jnp.maximum(charge / cell.limits.max_current, 1e-3)
    longest = jnp.maximum(request.deadline, shortest)

    # The search is over the time that the current would need without a hold: nearly linear in the finish.
    def search(start: Found, dt: jax.Array) -> tuple[Found, None]:
        lengths = jnp.clip(request.deadline - dt * jnp.arange(steps), 0.0, dt)

        def trial(duration: jax.Array) -> tuple[jax.Array, jax.Array]:
            limits = dataclasses.replace(voltage_only, max_current=charge / duration)
            currents, finish, shortfall = ride(cell, state, limits, charge, lengths)
            last_current = jnp.min(jnp.where(currents > 0, currents, charge / duration))
            early = jnp.maximum(request.deadline - finish, 0.0)
            return jnp.where(shortfall > 0, -shortfall / last_current, early), currents

        return largest_passing(trial, start, shortest, longest, dt, wanted=charge > 0), None

    long_then_true_steps = jnp.stack([jnp.maximum(request.deadline / _SEARCH_STEPS, STEP), STEP])
    start = first_guess(request.deadline, -1.0, jnp.zeros(steps))
    return jax.lax.scan(search, start, long_then_true_steps)[0].result


@_jit
def wait_then_constant_current(cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
    """Rest, then the fastest constant current within the limits, ending at the deadline.

    Where no constant current is safe, it is `constant_current`.
    """
    deadline, charge = request.deadline, request.charge_needed(state)
    charging = jnp.arange(_SEARCH_STEPS + 1) > 0

    def trial(current: jax.Array) -> tuple[jax.Array, None]:
        duration = charge / current
        dt = jnp.where(charging, duration / _SEARCH_STEPS, jnp.maximum(deadline - duration, 0.0))
        trace = simulate(cell, state, jnp.where(charging, current, 0.0), dt)
        each = scaled(step_margins(cell.limits, trace))
        least = jnp.stack([each.max_voltage, each.max_temperature, each.plating]).min() - _ALLOWANCE
        return jnp.where(trace.fault[-1] == Fault.NONE, least, jnp.minimum(least, -1.0)), None

    slowest = charge / deadline
    fastest = jnp.maximum(cell.limits.max_current, slowest)
    start = first_guess(fastest / 4, -20 / fastest)
    found = largest_passing(trial, start, slowest, fastest, _ALLOWANCE / 2, wanted=charge > 0)
    # The wait is rounded down to whole steps, which only lowers the current.
    wait = jnp.where(
        found.passed, STEP * jnp.floor(jnp.maximum(deadline - charge / found.value, 0) / STEP), 0
    )
    wait = jnp.where(wait < deadline, wait, 0.0)
    on = (STEP * jnp.arange(steps) >= wait) & (step_lengths(deadline, steps) > 0)
    return jnp.where(on, charge / (deadline - wait), 0.0)


BASELINES: dict[str, Method] = {
    "cc": constant_current,
    "cccv": constant_current_constant_voltage,
    "wait-cc": wait_then_constant_current,
}
