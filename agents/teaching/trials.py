"""Charges at the observer's limit, in the charger's own closed loop. They set its margin and teach its timer.

Each begins as a policy might: it waits, charges gently for a while, or neither. Then it hurries to a little
beyond the task's highest target.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.charging.limits import step_margins, violations
from spmet_jax.charging.request import STEP, Request
from spmet_jax.control import loop
from spmet_jax.control.bench import Bench, Rig
from spmet_jax.control.learned.charger import LearnedCharger
from spmet_jax.control.learned.observer import update_rate
from spmet_jax.control.learned.timer import Situation
from spmet_jax.control.scenario import Scenario, draw_hints
from spmet_jax.control.status import Notice
from spmet_jax.physics.cell import Cell
from spmet_jax.solver.arrays import select
from spmet_jax.solver.rollout import Trace

SNAPSHOTS = 5
"""The situations that are kept of each trial, from the start of its hurry on."""

_SECONDS = 3 * 3600.0  # that its update periods add up to, were none of them stretched
_SLOW = 0.3  # C-rate below which a step is stretched, so that it passes the charge that this would
_MOST_STRETCH = 6.0
_WAITING_PERIODS = 7
_BEYOND = 0.02  # of SOC


class Trial(NamedTuple):
    """One charge."""

    broke_a_limit: jax.Array
    least_anode_potential: jax.Array  # V
    most_surprise: jax.Array
    time: jax.Array  # s, at each update
    soc: jax.Array  # at each update, as the charger has it
    is_held: jax.Array  # at each update, whether cold or a fault has stopped it
    marks: jax.Array  # the updates of the snapshots
    snapshots: Situation
    health: jax.Array  # the true one


def trial(charger: LearnedCharger, scenario: Scenario, key: jax.Array) -> Trial:
    cell, bench, task = scenario.cell(charger.cell), Bench.of(charger.task), charger.task
    key, hints_key, draws_key = jax.random.split(key, 3)
    kind, wait, length, gentleness, capped, cap, *later = jax.random.uniform(draws_key, (5 + SNAPSHOTS,))
    charger = charger.with_max_current(jnp.where(capped < 0.1, 0.2 * 10**cap * charger.one_c, jnp.inf))
    request = Request(jnp.inf, min(task.ranges.target_soc[1] + _BEYOND, 1.0))
    hints = draw_hints(charger, scenario, hints_key, 0.4)
    rig = bench.begin(charger, cell, scenario.state, request, key, hints)

    period, periods = loop.period_steps(charger), max(round(_SECONDS / STEP / loop.period_steps(charger)), 24)
    waits_until = jnp.where(kind < 0.2, 0, 1 + _WAITING_PERIODS)
    hurries_from = waits_until + jnp.where(kind > 0.6, jnp.ceil(periods / 4 * length**2), 0).astype(int)
    wait_ends = task.ranges.deadline[1] * jnp.where(wait < 0.5, 2 * wait, 1e-3 ** (2 * wait - 1))
    marks = hurries_from + jnp.ceil(periods / 3 * jnp.array([0.0, *later]) ** 2).astype(int)

    def one_period(carry: tuple[Rig, Situation], number: jax.Array) -> tuple[tuple[Rig, Situation], Any]:
        rig, snapshots = carry
        memory = loop.correct(charger, rig.memory)
        own = charger.replan(memory.charger)
        gentle = jnp.minimum(own.decided_limit, 0.1 * 8**gentleness * charger.one_c)
        setpoint = jnp.where(number < hurries_from, gentle * (number >= waits_until), own.decided_limit)
        rig = rig._replace(memory=memory._replace(charger=own, setpoint=setpoint))
        # While it waits, a period lasts until the observer next runs, so its memory is as in a real wait.
        resting = jnp.minimum(
            1.001 / update_rate(0.0, 1.0, own.recollection.updated.time), wait_ends - memory.time
        )
        most = jnp.where(number < waits_until, resting / (period * STEP), _MOST_STRETCH)

        def stretch(command: jax.Array) -> jax.Array:
            return jnp.clip(_SLOW * charger.one_c / (command + 1e-9), 1.0, jnp.maximum(most, 1.0))

        rig, trace = bench.run_period(
            charger, cell, rig, period * number, key, scenario.disturbances, stretch=stretch
        )
        now = charger.view(own)
        snapshots = jax.vmap(lambda mark, kept: select(mark == number, now, kept))(marks, snapshots)
        is_held = (charger.notice(own) == Notice.TOO_COLD) | (charger.fault(own) != 0)
        return (rig, snapshots), (
            *_worst(cell, trace),
            own.recollection.surprise,
            memory.time,
            now.soc,
            is_held,
        )

    blank = jax.vmap(lambda: charger.view(rig.memory.charger), axis_size=SNAPSHOTS)()
    (_, snapshots), (broke, anode, surprise, time, soc, is_held) = jax.lax.scan(
        one_period, (rig, blank), jnp.arange(periods)
    )
    health = scenario.state.origin.capacity / charger.fresh_capacity
    return Trial(broke.any(), anode.min(), surprise.max(), time, soc, is_held, marks, snapshots, health)


def _worst(cell: Cell, trace: Trace) -> tuple[jax.Array, jax.Array]:
    """Whether a charge broke a limit, and its least anode potential.

    Air that is past a limit is no doing of the charger's, unless it charges there.
    """
    least = step_margins(cell.limits, trace).plating.min() + cell.limits.plating_margin
    return (violations(cell.limits, trace) & (trace.current > 0)).any(), least
