"""What a user asks of a charge."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.state import State
from spmet_jax.quantities import format_duration

STEP = 5.0
"""Seconds between the instants at which a charge is simulated and its limits are checked."""

MAX_DEADLINE = 24 * 3600.0  # s


class Reserve(eqx.Module):
    """At least this SOC by that time, for someone who may leave before the deadline.

    Attributes:
        soc: From 0 to the request's target.
        by: From now, in s; at most the request's deadline.
    """

    soc: Scalar
    by: Scalar


class Request(eqx.Module):
    """Reach an SOC by a deadline. The start and the ambient temperature are those of the `State`.

    Attributes:
        deadline: From now, in s; up to 24 h.
        target_soc: From 0 to 1.
        reserve: A `Reserve` to meet on the way, or None.
    """

    deadline: Scalar
    target_soc: Scalar = 0.8
    reserve: Reserve | None = None

    def charge_needed(self, state: State) -> jax.Array:
        """The charge still needed to reach the target, in C; zero if it is already met."""
        return jnp.maximum(self.target_soc - state.soc, 0.0) * state.origin.capacity


def check_reserve(request: Request) -> None:
    """Refuse a reserve that makes no sense for its request. One that merely cannot be met is no error."""
    if (reserve := request.reserve) is None:
        return
    if not isinstance(reserve, Reserve):
        raise InputError(f"reserve={reserve!r} is not a Reserve. Give one such as Reserve(soc=0.5, by=7200).")
    soc, by, target, deadline = map(float, (reserve.soc, reserve.by, request.target_soc, request.deadline))
    if not 0 <= soc <= 1:
        raise InputError(f"The reserve's soc={soc:g} is outside 0 to 1. Give it as a fraction: 50% is 0.5.")
    if not 0 < by < np.inf:
        raise InputError(f"The reserve's by={by:g} is not a time above zero. Give it in seconds.")
    if soc > target + 1e-6:  # either may have been rounded to single precision
        raise InputError(
            f"The reserve, {soc:.1%}, is above the target, {target:.1%}. Lower it, or raise the target."
        )
    if by > deadline * (1 + 1e-6):
        raise InputError(
            f"The reserve's time, {format_duration(by)}, is after the deadline, {format_duration(deadline)}. "
            "Give a time from plug-in that is no later than the deadline."
        )


def step_lengths(deadline: Scalar, steps: int) -> jax.Array:
    """The step lengths to a deadline: whole steps, what is left of one, then zeros up to `steps`."""
    return jnp.clip(deadline - STEP * jnp.arange(steps), 0.0, STEP)


def grid(deadline: float) -> np.ndarray:
    """`step_lengths` without the padding."""
    return np.diff(np.append(np.arange(0.0, deadline, STEP), deadline))


def subdivided(
    currents: np.ndarray, durations: np.ndarray, step: float | np.ndarray = STEP
) -> tuple[np.ndarray, np.ndarray]:
    """Split each current into equal steps of at most `step`. One that lasts no time is dropped."""
    counts = np.ceil(durations / step - 1e-6).astype(int)
    return np.repeat(currents, counts), np.repeat(durations / np.maximum(counts, 1), counts)
