"""The cells and conditions of lessons and trials. One program draws both, since it is slow to compile."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.control.learned.charger import LearnedCharger
from spmet_jax.control.scenario import Scenario, draw_scenario
from spmet_jax.solver.batch import batched

_BEYOND = 1.05  # times the task's fade, so that its oldest cells are not at the edge of what was learned
_FRAIL_ANODE = (0.7, 1.12)  # of the most that the task's cells lose of it


def is_frail(cell_keys: Any) -> Any:
    """A quarter of the lessons' cells have lost much anode. Such a cell plates first, and hardly shows it."""
    return cell_keys[..., 0] % 4 == 0


def raw_keys(key: jax.Array, *shape: int) -> np.ndarray:
    """As plain numbers, which can be copied from one cell to another."""
    return np.array(jax.random.key_data(jax.random.split(key, shape)))


class Pupils:
    """Draws them `size` at a time."""

    def __init__(self, charger: LearnedCharger, size: int) -> None:
        self._size, self._draw = size, batched(functools.partial(_draw, charger), (None, 0, 0))

    def for_lessons(self, cell_keys: np.ndarray, keys: np.ndarray) -> Scenario:
        """With more nearly new cells than the task has, and a few that start outside its range."""
        return jax.device_get(self._draw(np.True_, cell_keys, keys))

    def for_trials(self, key: jax.Array, count: int) -> Scenario:
        """Just as the task has them."""
        blocks = raw_keys(key, math.ceil(count / self._size), 2, self._size)
        drawn = [jax.device_get(self._draw(np.False_, *keys)) for keys in blocks]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *drawn)

    def blank(self, count: int) -> Scenario:
        """Zeros, on which other programs can be compiled while this one is."""
        shapes = self._draw.eval_shape(np.True_, *np.zeros((2, self._size, 2), np.uint32))  # type: ignore[attr-defined]
        return jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape[1:]), leaf.dtype), shapes)


def _draw(charger: LearnedCharger, is_lesson: jax.Array, cell_key: jax.Array, key: jax.Array) -> Scenario:
    anode = jnp.where(is_lesson & is_frail(cell_key), jnp.array(_FRAIL_ANODE), jnp.array([0.0, 1.0]))
    key, start_key = jax.random.split(jax.random.wrap_key_data(key))
    cell_key, health_key = jax.random.split(jax.random.wrap_key_data(cell_key))
    (start, fullness), (fade, newness) = (jax.random.uniform(each, (2,)) for each in (start_key, health_key))
    (worst, best), (lowest, highest) = charger.task.ranges.health, charger.task.ranges.start_soc
    fade = jnp.where(is_lesson, _BEYOND * jnp.where(newness < 0.2, fade**5, fade), fade)
    soc = lowest + (highest - lowest) * start
    soc = jnp.where(is_lesson & (fullness < 0.08), highest + (0.95 - highest) * start, soc)
    soc = jnp.where(is_lesson & (fullness > 0.94), lowest + 0.05 * (start - 0.5), soc)  # the steepest voltage
    health = best - (best - worst) * fade
    return draw_scenario(
        charger.cell, charger.task, key, health, charger.field, soc, cell_key, (anode[0], anode[1])
    )
