"""The one place where a charge is held against the cell's limits."""

import functools
import operator
from typing import NamedTuple

import jax

from spmet_jax.physics.cell import Limits
from spmet_jax.physics.reading import Fault, Reading
from spmet_jax.solver.arrays import library_of
from spmet_jax.solver.rollout import Trace


class Margins(NamedTuple):
    """The distance to each of the cell's `Limits`. Negative is past the limit.

    Attributes:
        max_current: In A.
        min_voltage, max_voltage: In V.
        min_temperature, max_temperature: In K.
        plating: The anode potential above the plating margin, in V.
    """

    max_current: jax.Array
    min_voltage: jax.Array
    max_voltage: jax.Array
    min_temperature: jax.Array
    max_temperature: jax.Array
    plating: jax.Array


_ROUNDING = Margins(1e-4, 2e-5, 2e-5, 1e-3, 1e-3, 2e-5)  # type: ignore[arg-type]
"""What float32 leaves uncertain: a charge held at a limit may read this far past it."""

_SCALE = Margins(1.0, 0.05, 0.05, 2.0, 2.0, 0.01)  # type: ignore[arg-type]
"""Distances that count as equally serious, for whatever must weigh one limit against another."""


def plating_potential(limits: Limits, reading: Reading) -> jax.Array:
    """The anode potential by which these limits judge plating."""
    return reading.face_potential if limits.plating_at_face else reading.anode_potential


def margins(limits: Limits, reading: Reading) -> Margins:
    """The margin to each limit at each instant of `reading`."""
    return Margins(
        max_current=limits.max_current - reading.current,
        min_voltage=reading.voltage - limits.min_voltage,
        max_voltage=limits.max_voltage - reading.voltage,
        min_temperature=reading.core_temperature - limits.min_temperature,
        max_temperature=limits.max_temperature - reading.core_temperature,
        plating=plating_potential(limits, reading) - limits.plating_margin,
    )


def step_margins(limits: Limits, trace: Trace) -> Margins:
    """For each step, the lesser of the margins at its start and at its end."""
    onset, end = margins(limits, trace.onset), margins(limits, trace)
    return Margins(*map(library_of(*end).minimum, onset, end))


def scaled(each: Margins) -> Margins:
    """The margins without units, comparable with each other."""
    return jax.tree.map(operator.truediv, each, _SCALE)


def broken(each: Margins, allowed: Margins = _ROUNDING) -> Margins:
    """Whether each limit is passed by more than is `allowed`."""
    return jax.tree.map(lambda margin, slack: ~(margin >= -slack), each, allowed)


def broken_names(least: Margins, allowed: Margins = _ROUNDING) -> list[str]:
    """The fields that are `broken`, given one margin to each limit."""
    return [name for name, past in broken(least, allowed)._asdict().items() if past]


def violations(limits: Limits, trace: Trace) -> jax.Array:
    """For each step, whether it breaks a limit or leaves the model's valid range."""
    return functools.reduce(operator.or_, broken(step_margins(limits, trace)), trace.fault != Fault.NONE)
