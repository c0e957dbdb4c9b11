"""A protocol as one `diffeqsolve` for each stage."""

import dataclasses
import functools
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.roots import sparse_jvp
from spmet_jax.physics.state import State
from spmet_jax.protocols import dense
from spmet_jax.protocols.doubling import Sample, moving
from spmet_jax.protocols.lockstep import Lockstep
from spmet_jax.protocols.method import Method
from spmet_jax.protocols.progress import (
    RUNNING,
    Progress,
    Setting,
    ageing_readings,
    readings_of,
    whole,
)
from spmet_jax.protocols.stage_solver import StageController, StageSolver, StageTerm
from spmet_jax.protocols.table import NEVER, Row, Table
from spmet_jax.protocols.totals import Totals
from spmet_jax.protocols.trace import Ending
from spmet_jax.solver.arrays import select


class Course(NamedTuple):
    """How far a protocol has come."""

    state: State  # its `moving` parts
    damage: dict[str, Damage]  # since its start
    totals: Totals
    clock: jax.Array  # s, since its start
    stage: jax.Array  # the index of the one that is next, or in which it ended
    ending: jax.Array
    fault: jax.Array

    def final_state(self, start: State) -> State:
        return dataclasses.replace(whole(start, self.state), time=start.time + self.clock)


def integrate(
    method: Method, cell: Cell, start: State, table: Table, times: jax.Array | None, ending: Any = 0.0
) -> tuple[tuple[Course, dense.Readings | None], jax.Array]:
    """With the readings at `times`, which also end it; and the clock after each stage.

    Given an `ending` already, it does nothing.
    """
    zero = jnp.zeros_like(start.time)
    damage = jax.tree.map(jnp.zeros_like, start.damage)
    course = Course(moving(start), damage, Totals.none(zero), zero, zero, ending + zero, zero)
    unswitched = readings_of(cell, start)[0] | ageing_readings(cell, start, damage)
    blank = jax.tree.map(lambda _: zero, unswitched)

    def stage(carry: tuple[Course, Any], row: Row) -> tuple[tuple[Course, Any], jax.Array]:
        course, found = carry
        air = dataclasses.replace(start, ambient_temperature=row.ambient_or(start.ambient_temperature))
        setting = Setting(cell, air, table, row, course.state.charge, times, course.clock, method)
        is_live = course.ending == Ending.FINISHED
        sample = Sample(course.state, blank | {"current": course.state.current}, damage)
        ending = jnp.where(is_live, RUNNING, course.ending)
        first = Progress(
            sample,
            course.damage,
            course.totals,
            zero,
            zero,
            zero + 1,
            zero,
            zero,
            zero,
            blank,
            blank,
            ending,
            course.fault,
        )
        last, knots = (
            _either_mode((first, setting))
            if method.adjoint is None
            else _solved(method.adjoint, (first, setting))
        )
        if times is not None:
            found = dense.with_stage(found, knots, times, course.clock, last.elapsed, course.stage)
        ending = jnp.where(last.ending == RUNNING, float(Ending.TOO_MANY_STEPS), last.ending)
        # A stage whose stop held from the start has switched nothing.
        state = select((last.elapsed > 0) | (last.fault > 0), last.sample.state, course.state)
        number = course.stage + (ending == Ending.FINISHED)
        clock = course.clock + last.elapsed
        return (Course(state, last.damage, last.totals, clock, number, ending, last.fault), found), clock

    found = None if times is None else dense.Readings.constant(unswitched, times)
    return jax.lax.scan(stage, (course, found), table.rows)


def _solved(adjoint: Any, given: tuple[Progress, Setting]) -> tuple[Progress, Any]:
    first, setting = given
    saved = {"last": diffrax.SubSaveAt(t1=True)}
    if setting.times is not None and not isinstance(adjoint, Lockstep):
        saved["knots"] = diffrax.SubSaveAt(steps=True, fn=lambda t, y, args: _knot(y))
    solution = diffrax.diffeqsolve(
        StageTerm(),
        StageSolver(),
        t0=0.0,
        t1=NEVER,
        dt0=None,
        y0=first,
        args=setting,
        saveat=diffrax.SaveAt(subs=saved),
        stepsize_controller=StageController(),
        event=diffrax.Event(_has_ended),
        adjoint=adjoint,
        max_steps=setting.method.max_steps,
        throw=False,
    )
    assert solution.ys is not None
    knots = solution.ys.get("knots", solution.stats.get("saved"))
    return jax.tree.map(lambda leaf: leaf[0], solution.ys["last"]), None if setting.times is None else knots


def _knot(now: Progress) -> dense.Knots:
    return dense.Knots(now.elapsed, now.sample.readings, now.bend, now.twist)


def _has_ended(t: Any, y: Progress, args: Setting, **_: Any) -> jax.Array:
    return y.ending != RUNNING


@jax.custom_jvp
def _either_mode(given: tuple[Progress, Setting]) -> tuple[Progress, Any]:
    """A plain loop for values, and for derivatives a slower one, which serves both modes."""
    return _solved(Lockstep(_knot, reversible=False), given)


@functools.partial(_either_mode.defjvp, symbolic_zeros=True)
def _either_mode_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    solved = jax.checkpoint(functools.partial(_solved, Lockstep(_knot, reversible=True)), prevent_cse=False)
    return sparse_jvp(solved, primals[0], tangents[0])
