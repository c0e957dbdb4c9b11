"""One cell with one request, and how training draws them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.cells.ageing import Ageing, age
from spmet_jax.cells.variation import Variation
from spmet_jax.charging.request import Request
from spmet_jax.control.charger import Charger
from spmet_jax.control.population import draw_cell, individual
from spmet_jax.control.task import Task
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.state import State

_LEAST_SOC_TO_CHARGE = 0.05


class Scenario(NamedTuple):
    """The truth about an episode. Only the request is known to the charger."""

    ageing: Ageing
    state: State
    request: Request
    variation: Variation | None = None

    def cell(self, rated: Cell) -> Cell:
        return individual(rated, self.ageing, self.variation)


def draw_scenario(cell: Cell, task: Task, key: jax.Array, health: jax.Array | None = None) -> Scenario:
    """Each quantity uniform within its range, with the target at least 5 points above the start."""
    ranges, (ageing_key, key) = task.ranges, jax.random.split(key)
    draws = iter(jax.random.uniform(key, (5,)))

    def within(low: float | jax.Array, high: float | jax.Array) -> jax.Array:
        return low + next(draws) * (high - low)

    drawn_health, start, ambient = within(*ranges.health), within(*ranges.start_soc), within(*ranges.ambient)
    ageing, variation = draw_cell(cell, task, ageing_key, drawn_health if health is None else health)
    if ranges.start_voltage is None:
        state = equilibrium(age(cell, ageing), soc=start, temperature=ambient)
    else:
        state = equilibrium(age(cell, ageing), voltage=ranges.start_voltage, temperature=ambient)
    lowest, highest = ranges.target_soc
    target = within(jnp.clip(state.soc + _LEAST_SOC_TO_CHARGE, lowest, highest), highest)
    return Scenario(ageing, state, Request(within(*ranges.deadline), target), variation)


def draw_training_scenario(charger: Charger, key: jax.Array) -> Scenario:
    """As `draw_scenario`, with more of the nearly fresh cells and short deadlines, where choices count."""
    ranges = charger.task.ranges
    key, health_key, deadline_key = jax.random.split(key, 3)
    worst, best = ranges.health
    health = best - (best - worst) * jax.random.uniform(health_key) ** ranges.fresh_bias
    scenario = draw_scenario(charger.cell, charger.task, key, health)
    if not ranges.feasible_only:
        return scenario

    state, target = scenario.state, scenario.request.target_soc
    expected = charger.expected_time(health, state.ambient_temperature, state.soc, target)
    shortest = jnp.clip(charger.task.ranges.tightest * expected, *ranges.deadline)
    deadline = shortest * (ranges.deadline[1] / shortest) ** (jax.random.uniform(deadline_key) ** 1.5)
    return scenario._replace(request=Request(deadline, target))
