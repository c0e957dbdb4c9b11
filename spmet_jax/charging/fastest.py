"""Charging as hard as the limits allow: the test of whether a request can be met at all."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.charging.limits import Margins, broken, margins, scaled
from spmet_jax.charging.outcome import SOC_TOLERANCE
from spmet_jax.charging.request import MAX_DEADLINE, STEP, Request, step_lengths
from spmet_jax.charging.search import Found, first_guess, largest_passing
from spmet_jax.compiler import one_kernel
from spmet_jax.physics.cell import Cell, Limits
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.electrolyte import DEPLETED
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.solver.stepping import step_and_read
from spmet_jax.units import AMP_HOUR

MOST_STEPS = round(MAX_DEADLINE / STEP)

_CLOSENESS = 1e-3  # to a limit that is tracked, in scaled margin: 0.01 mV of plating, 0.05 mV of voltage
_TEMPERATURE_WEIGHT = 10.0  # one step moves the temperature little, so a loose hold would jolt the current
_CHARGE_ROUNDING = 1e-6  # of the capacity
_LEAST_SALT = 3 * DEPLETED  # at the very edge of the model, rounding could stop a replay of the charge
_CHUNK = 64  # steps
_STALLED = 1e-4  # C-rate below which the target is out of reach


class LimitedCharge(NamedTuple):
    """A charge along the limits."""

    currents: jax.Array  # A, one a step
    finish: jax.Array  # s, the end of the last step that carried current
    shortfall: jax.Array  # C still to be charged; zero if the target was reached


@jax.jit
def charge_to_deliver(state: State, target_soc: Scalar) -> jax.Array:
    """The charge to deliver, in C.

    A voltage hold only approaches 100%, so a full charge aims just short, yet on target.
    """
    aim = jnp.where(target_soc > 1, target_soc, jnp.minimum(target_soc, 1 - SOC_TOLERANCE / 2))
    return Request(0.0, aim).charge_needed(state)


def headroom(each: Margins) -> jax.Array:
    """The least scaled margin among the limits that more current brings nearer."""
    each = scaled(each)
    return jnp.minimum(
        jnp.minimum(each.max_voltage, each.plating), _TEMPERATURE_WEIGHT * each.max_temperature
    )


def track_limits(
    cell: Cell, state: State, limits: Limits, charge: Scalar, lengths: jax.Array, *, of_all: bool = False
) -> LimitedCharge:
    """In each step, the most current that keeps both its ends within `limits`, until `charge` is in.

    With `of_all`, the cell and the state are a batch, and all get the one current that is safe in each.
    """
    goal, rounding = jnp.max(state.charge) + charge, _CHARGE_ROUNDING * jnp.max(state.origin.capacity)
    one_c = jnp.max(cell.nominal_capacity) / AMP_HOUR
    least_current = _STALLED * one_c

    def tried(
        cell: Cell, now: State, current: jax.Array, dt: jax.Array
    ) -> tuple[jax.Array, State, jax.Array]:
        after, onset, end = step_and_read(cell, now, current, dt)
        least = jax.tree.map(jnp.minimum, margins(limits, onset), margins(limits, end))
        salt = cell.model.reserves(cell, after).anode_salt
        valid = (end.fault == Fault.NONE) & (salt > _LEAST_SALT)
        return jnp.where(valid, headroom(least), -1.0), after, valid & ~jnp.stack(broken(least)).any()

    def unfinished(last: Found, dt: jax.Array) -> jax.Array:
        now, alive = last.result
        return alive & (dt > 0) & (goal - now.charge.max() > rounding)

    def advance(last: Found, dt: jax.Array) -> tuple[Found, jax.Array]:
        now, _ = last.result

        def trial(current: jax.Array) -> tuple[jax.Array, tuple[State, jax.Array]]:
            room, after, safe = (jax.vmap(tried, (0, 0, None, None)) if of_all else tried)(
                cell, now, current, dt
            )
            return room.min(), (after, safe.all())

        wanted = unfinished(last, dt)
        most = jnp.minimum(limits.max_current, (goal - now.charge.max()) / jnp.maximum(dt, 1e-6))
        found = largest_passing(trial, last, 0.0, most, _CLOSENESS, wanted=wanted)
        after, safe = found.result
        moving = safe & (found.value >= jnp.minimum(least_current, most))
        return found._replace(result=(after, moving)), jnp.where(wanted & moving, found.value, 0.0)

    # Not a `rollout`: the trial that passes is the step itself, and the steps after the last are skipped.
    # Under vmap a `cond` would run both branches, so a loop of at most one turn does the skipping.
    def advance_chunk(last: Found, chunk: jax.Array) -> tuple[Found, jax.Array]:
        return jax.lax.while_loop(
            lambda carry: carry[0],
            lambda carry: (jnp.asarray(False), jax.lax.scan(advance, carry[1][0], chunk)),
            (unfinished(last, chunk[0]), (last, jnp.zeros_like(chunk))),
        )[1]

    slope = -10 / one_c
    start = first_guess(limits.max_current, slope, (state, jnp.asarray(True)))
    chunks = jnp.pad(lengths, (0, -len(lengths) % _CHUNK)).reshape(-1, _CHUNK)
    currents = jax.lax.scan(advance_chunk, start, chunks)[1].ravel()[: len(lengths)]
    shortfall = charge - jnp.sum(currents * lengths)
    finish = jnp.sum(jnp.where(currents > 0, lengths, 0.0))
    return LimitedCharge(currents, finish, jnp.where(shortfall > 10 * rounding, shortfall, 0.0))


@one_kernel("steps")
def fastest_charge(cell: Cell, state: State, target_soc: Scalar, steps: int = MOST_STEPS) -> LimitedCharge:
    """Track whichever limit binds until the target is reached, then rest, for `steps` whole steps."""
    charge = charge_to_deliver(state, target_soc)
    return track_limits(cell, state, cell.limits, charge, step_lengths(steps * STEP, steps))


def shortest_deadline(cell: Cell, state: State, target_soc: Scalar, steps: int = MOST_STEPS) -> jax.Array:
    """The least deadline for which `plan` succeeds. It works inside `jax.jit` and `jax.vmap`.

    Args:
        cell: The `Cell`, with its limits.
        state: The `State` from which it starts.
        target_soc: From 0 to 1.
        steps: The most steps of 5 s to try. The default is 24 h.

    Returns:
        The deadline in s; infinite if none within that many steps works.

    Example:
        >>> print(f"{sj.shortest_deadline(cell, state, 0.8) / 3600:.1f} h")
        0.6 h
    """
    fastest = fastest_charge(cell, state, target_soc, steps)
    return jnp.where(fastest.shortfall > 0, jnp.inf, fastest.finish)
