"""Ordinary ways to reach the same SOC by the same deadline.

Each gives one current for each of `step_lengths(request.deadline, steps)`, and zero for steps of no length.
They are pure, so `jax.jit` and `jax.vmap` wrap them. None is bound to be safe: `assess` says whether it is.
One that would miss a reserve is done twice: to the reserve by its time, and then to the target.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp

from spmet_jax.charging.fastest import LimitedCharge, charge_to_deliver, track_limits
from spmet_jax.charging.limits import scaled, step_margins
from spmet_jax.charging.request import STEP, Request, step_lengths
from spmet_jax.charging.reserve import Method as Method
from spmet_jax.charging.reserve import keeping_reserve
from spmet_jax.charging.search import Found, first_guess, largest_passing
from spmet_jax.compiler import one_kernel
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.solver.rollout import simulate

_SEARCH_STEPS = 256  # in a rough trial, however long it lasts
_ALLOWANCE = 0.01  # scaled margin kept for the error of those longer steps: 0.1 mV of plating, 0.02 K


@keeping_reserve
@functools.partial(jax.jit, static_argnames="steps")
def constant_current(cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
    """One current from now to the deadline."""
    current = request.charge_needed(state) / request.deadline
    return jnp.where(step_lengths(request.deadline, steps) > 0, current, 0.0)


@keeping_reserve
def constant_current_constant_voltage(cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
    """A constant current, then a hold at the voltage limit, with the current that finishes on time.

    Where even the current limit is too slow, it charges at that limit and falls short.
    """
    return capped_charge(cell, state, request, request.deadline, True, steps).currents


@one_kernel("steps")
def capped_charge(
    cell: Cell, state: State, request: Request, finish_by: Scalar, voltage_only: jax.Array | bool, steps: int
) -> LimitedCharge:
    """`track_limits` until the deadline, under the lowest cap on the current that finishes by `finish_by`.

    Along the voltage limit only, this is CC-CV. Along every limit and with no time to spare, it is
    `fastest_charge`, so the planner gets both from one compilation.
    """
    charge = charge_to_deliver(state, request.target_soc)
    off = {"min_voltage": -1, "min_temperature": -1, "max_temperature": 1, "plating_margin": -1}
    limits: dict[str, Any] = {
        name: jnp.where(voltage_only, sign * jnp.inf, getattr(cell.limits, name))
        for name, sign in off.items()
    }
    shortest = jnp.maximum(charge / cell.limits.max_current, 1e-3)
    longest = jnp.maximum(finish_by, shortest)

    # The search is over the time that the cap would need without a hold: nearly linear in the finish.
    def search(start: Found, dt: jax.Array) -> tuple[Found, None]:
        lengths = jnp.clip(request.deadline - dt * jnp.arange(steps), 0.0, dt)

        def trial(duration: jax.Array) -> tuple[jax.Array, LimitedCharge]:
            cap = jnp.where(duration > shortest, charge / duration, cell.limits.max_current)
            tracked = track_limits(
                cell, state, dataclasses.replace(cell.limits, max_current=cap, **limits), charge, lengths
            )
            last_current = jnp.min(jnp.where(tracked.currents > 0, tracked.currents, cap))
            early = jnp.maximum(finish_by - tracked.finish, 0.0)
            return jnp.where(tracked.shortfall > 0, -tracked.shortfall / last_current, early), tracked

        return largest_passing(trial, start, shortest, longest, dt, wanted=charge > 0), None

    long_then_true_steps = jnp.stack([jnp.maximum(request.deadline / _SEARCH_STEPS, STEP), STEP])
    start = first_guess(finish_by, -1.0, LimitedCharge(jnp.zeros(steps), jnp.zeros(()), jnp.zeros(())))
    return jax.lax.scan(search, start, long_then_true_steps)[0].result


@keeping_reserve
@one_kernel("steps")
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
