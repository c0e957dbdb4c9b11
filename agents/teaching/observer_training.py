"""Trains the observer in rounds. Each adds new lessons, driven by the limit that it has learned so far."""

import collections
import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from spmet_agents.config import ObserverConfig
from spmet_agents.teaching.lessons import Lesson, draw_pupil, lesson
from spmet_agents.teaching.observer_loss import loss
from spmet_jax.control.learned.charger import LearnedCharger
from spmet_jax.control.learned.observer import Observer
from spmet_jax.control.learned.weights import Learned
from spmet_jax.solver.batch import batched

_KEPT_ROUNDS = 5
_STRETCH = 50  # gradient steps in one call
_AGAIN, _AGAIN_WEIGHT = 0.25, 0.3  # the share of a round that has the last one's hard cells, and its weight
_HARD_BOOST = 10.0  # times as often as others, hard lessons are drawn


def matrix_optimiser(peak_rate: float, steps: int) -> Any:
    """Muon, at a rate that rises briefly and then falls to zero."""
    rate = optax.join_schedules(
        [optax.linear_schedule(0.0, peak_rate, steps // 50), optax.linear_schedule(peak_rate, 0.0, steps)],
        [steps // 50],
    )
    return optax.chain(optax.clip_by_global_norm(1.0), optax.contrib.muon(rate, weight_decay=0.01))


def _hardness(lessons: Lesson) -> np.ndarray:
    """How hard each lesson is.

    The rare charges in which the observer's limit was too high are the ones that it must learn from.
    """
    return np.clip(5 * np.asarray(lessons.excess, float), 0, 1.5)


class ObserverTraining:
    """Trains the observer. Its programs are compiled once, for any number of seeds."""

    def __init__(self, charger: LearnedCharger, config: ObserverConfig) -> None:
        self._config = config
        self._optimiser = matrix_optimiser(config.learning_rate, config.rounds * config.updates)
        self._draw = batched(functools.partial(draw_pupil, charger))
        self._lessons = batched(
            lambda learned, pupil, key: lesson(charger.with_weights(learned), pupil, key), (None, 0, 0)
        )
        self._descend = jax.jit(self._steps)

    def run(self, learned: Learned, key: jax.Array, progress: Callable[[float], None]) -> Learned:
        config, random = self._config, np.random.default_rng(np.asarray(jax.random.key_data(key)))
        state = learned.observer, self._optimiser.init(learned.observer)
        replay: collections.deque[Lesson] = collections.deque(maxlen=_KEPT_ROUNDS)
        cells = np.zeros((0, 2), np.uint32)
        for done in range(config.rounds):
            keys = np.array(
                jax.random.key_data(jax.random.split(jax.random.fold_in(key, done), (3, config.charges)))
            )
            weights, again = np.ones(config.charges, np.float32), int(_AGAIN * config.charges)
            if replay:  # the cells that it got most wrong come again, in other conditions
                chances = _hardness(replay[-1]) + 1e-6
                keys[0, :again] = random.choice(cells, again, p=chances / chances.sum())
                weights[:again] = _AGAIN_WEIGHT
            cells = keys[0]
            replay.append(
                self.lessons(learned, jax.random.wrap_key_data(jnp.asarray(keys)))._replace(weight=weights)
            )
            state = self._study(state, jax.tree.map(lambda *rounds: np.concatenate(rounds), *replay), random)
            learned = learned._replace(observer=jax.device_get(state[0]))
            progress((done + 1) / config.rounds)
        return learned

    def lessons(self, learned: Learned, keys: jax.Array) -> Lesson:
        """Simulate new lessons. `keys` has three rows: for the cells, their conditions, and the currents."""
        return jax.device_get(self._lessons(jax.device_get(learned), self._draw(keys[0], keys[1]), keys[2]))

    def _study(self, state: tuple[Observer, Any], lessons: Lesson, random: np.random.Generator) -> Any:
        config, boost = self._config, 1 + _HARD_BOOST * _hardness(lessons)
        lessons, stretch = (
            lessons._replace(weight=np.float32(lessons.weight / boost)),
            min(_STRETCH, config.updates),
        )
        shape = (config.updates // stretch, stretch, config.batch)
        for rows in random.choice(len(boost), shape, p=boost / boost.sum()):
            batches = jax.tree.map(operator.itemgetter(rows), lessons)
            state, mean = self._descend(state, batches, random.integers(2**32, dtype=np.uint32))
            if not np.isfinite(mean):
                raise FloatingPointError("the observer's loss")
        return state

    def _steps(self, state: tuple[Observer, Any], batches: Lesson, seed: jax.Array) -> tuple[Any, jax.Array]:
        def step(state: tuple[Observer, Any], row: tuple[Lesson, jax.Array]) -> tuple[Any, jax.Array]:
            value, gradient = jax.value_and_grad(loss)(state[0], *row)
            changes, optimiser = self._optimiser.update(gradient, state[1], state[0])
            return (optax.apply_updates(state[0], changes), optimiser), value

        keys = jax.random.split(jax.random.key(seed), len(batches.soc))
        state, values = jax.lax.scan(step, state, (batches, keys))
        return state, jnp.mean(values)
