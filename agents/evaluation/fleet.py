"""A fixed fleet of cells and requests that training never draws."""

import functools

import jax
import numpy as np

from spmet_agents.evaluation.cohort import Cohort
from spmet_jax.control.charger import Charger
from spmet_jax.control.scenario import draw_scenario

SEED = 20_270_101  # training's keys are split off its seed several times over, so none meets these


class Fleet(Cohort):
    """Each quantity is uniform over the task's range. A smaller fleet is the start of a larger one."""

    def __init__(self, charger: Charger, size: int, seed: int = SEED, *, together: bool = False) -> None:
        cell_keys, sensor_keys = (
            jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed + stream), np.arange(size))
            for stream in (0, 1)
        )
        draw = jax.jit(jax.vmap(functools.partial(draw_scenario, charger.cell, charger.task)))
        super().__init__(charger, jax.device_get(draw(cell_keys)), sensor_keys, together=together)
        self.health = np.asarray(self.scenarios.state.origin.capacity / charger.fresh_capacity)
