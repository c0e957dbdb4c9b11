"""Random charges from which the observer learns, labelled by the simulator.

Their currents follow the observer's own limit and SOC, and never the true ones. Otherwise the current would
give the answer away, and the observer would learn to read its own output.
"""

import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from spmet_agents.teaching.labels import true_log_limit
from spmet_jax.charging.request import STEP
from spmet_jax.compiler import shared_body
from spmet_jax.control.bench import Bench, Rig
from spmet_jax.control.learned.charger import PROBE_TIME, LearnedCharger
from spmet_jax.control.learned.observer import log_limit, update_rate
from spmet_jax.control.scenario import Scenario, draw_scenario
from spmet_jax.control.sensors import draw_noise
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Fault, fault
from spmet_jax.solver.arrays import select

UPDATES = 40
"""Of the observer's memory, in each lesson."""

_PARTS = 3  # of the time between two updates, each with its own current
_LONGEST_PART = 2 * 3600.0  # s
_FULLEST, _WILD = 1.02, 1.0  # the SOC, and the volts past a limit, at which a lesson ends
_CALM = 0.5  # of the lessons; each change of current shows something of the cell, and real charges have few
_OPENING = 1 / 3  # of the cell's most current: the limit before any current has shown what cell this is
_STRANGERS, _SIZES = 0.03, (1.6, 3.5)  # the share of cells that are so many times too large or too small
_LOSSES = ("anode.active_fraction", "cathode.active_fraction", "lithium")  # the unknowns after the health
_BEYOND = 1.05  # times the task's fade, so that its oldest cells are not at the edge of what was learned


class Lesson(NamedTuple):
    """One charge. The first axis counts the observer's updates, from the first reading on."""

    inputs: jax.Array
    charge: jax.Array  # as counted
    soc: jax.Array
    log_limit: jax.Array
    valid: jax.Array
    unknowns: jax.Array  # for the whole charge
    excess: jax.Array  # for the whole charge, the most by which the observer's log-limit was above the truth
    weight: ArrayLike  # below 1 if such charges are drawn more often than they occur
    size: jax.Array  # 1, or that of a stranger, of which the observer learns only that it is one


class _Habit(NamedTuple):
    """How the current is chosen for now."""

    share: jax.Array  # of the limit
    cap: jax.Array  # C-rate
    rest: jax.Array  # parts that are still to be rested
    unrest: Scalar = 1.0  # a factor on the chance of each change, pause and mishap


def draw_pupil(charger: LearnedCharger, cell_key: jax.Array, key: jax.Array) -> Scenario:
    """Draw a lesson's scenario.

    It is drawn as the task draws them, with more nearly new cells and a few that start fuller than its range.
    """
    ranges, (key, other) = charger.task.ranges, jax.random.split(key)
    (start, fullness), (cell_key, health_key) = jax.random.uniform(other, (2,)), jax.random.split(cell_key)
    fade, newness = jax.random.uniform(health_key, (2,))
    (worst, best), (lowest, highest) = ranges.health, ranges.start_soc
    health = best - _BEYOND * (best - worst) * jnp.where(newness < 0.2, fade**5, fade)
    soc = jnp.where(fullness < 0.08, highest + (0.95 - highest) * start, lowest + (highest - lowest) * start)
    soc = jnp.where(fullness > 0.94, lowest + 0.05 * (start - 0.5), soc)  # where the voltage is steepest
    return draw_scenario(charger.cell, charger.task, key, health, charger.field, soc, cell_key)


def lesson(charger: LearnedCharger, scenario: Scenario, key: jax.Array) -> Lesson:
    charger = charger.for_training()
    cell, bench, observer = scenario.cell(charger.cell), Bench.of(charger.task), charger.learned.observer
    key, habit_key, draws_key, noise_key, size_key = jax.random.split(key, 5)
    size = _draw_size(size_key)
    rig = bench.begin(charger, cell, scenario.state, scenario.request, key)
    assert scenario.disturbances is not None
    disturbances = scenario.disturbances._replace(load=0.0)  # loads come below, often enough to be learned

    def part(rig: Rig, row: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[Rig, None]:
        c_rate, dt, noise = row
        # The count of charge averages its noise away, but the observer reads one voltage and one temperature.
        noise = noise.at[1:].multiply(jnp.sqrt(jnp.maximum(dt / STEP, 1.0)))
        rig, _, now = bench.apply(cell, rig, c_rate * charger.one_c / size, dt, noise, disturbances)
        now = now._replace(current=now.current * size)
        own = charger.update(rig.memory.charger._replace(command=rig.command * size), now, dt)
        return rig._replace(memory=rig.memory._replace(charger=own)), None

    def turn(carry: tuple[Rig, _Habit], row: tuple[jax.Array, ...]) -> tuple[tuple[Rig, _Habit], tuple]:
        (rig, habit), (draws, noise) = carry, row
        before = rig.memory.charger
        labels = rig.state.soc, true_log_limit(cell, rig.state, charger.one_c), _is_sound(cell, rig)
        limit = charger.limit(before) / charger.one_c
        believed_soc = charger.estimate(before).soc
        habit, c_rates, lengths = _next_currents(habit, limit, before.counter.time, believed_soc, draws)
        rows = (c_rates, lengths, noise)
        rig = jax.lax.scan(shared_body(part, rig, rows), rig, rows)[0]
        own = rig.memory.charger
        inputs = observer.inputs(own.counter, own.recollection.updated)
        rig = rig._replace(memory=rig.memory._replace(charger=charger.correct(own, jnp.asarray(True))))
        return (rig, habit), (inputs, before.counter.charge, log_limit(limit), *labels)

    waits, length, calm, *rest = jax.random.uniform(habit_key, (6,))
    habit = _new_habit(*rest)._replace(
        rest=jnp.where(waits < 0.7, jnp.ceil(14 * length), 0.0),
        unrest=jnp.where(calm < _CALM, 0.1, 1.0),
    )
    rows = jax.random.uniform(draws_key, (UPDATES, 8 + 2 * _PARTS)), draw_noise(noise_key, UPDATES, _PARTS)
    first = observer.inputs(rig.memory.charger.counter, rig.memory.charger.counter)
    later, charge, believed, soc, limit, is_sound = jax.lax.scan(turn, (rig, habit), rows)[1]
    inputs = jnp.concatenate([first[None], later[:-1]])
    limit = limit.at[0].min(log_limit(_OPENING * cell.limits.max_current / charger.one_c))
    valid = is_sound & jnp.isfinite(inputs).all(-1) & jnp.isfinite(limit)
    rated, health = charger.cell, scenario.state.origin.capacity / charger.fresh_capacity
    losses = (1 - jnp.divide(*map(operator.attrgetter(path), (cell, rated))) for path in _LOSSES)
    valid = jnp.cumprod(valid) > 0
    excess = jnp.where(valid & (size == 1), believed - limit, -1.0).max()
    charge, soc, limit = (jnp.where(valid, each, 0.0) for each in (charge, soc, limit))
    unknowns = jnp.stack([health, *losses])
    return Lesson(
        jnp.where(valid[:, None], inputs, 0.0),
        charge,
        soc,
        limit,
        valid,
        unknowns,
        excess,
        jnp.ones_like(excess),
        size,
    )


def _draw_size(key: jax.Array) -> jax.Array:
    (chance, place), (least, most) = jax.random.uniform(key, (2,)), _SIZES
    factor = least * (most / least) ** place
    return jnp.where(chance < _STRANGERS, jnp.where(chance < _STRANGERS / 3, factor, 1 / factor), 1.0)


def _is_sound(cell: Cell, rig: Rig) -> jax.Array:
    """Whether a lesson's cell is still in a sensible range.

    A lesson has no safety filter, and just past full an LFP cell's voltage can be millions of volts.
    """
    voltage, limits = rig.memory.charger.counter.voltage, cell.limits
    is_near = (voltage < limits.max_voltage + _WILD) & (voltage > limits.min_voltage - _WILD)
    return is_near & (fault(cell, rig.state) == Fault.NONE) & (rig.state.soc < _FULLEST)


def _new_habit(kind: jax.Array, share: jax.Array, cap: jax.Array) -> _Habit:
    """A new `_Habit`: to charge at about the limit, or else under a cap of 0.04C to 1.5C."""
    capped = jnp.where(kind < 0.6, jnp.inf, 1.5 * (0.04 / 1.5) ** cap)
    return _Habit(1.12 - 0.3 * share, capped, jnp.zeros_like(kind))


def _next_currents(
    habit: _Habit, limit: jax.Array, time: jax.Array, soc: Scalar, draws: jax.Array
) -> tuple[_Habit, jax.Array, jax.Array]:
    """The C-rate and the length of each part until the next update."""
    changes, pauses, shortness, span, ramp, *new = draws[:8]
    events, sizes = draws[8:].reshape(2, _PARTS)
    parts, is_probe = jnp.arange(_PARTS), time == 0
    new_habit = _new_habit(*new)._replace(rest=habit.rest, unrest=habit.unrest)
    habit = select(changes < 0.08 * habit.unrest, new_habit, habit)
    is_paused = pauses < habit.unrest * jnp.where(soc > 0.5, 0.05, 0.02)
    rest = jnp.where(is_paused, jnp.ceil(4 * span), habit.rest)

    # A limit that is followed mostly falls between two updates.
    c_rates = jnp.minimum(habit.share * limit * (1 + (0.03 - 0.1 * ramp) * habit.unrest * parts), habit.cap)
    c_rates = jnp.where(parts < rest, 0.0, c_rates)
    # Near a full cell the closed loop stops and starts, so there the lessons do too.
    is_low = (limit < 0.2) & (soc > 0.6)
    drops_out = events < jnp.where(is_low, 0.15, 0.02 * habit.unrest)
    is_loaded = (events > 1 - 0.015 * habit.unrest) & (soc > 0.04)
    c_rates = jnp.where(drops_out, 0.0, c_rates - is_loaded * 0.3 * sizes)
    # Some updates come early, as do the questions that the charger asks between them.
    progress = jnp.where(shortness < 0.2, 0.02 + (shortness / 0.2) ** 2, 1 + 0.25 * (shortness - 0.2))
    lengths = jnp.minimum(progress / _PARTS / update_rate(c_rates, limit, time), _LONGEST_PART)
    is_brief = drops_out | (is_low & (changes > 0.5))
    lengths = jnp.where(is_brief, jnp.minimum(lengths, 5 * 60**sizes), lengths)

    # The probe lasts longer and is gentler for a charger that is called seldom.
    probe_time = jnp.where(shortness < 0.25, 5 * 25**span, PROBE_TIME)
    probe = jnp.where(events < 0.015, 0.0, habit.share * limit) * jnp.minimum(PROBE_TIME / probe_time, 1.0)
    probe = jnp.where(changes < 0.15, jnp.minimum(probe, 1.5 * ramp), probe)
    return (
        habit._replace(rest=jnp.where(is_probe, habit.rest, jnp.maximum(rest - _PARTS, 0.0))),
        jnp.where(is_probe, probe, c_rates),
        jnp.where(is_probe, probe_time / _PARTS, lengths),
    )
