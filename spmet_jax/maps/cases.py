"""The cells, starts and sensors for which a map must be safe."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.ageing import Ageing, age, typical_ageing
from spmet_jax.cells.mixed_ageing import sample_mixed_ageing
from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.cells.uncertain import sample_as_made, sample_cell
from spmet_jax.control.scenario import HINT_ERROR
from spmet_jax.control.sensors import Accuracy, Instruments
from spmet_jax.control.task import Noise, Sensors
from spmet_jax.physics.cell import Cell
from spmet_jax.solver.arrays import on_host

LEAST_HEALTH = 0.8
FULL = 1 - 1.5 * HINT_ERROR  # by the gauge, which may read low
AIR_BELOW_LIMIT = 5.0  # K: the warmest air, below the cell's upper limit
ACCURACY = Accuracy.of(Noise(), Sensors())


class Case(NamedTuple):
    """One charge from rest, or many along a leading axis."""

    values: dict[str, Any]  # the parameters in which this cell differs as made
    ageing: Ageing
    soc: Any
    ambient: Any  # K
    instruments: Instruments
    told_health: Any
    seed: Any  # of the sensors' noise

    def cell(self, rated: Cell) -> Cell:
        """The case's cell. One charge ages a cell too little to matter, so it has no mechanisms."""
        return dataclasses.replace(age(with_parameters(rated, self.values), self.ageing), mechanisms={})


def draw_cases(cell: Cell, count: int, seed: int, uncertain: bool) -> Case:
    """Draw random cases. `uncertain` adds the uncertainty of the cell's parameters to the spread as made."""
    return on_host(_drawn(cell, jax.random.split(jax.random.key(seed), count), uncertain))


@functools.partial(jax.jit, static_argnums=2)
@functools.partial(jax.vmap, in_axes=(None, 0, None))
def _drawn(cell: Cell, key: jax.Array, uncertain: bool) -> Case:
    as_made, as_aged, sensors, rest, noise = jax.random.split(key, 5)
    worn, full, warm, gauge, told = jax.random.uniform(rest, (5,))

    def within(draw: jax.Array, low: Any, high: Any) -> jax.Array:
        """Scale a uniform draw to a range.

        Each end gets a twelfth of the draws, since limits are met there first.
        """
        return low + (high - low) * jnp.clip(1.2 * draw - 0.1, 0.0, 1.0)

    health = within(worn, LEAST_HEALTH, 1.0)
    ambient = within(warm, cell.limits.min_temperature, cell.limits.max_temperature - AIR_BELOW_LIMIT)
    rated, own = parameters(cell), parameters((sample_cell if uncertain else sample_as_made)(cell, as_made))
    instruments = Instruments.draw(cell, ACCURACY, sensors, ambient)
    return Case(
        values={path: value for path, value in own.items() if value is not rated[path]},
        ageing=sample_mixed_ageing(cell, as_aged, health),
        soc=0.9 * full**2,
        ambient=ambient,
        instruments=instruments._replace(gauge_offset=HINT_ERROR * (2 * gauge - 1)),
        told_health=health + HINT_ERROR * (2 * told - 1),
        seed=jax.random.bits(noise),
    )


def typical_cases(cell: Cell, like: Case, soc: float, ambient: np.ndarray, health: np.ndarray) -> Case:
    """The rated cell with typical ageing, on sensors without fixed errors; repeated to `like`'s shape."""
    none, rated = np.zeros_like(like.soc), parameters(cell)
    ambient, health = (none + np.resize(each, len(none)).astype(none.dtype) for each in (ambient, health))
    return like._replace(
        values={path: none + np.asarray(rated[path], none.dtype) for path in like.values},
        ageing=on_host(jax.vmap(typical_ageing, (None, 0))(cell, health)),
        soc=none + soc,
        ambient=ambient,
        instruments=Instruments(none + 1, none, none, none, none, ambient, none),
        told_health=health,
    )
