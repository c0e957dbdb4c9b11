"""One cell with one request, and how training draws them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.ageing import Ageing, age
from spmet_jax.cells.variation import Variation
from spmet_jax.charging.request import Request
from spmet_jax.control.charger import Charger
from spmet_jax.control.estimate import Gaussian
from spmet_jax.control.field import Disturbances, Field, draw_disturbances, draw_start, with_curves_off
from spmet_jax.control.population import draw_cell, individual
from spmet_jax.control.sensors import NO_GAUGE
from spmet_jax.control.task import Task
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.state import State

HINT_ERROR = 0.02
"""A gauge or a health that a user gives is taken to be within this."""
HINT_DEVIATION = HINT_ERROR / 3**0.5

_LEAST_SOC_TO_CHARGE = 0.05
_HINTED = 0.4  # of the charges in training


class Hints(NamedTuple):
    """What a charger is told of its cell, beside the readings."""

    gauge_offset: Scalar  # the gauge's SOC less the true one; NaN for no gauge
    earlier: Gaussian | None = None

    def withheld(self) -> "Hints":
        """Hints of the same shape, on the host, that tell nothing."""
        no_gauge: Any = np.full_like(self.gauge_offset, NO_GAUGE)
        return Hints(no_gauge, jax.tree.map(np.zeros_like, self.earlier))


class Scenario(NamedTuple):
    """The truth about an episode. Only the request and the hints are known to the charger."""

    ageing: Ageing
    state: State
    request: Request
    variation: Variation | None = None
    disturbances: Disturbances | None = None
    hints: Hints | None = None

    def cell(self, rated: Cell) -> Cell:
        return individual(rated, self.ageing, self.variation)


def draw_scenario(
    cell: Cell,
    task: Task,
    key: jax.Array,
    health: jax.Array | None = None,
    field: Field | None = None,
    soc: jax.Array | None = None,
    cell_key: jax.Array | None = None,
) -> Scenario:
    """Draw a random cell and request.

    Each quantity is uniform within its range, with the target at least 5 points above the start.

    A `cell_key` draws how the cell was made and has aged, in the place of `key`.
    """
    ranges, (ageing_key, key) = task.ranges, jax.random.split(key)
    ageing_key = ageing_key if cell_key is None else cell_key
    draws = iter(jax.random.uniform(key, (5,)))

    def within(low: float | jax.Array, high: float | jax.Array) -> jax.Array:
        return low + next(draws) * (high - low)

    drawn_health, start, ambient = within(*ranges.health), within(*ranges.start_soc), within(*ranges.ambient)
    ageing, variation = draw_cell(cell, task, ageing_key, drawn_health if health is None else health)
    start, disturbances = start if soc is None else soc, None
    if field is not None:
        curves_key, start_key, disturbances_key = jax.random.split(jax.random.fold_in(key, 1), 3)
        if ranges.aged:
            curves_key = curves_key if cell_key is None else jax.random.fold_in(cell_key, 2)
            variation = with_curves_off(variation or Variation(), field, curves_key)
        own = individual(cell, ageing, variation)
        if ranges.start_voltage is not None:
            start = jnp.asarray(equilibrium(own, voltage=ranges.start_voltage, temperature=ambient).soc)
        state = draw_start(own, field, start_key, start, ambient)
        disturbances = draw_disturbances(cell, field, disturbances_key, ambient, ranges.ambient)
    elif ranges.start_voltage is None:
        state = equilibrium(age(cell, ageing), soc=start, temperature=ambient)
    else:
        state = equilibrium(age(cell, ageing), voltage=ranges.start_voltage, temperature=ambient)
    lowest, highest = ranges.target_soc
    target = within(jnp.clip(state.soc + _LEAST_SOC_TO_CHARGE, lowest, highest), highest)
    return Scenario(ageing, state, Request(within(*ranges.deadline), target), variation, disturbances)


def draw_hints(charger: Charger, scenario: Scenario, key: jax.Array, share: Scalar = 1.0) -> Hints:
    """For that share of charges, a gauge and a health that are each within 2 points of the truth."""
    chance, gauge, health = jax.random.uniform(key, (3,))
    told = scenario.state.origin.capacity / charger.fresh_capacity + HINT_ERROR * (2 * health - 1)
    earlier = charger.from_health(told, HINT_DEVIATION)
    return Hints(
        jnp.where(chance < share, HINT_ERROR * (2 * gauge - 1), NO_GAUGE),
        jax.tree.map(lambda values: jnp.where(chance < share, values, 0.0), earlier),
    )


def draw_training_scenario(charger: Charger, key: jax.Array) -> Scenario:
    """As `draw_scenario`, with more of the nearly fresh cells and short deadlines, where choices count."""
    ranges = charger.task.ranges
    key, health_key, deadline_key = jax.random.split(key, 3)
    worst, best = ranges.health
    health = best - (best - worst) * jax.random.uniform(health_key) ** ranges.fresh_bias
    scenario = draw_scenario(charger.cell, charger.task, key, health, charger.field)
    if charger.field is not None:
        scenario = scenario._replace(hints=draw_hints(charger, scenario, jax.random.fold_in(key, 2), _HINTED))
    if not ranges.feasible_only:
        return scenario

    state, target = scenario.state, scenario.request.target_soc
    expected = charger.expected_time(health, state.ambient_temperature, state.soc, target)
    shortest = jnp.clip(charger.task.ranges.tightest * expected, *ranges.deadline)
    deadline = shortest * (ranges.deadline[1] / shortest) ** (jax.random.uniform(deadline_key) ** 1.5)
    return scenario._replace(request=Request(deadline, target))
