"""A protocol as one `diffeqsolve` for each stage."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.state import State
from spmet_jax.protocols import dense
from spmet_jax.protocols.doubling import Sample, moving
from spmet_jax.protocols.method import Integrator
from spmet_jax.protocols.progress import (
    RUNNING,
    Progress,
    Setting,
    ageing_readings,
    readings_of,
    whole,
)
from spmet_jax.protocols.stage_solve import solve_stage
from spmet_jax.protocols.table import Row, StageTable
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
    method: Integrator,
    cell: Cell,
    start: State,
    table: StageTable,
    times: jax.Array | None,
    ending: Any = 0.0,
) -> tuple[tuple[Course, dense.Readings | None], jax.Array]:
    """Run the stages, and give the course, its readings at `times`, and the clock after each stage.

    The `times` also end it. Given an `ending` already, it does nothing.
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
        last, knots = solve_stage(first, setting)
        if times is not None and knots is not None:
            found = dense.with_stage(found, knots, times, course.clock, last.elapsed, course.stage)
        ending = jnp.where(last.ending == RUNNING, float(Ending.TOO_MANY_STEPS), last.ending)
        # A stage whose stop held from the start has switched nothing.
        state = select((last.elapsed > 0) | (last.fault > 0), last.sample.state, course.state)
        number = course.stage + (ending == Ending.FINISHED)
        clock = course.clock + last.elapsed
        return (Course(state, last.damage, last.totals, clock, number, ending, last.fault), found), clock

    found = None if times is None else dense.Readings.constant(unswitched, times)
    return jax.lax.scan(stage, (course, found), table.rows)
