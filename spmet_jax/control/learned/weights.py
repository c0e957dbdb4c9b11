"""The arrays of a learned charger, and their names in a file."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.control.charger import ReadArray
from spmet_jax.control.learned.observer import BINS, Observer
from spmet_jax.control.learned.timer import Timer


class Learned(NamedTuple):
    """All that a learned charger has from the simulator."""

    observer: Observer
    timer: Timer
    caution: jax.Array  # the doubts by which the limit lies below the observer's median
    most_surprise: jax.Array  # beyond which readings are unfamiliar
    pace: jax.Array  # typical hours for each unit of SOC, as coefficients for `expected_time`
    fresh_capacity: jax.Array  # C

    @staticmethod
    def new(key: jax.Array, edges: jax.Array, fresh_capacity: jax.Array) -> "Learned":
        one, keys = jnp.ones((), float), jax.random.split(key)
        return Learned(
            Observer.new(keys[0], edges),
            Timer.new(keys[1]),
            one,
            1e6 * one,
            jnp.zeros(7),
            one * fresh_capacity,
        )

    @staticmethod
    def read(array: ReadArray) -> "Learned":
        shapes = jax.eval_shape(lambda: Learned.new(jax.random.key(0), jnp.zeros(BINS + 1), jnp.ones(())))
        return jax.tree.map_with_path(lambda path, leaf: array(_name(path), leaf.shape), shapes)

    def by_name(self) -> dict[str, jax.Array]:
        return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(self)}


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")
