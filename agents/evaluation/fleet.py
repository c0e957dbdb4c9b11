"""A fixed fleet of cells and requests that training never draws."""

import jax
import numpy as np

from spmet_agents.evaluation.cohort import Cohort
from spmet_jax.control.charger import Charger
from spmet_jax.control.scenario import Scenario, draw_hints, draw_scenario

SEED = 20_270_101  # training's keys are split off its seed several times over, so none meets these


class Fleet(Cohort):
    """A fixed cohort for evaluation.

    Each quantity is uniform over the task's range, in the charger's field if it has one.

    A smaller fleet is the start of a larger one.
    """

    def __init__(self, charger: Charger, size: int, seed: int = SEED, *, together: bool = False) -> None:
        cell_keys, sensor_keys = (
            jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed + stream), np.arange(size))
            for stream in (0, 1)
        )

        def draw(key: jax.Array) -> Scenario:
            each = draw_scenario(charger.cell, charger.task, key, field=charger.field)
            return each._replace(
                hints=draw_hints(charger, each, jax.random.fold_in(key, 2)) if charger.field else None
            )

        super().__init__(
            charger, jax.device_get(jax.jit(jax.vmap(draw))(cell_keys)), sensor_keys, together=together
        )
        self.health = np.asarray(self.scenarios.state.origin.capacity / charger.fresh_capacity)
