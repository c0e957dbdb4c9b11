"""The loop over cycles: every one, or only as many as the ageing needs.

To skip, the change of the state over one cycle is carried on for many. One cycle then lets the cell settle,
and the next measures the change anew (projective integration, after Gear and Kevrekidis 2003). If that
cycle's damage, charge or voltages are not as foreseen, the leap is taken back and made shorter.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.state import SIDES, State, lithium_lost, material_losses
from spmet_jax.protocols.doubling import moving
from spmet_jax.protocols.integration import Course
from spmet_jax.protocols.totals import Totals
from spmet_jax.protocols.trace import Ending
from spmet_jax.solver.arrays import select

_LEAST_GAP = 3.0  # from one measured cycle to the next, if any are skipped
_FIRST_GAP = 4.0


class Lap(NamedTuple):
    """One cycle."""

    before: State  # its `moving` parts
    course: Course


Simulate = Callable[[State, jax.Array], Lap]
"""From a state and the `Ending` so far."""


def every_lap(simulate: Simulate, start: State, count: int) -> tuple[Lap, Course, jax.Array]:
    """Simulate every cycle. Gives the laps, the last course that ran, and how many were simulated."""

    def turn(last: Course, _: None) -> tuple[Course, Lap]:
        lap = simulate(last.state, last.ending)
        return lap.course._replace(fault=jnp.maximum(last.fault, lap.course.fault)), lap

    last, laps = jax.lax.scan(turn, _unstarted(start), length=count)
    return laps, last, jnp.minimum(jnp.sum(laps.course.ending == Ending.FINISHED) + 1, count)


class _Walk(NamedTuple):
    measured: Lap  # the last that counts
    number: jax.Array  # of that, from 1
    drift: tuple[dict[str, Damage], Totals]  # of a cycle's damage and totals, from one cycle to the next
    stride: jax.Array  # the gap that accuracy allows
    gap: jax.Array  # to the next that is to be measured
    is_settling: jax.Array
    state: State  # from which the next is simulated
    simulated: jax.Array


def some_laps(
    simulate: Simulate, start: State, count: int, tolerance: Scalar, cell: Cell, needed: Sequence[int]
) -> tuple[Lap, Course, jax.Array]:
    """As `every_lap`, with the skipped ones interpolated. `tolerance` is in C; `needed` are never skipped."""
    turns = count + count // 8 + 4  # with some to spare for leaps that are taken back

    def is_over(walk: _Walk) -> jax.Array:
        return (walk.number >= count) | (walk.measured.course.ending != Ending.FINISHED)

    def advance(walk: _Walk) -> _Walk:
        lap = simulate(walk.state, jnp.where(is_over(walk), float(Ending.OUT_OF_TIME), 0.0))
        judged = _judged(walk, lap, cell, count, tolerance)
        marks = jnp.array([*(at + 1 for at in needed), count], float)
        gap = jnp.floor(
            jnp.minimum(judged.stride, jnp.where(marks > judged.number, marks, jnp.inf).min() - judged.number)
        )
        may_fail = turns - walk.simulated - 1 >= count - judged.number + 2
        planned = _leap(judged, jnp.where((gap >= _LEAST_GAP) & may_fail, gap, 1.0))
        settled = walk._replace(state=lap.course.state, is_settling=jnp.asarray(False))
        after = select(walk.is_settling & (lap.course.ending == Ending.FINISHED), settled, planned)
        return select(is_over(walk), walk, after._replace(simulated=walk.simulated + 1))

    def turn(walk: _Walk, _: None) -> tuple[_Walk, tuple[jax.Array, Lap]]:
        walk = jax.lax.cond(eqxi.unvmap_any(~is_over(walk)), advance, lambda walk: walk, walk)
        return walk, (walk.number, walk.measured)

    blank, zero = _unstarted(start), jnp.zeros_like(start.time)
    first = _Walk(
        Lap(blank.state, blank),
        zero,
        (blank.damage, blank.totals),
        zero + 1,
        zero + 1,
        zero > 0,
        blank.state,
        zero,
    )
    last, (numbers, laps) = jax.lax.scan(jax.checkpoint(turn, prevent_cse=False), first, length=turns)
    return _filled(numbers, laps, count), last.measured.course, last.simulated.astype(jnp.int32)


def _judged(walk: _Walk, lap: Lap, cell: Cell, count: int, tolerance: Scalar) -> _Walk:
    """The walk with `lap` as its last measured one, unless the leap to it was too long."""
    now, before = ((each.course.damage, each.course.totals) for each in (lap, walk.measured))
    change = jax.tree.map(jnp.subtract, now, before)
    missed, totals = jax.tree.map(lambda found, drift: found - walk.gap * drift, change, walk.drift)
    volts = jnp.abs(totals.min_voltage) + jnp.abs(totals.max_voltage)
    # A miss of the damage adds up over all cycles. The rest is what a straight line between the two leaves
    # out.
    errors = (
        count / 2 * _harm(cell, missed),
        walk.gap / 4 * _harm(cell, change[0]),
        (jnp.abs(totals.charged) + jnp.abs(totals.discharged) + volts * cell.nominal_capacity) / 8,
    )
    error = functools.reduce(jnp.maximum, errors) / tolerance
    error = jax.lax.stop_gradient(jnp.where(lap.course.ending == Ending.FINISHED, error, jnp.inf))
    room = 1 / jnp.sqrt(jnp.nan_to_num(error, nan=jnp.inf) + 1e-9)
    stride = jnp.where(
        walk.gap > 1, walk.gap * jnp.clip(0.8 * room, 0.3, 2.0), jnp.minimum(1.25 * room, _FIRST_GAP)
    )
    drift = jax.tree.map(lambda each: each / walk.gap, change)
    taken = walk._replace(measured=lap, number=walk.number + walk.gap, drift=drift)
    return select((walk.gap == 1) | (error <= 1), taken, walk)._replace(stride=stride)


def _leap(walk: _Walk, gap: jax.Array) -> _Walk:
    (before, course), skipped = walk.measured, jnp.maximum(gap - 2, 0.0)
    state = jax.tree.map(lambda old, new: new + skipped * (new - old), before, course.state)
    damage = jax.tree.map(
        lambda total, done, drift: total + skipped * (done + (skipped + 1) / 2 * drift),
        course.state.damage,
        course.damage,
        walk.drift[0],
    )
    return walk._replace(gap=gap, is_settling=gap > 1, state=dataclasses.replace(state, damage=damage))


def _harm(cell: Cell, damage: dict[str, Damage]) -> Scalar:
    """The size of the damage in C: the lithium and the material, whichever way each has changed."""
    harm: Scalar = sum(jnp.abs(lithium_lost(each)) for each in damage.values())
    for name, side in SIDES.items():
        electrode = getattr(cell, name)
        parts = zip(electrode.shares, material_losses(electrode, damage, side.material), strict=True)
        harm += cell.nominal_capacity * sum(share * jnp.abs(lost) for share, lost in parts)
    return harm


def _filled(numbers: jax.Array, laps: Lap, count: int) -> Lap:
    """Interpolate every cycle linearly between those that were measured. After an early end, none runs."""
    wanted = jnp.arange(1, count + 1, dtype=numbers.dtype)
    after = jnp.minimum(jnp.searchsorted(numbers, wanted), len(numbers) - 1)
    before = jnp.maximum(after - 1, 0)
    back = jnp.maximum(numbers[after] - wanted, 0.0) / jnp.maximum(numbers[after] - numbers[before], 1.0)

    def on_line(leaf: jax.Array) -> jax.Array:
        return leaf[after] + back.reshape(-1, *[1] * (leaf.ndim - 1)) * (leaf[before] - leaf[after])

    filled: Any = jax.tree.map(on_line, laps)
    clock = jnp.where(wanted <= numbers[-1], filled.course.clock, 0.0)
    return filled._replace(course=filled.course._replace(clock=clock))


def _unstarted(start: State) -> Course:
    zero = jnp.zeros_like(start.time)
    return Course(
        moving(start),
        jax.tree.map(jnp.zeros_like, start.damage),
        Totals(*[zero] * len(Totals._fields)),
        *[zero] * 4,
    )
