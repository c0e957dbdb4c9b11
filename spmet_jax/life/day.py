"""What one day of a routine does to one cell.

A day starts at plug-in, with the cell as worn as it then is: its lost lithium, film and lost material are
folded into its parameters, and each mechanism keeps its own state.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.paths import with_parameters
from spmet_jax.cells.wear import Wear, resumed, worn
from spmet_jax.charging.limits import Margins, step_margins
from spmet_jax.charging.request import Reserve
from spmet_jax.life.calendar import Calendar
from spmet_jax.life.fleet import Member
from spmet_jax.life.integration import Age
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.reversible import lasting
from spmet_jax.physics.state import State
from spmet_jax.solver.arrays import select
from spmet_jax.solver.rollout import simulate

MOMENTS = 101  # from plug-in to the deadline, at which the SOC is kept

_UNRESTED = ("anode", "cathode", "electrolyte", "core_temperature", "can_temperature", "current")


class NightSteps(NamedTuple):
    """The hours on the charger. Steps of no length pad it."""

    shares: Any  # of the charge that the night needs, in each step
    dt: Any  # s
    target: Any  # SOC


class Day(NamedTuple):
    """What one day did to one cell."""

    wear: Wear  # added
    delivered: Any  # share of the charge that the schedule itself put in, and in time for the reserve
    min_anode_potential: Any  # V
    margins: Margins  # the least of the day
    fault: Any
    on_charge: Margins  # in each step of the schedule
    currents: Any  # A, in each of those
    soc_missing: Any  # to the target, at each of the `MOMENTS`
    arrival: dict[str, Any]  # the fields of `State` by which it is not at rest when it is plugged in


def start_soc(target: Scalar, used: Scalar, capacity: Scalar) -> jax.Array:
    """Where a use of so many coulombs leaves a cell that was charged to the target."""
    return jnp.maximum(target - used / capacity, 0.0)


def resampled(charges: np.ndarray, dt: np.ndarray, new_dt: np.ndarray) -> np.ndarray:
    """The charge in each of other steps, which cover the same time."""
    old, new, given = (np.append(0.0, np.cumsum(each, dtype=float)) for each in (dt, new_dt, charges))
    return np.diff(np.interp(new, old * new[-1] / old[-1], given))


def meeting_reserve(schedule: NightSteps, reserve: Reserve, start: Scalar) -> tuple[NightSteps, jax.Array]:
    """With the charge that the reserve lacks moved into a steady current before it; and the share moved.

    Only the steps that end in time count, so one should end just then.
    """
    shares, dt, target = schedule
    early = jnp.cumsum(dt) <= reserve.by * (1 + 1e-5)
    wanted = jnp.minimum((reserve.soc - start) / jnp.maximum(target - start, 1e-6), 1.0)
    given, time = jnp.sum(shares * early), jnp.sum(dt * early)
    moved = jnp.where(time > 0, jnp.maximum(wanted - given, 0.0), 0.0)
    added, kept = moved * dt / jnp.maximum(time, 1e-3), 1 - moved / jnp.maximum(1 - given, 1e-4)
    return schedule._replace(shares=jnp.where(early, shares + added, shares * kept)), moved


def live(fresh: Cell, calendar: Calendar, kind: Any, member: Member, age: Age, schedule: NightSteps) -> Day:
    """One night on the charger, and the day's use after it."""
    temperature, use, shares, outdoors = (
        jnp.asarray(each)[kind]
        for each in (calendar.temperature, calendar.use, calendar.shares, calendar.outdoors)
    )
    cell, temperature = worn(with_parameters(fresh, member.laws), age.wear), temperature + member.warmer
    used, held = member.use * use * age.first_capacity, age.health * age.first_capacity
    soc = start_soc(schedule.target, used, held)
    state, needed = resumed(cell, age.wear, soc, temperature), (schedule.target - soc) * held

    # So that all put in the same charge, an excess is trimmed, and a trickle makes up a shortfall.
    delivered = jnp.sum(schedule.shares)
    trickle = jnp.maximum(1 - delivered, 0.0) * schedule.dt / calendar.window
    whole = schedule._replace(shares=schedule.shares / jnp.maximum(delivered, 1.0) + trickle)
    whole, moved = meeting_reserve(whole, calendar.reserve, soc)

    steps, dt = len(schedule.dt), jnp.append(schedule.dt, calendar.away(kind))
    currents = jnp.append(needed * whole.shares, -used * shares) / jnp.where(dt > 0, dt, jnp.inf)
    ambient = temperature + jnp.pad(outdoors, (steps, 0))

    times, given = (jnp.cumsum(jnp.pad(each, (1, 0))) for each in (schedule.dt, whole.shares))
    given = jnp.interp(jnp.linspace(0, calendar.window, MOMENTS), times, given)

    def once(start: State, _: None) -> tuple[State, Day]:
        trace = simulate(cell, start, currents, dt, ambient=ambient)
        end, margins = trace.final_state, step_margins(cell.limits, trace)
        # A ride may be colder than a charge may.
        warmth = jnp.where(
            jnp.pad(currents[:steps] > 0, (0, len(dt) - steps)), margins.min_temperature, jnp.inf
        )
        day = Day(
            wear=end.damage,
            delivered=jnp.where(needed > 0, delivered - moved, 1.0),
            min_anode_potential=margins.plating.min() + cell.limits.plating_margin,
            margins=jax.tree.map(jnp.min, margins._replace(min_temperature=warmth)),
            fault=trace.fault[-1],
            on_charge=Margins(*(each[:steps] for each in margins)),
            currents=currents[:steps],
            soc_missing=(schedule.target - soc) * jnp.maximum(1 - given, 0.0),
            arrival={name: getattr(start, name) for name in _UNRESTED},
        )
        again = dataclasses.replace(state, **{name: getattr(end, name) for name in _UNRESTED})
        return select(day.fault == Fault.NONE, again, state), day

    # A cell remembers the day before, in its heat and its particles. So that is lived too, and not counted.
    day = jax.tree.map(lambda each: each[-1], jax.lax.scan(once, state, length=2)[1])

    def added(name: str, done: Damage) -> Damage:
        faster = jax.tree.map(lambda each: member.speed.get(name, 1.0) * each, done)
        return dataclasses.replace(faster, state=done.state)

    return day._replace(wear={name: added(name, done) for name, done in lasting(cell, day.wear).items()})
