"""One step of a stage, taken whole and in two halves.

The difference between the two gives the error, and removes most of it (Richardson's extrapolation). The
start, the middle and the end then give each quantity as a parabola over the step.

To hold a quantity, each part is tried at two nearby currents, and the results are interpolated to the current
that meets the value. That is one Newton iteration with no derivative of the model, so it compiles quickly and
any mode of differentiation goes through it. A step whose correction is large counts as inaccurate.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.compiler import stored
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar, at_least, between
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.solver.arrays import select
from spmet_jax.units import AMP_HOUR

_NUDGE = 0.02  # between the two currents, as a share of `current_scale`
_LOW_C_RATE = 0.25
_MIDDLE_SHARE = 0.8  # of the end's error; half of one that builds up, and all of one that is a lag


class Sample(NamedTuple):
    """A cell at one instant."""

    state: State  # only its `moving` parts
    readings: dict[str, Any]
    ageing: dict[str, Damage]  # a second


Attempt = Callable[[State, Scalar, Scalar], tuple[Sample, jax.Array]]
"""(moving state, current, length) → the sample after that step, and its `Fault`."""


class Parabola(NamedTuple):
    """A pytree that varies as a parabola over a step, from the share 0 to the share 1."""

    start: Any
    rise: Any
    bend: Any  # the start and the end, less twice the middle

    @staticmethod
    def through(start: Any, middle: Any, end: Any) -> "Parabola":
        bend = jax.tree.map(lambda a, b, c: (c - b) - (b - a), start, middle, end)
        return Parabola(start, jax.tree.map(jnp.subtract, end, start), bend)

    def at(self, share: Scalar) -> Any:
        curve = 2 * share * (share - 1)
        return jax.tree.map(lambda start, rise, bend: start + (share * rise + curve * bend), *self)

    def integral(self, share: Scalar) -> Any:
        """The integral from 0 to `share`. Over the whole step it is Simpson's rule."""
        line, curve = share**2 / 2, share**2 * (2 * share / 3 - 1)
        return jax.tree.map(lambda start, rise, bend: share * start + line * rise + curve * bend, *self)

    def of(self, part: Callable[[Any], Any]) -> "Parabola":
        """The parabola of `part(tree)`, for a function `part` that is linear."""
        return Parabola(*map(part, self))


class Hold(NamedTuple):
    """What a stage that may hold a quantity needs."""

    applies: jax.Array
    excess: Callable[[dict[str, Any]], jax.Array]  # of the readings; it grows with the current
    caps: tuple[jax.Array, jax.Array]  # the least and the most current
    reach: Scalar  # the largest correction, as a share of `current_scale`


class Doubled(NamedTuple):
    samples: Parabola
    difference: Sample  # of the halves from the whole, times the share of that which is their error
    correction: jax.Array  # the largest of a held current, as a share of `current_scale`
    fault: jax.Array


def moving(state: State) -> State:
    """The state without the parts that a stage holds fixed, or counts itself."""
    fixed: dict[str, Any] = dict.fromkeys(("origin", "ambient_temperature", "time", "charge_roundoff"))
    return dataclasses.replace(state, **fixed)


def current_scale(cell: Cell, current: Scalar) -> jax.Array:
    return jax.lax.stop_gradient(jnp.abs(current) + _LOW_C_RATE * cell.nominal_capacity / AMP_HOUR)


def doubled(
    cell: Cell, attempt: Attempt, start: Sample, guess: Scalar, dt: Scalar, hold: Hold | None, order: int
) -> Doubled:
    """Take one step, both whole and in two halves.

    `guess` is the current at the step's end, and exact unless a quantity is held.
    """
    attempt = jax.checkpoint(attempt, prevent_cse=False)
    before = start.readings["current"]

    # The three parts are turns of a loop, so that the model is compiled once.
    def part(carry: tuple[Any, ...], turn: jax.Array) -> tuple[tuple[Any, ...], None]:
        (_, earlier, latest), correction, fault = carry
        state, length = select(turn == 2, latest.state, start.state), jnp.where(turn == 0, dt, dt / 2)
        length = jnp.where((turn == 2) & (fault != Fault.NONE), 0.0, length)
        if hold is None:
            sample, found = attempt(state, guess, length)
        else:
            halfway = (latest.readings["current"] + jnp.where(dt > 0, before, latest.readings["current"])) / 2
            current = jnp.where(turn == 1, halfway, earlier.readings["current"])
            current = jnp.where(hold.applies & (turn > 0), current, guess)
            sample, found, change = _held(cell, attempt, latest, state, current, length, hold)
            correction = jnp.maximum(correction, change)
        return ((earlier, latest, sample), correction, jnp.where(fault == Fault.NONE, found, fault)), None

    zero = jnp.zeros_like(before)
    (whole, middle, end), correction, fault = jax.lax.scan(part, ((start,) * 3, zero, zero), jnp.arange(3.0))[
        0
    ]
    # A held current is constant over each part, which is of first order whatever the solver.
    weight: Scalar = 1 / (2**order - 1)
    weight = weight if hold is None else jnp.where(hold.applies, 1.0, weight)
    difference = jax.tree.map(lambda halves, once: weight * (halves - once), end, whole)
    middle = jax.tree.map(lambda value, error: value + _MIDDLE_SHARE * error, middle, difference)
    samples = Parabola.through(start, middle, jax.tree.map(jnp.add, end, difference))
    return Doubled(samples, difference, correction, fault)


def _held(
    cell: Cell, attempt: Attempt, like: Sample, state: State, guess: jax.Array, dt: jax.Array, hold: Hold
) -> tuple[Sample, jax.Array, jax.Array]:
    """The sample at the current that meets the value, its fault, and how far that was from the guess."""
    low, high = (
        jnp.where(hold.applies, hold.caps[0], -jnp.inf),
        jnp.where(hold.applies, hold.caps[1], jnp.inf),
    )
    guess, scale = between(guess, low, high), current_scale(cell, guess)
    nudge = jnp.where(guess > 0, -_NUDGE, _NUDGE) * scale

    def trial(carry: tuple[Any, Any], is_first: jax.Array) -> tuple[tuple[Any, Any], None]:
        run = functools.partial(attempt, state, jnp.where(is_first, guess, guess + nudge), dt)
        return (carry[1], jax.lax.cond(is_first | hold.applies, run, lambda: carry[1])), None

    blank = like, jnp.zeros_like(guess)
    (first, fault), (second, _) = jax.lax.scan(trial, (blank, blank), jnp.array([True, False]))[0]
    excess = hold.excess(first.readings)
    slope = (hold.excess(second.readings) - excess) / nudge
    # Past the most power that a cell can give there is no root, and the current runs to its cap.
    change = -excess / at_least(slope, 1e-6)
    change = between(guess + between(change, -hold.reach * scale, hold.reach * scale), low, high) - guess
    share = stored(change / nudge)
    return jax.tree.map(lambda a, b: a + share * (b - a), first, second), fault, jnp.abs(change) / scale
