"""Trains the observer in rounds. Each adds new lessons, driven by the limit that it has learned so far."""

import collections
import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax

from spmet_agents.config import ObserverConfig
from spmet_agents.teaching.lessons import Lesson, lesson
from spmet_agents.teaching.observer_loss import SERIES, in_series, loss
from spmet_agents.teaching.pupils import Pupils, is_frail, raw_keys
from spmet_jax.control.learned.charger import LearnedCharger
from spmet_jax.control.learned.observer import Observer
from spmet_jax.control.learned.weights import Learned
from spmet_jax.control.scenario import Scenario
from spmet_jax.solver.background import in_background
from spmet_jax.solver.batch import batched

_KEPT_ROUNDS = 3
_STRETCH = 50  # gradient steps in one call
_AGAIN = 0.25  # of a round has the last one's hard cells
_RARE_WEIGHT = 0.3  # of those, and of frail ones
_HARD_BOOST = 20.0  # times as often as others, hard lessons are drawn


class _Course(NamedTuple):
    """What a round's lessons are made from."""

    cells: np.ndarray  # their keys
    pupils: Scenario
    keys: np.ndarray  # for the currents
    weights: np.ndarray


def matrix_optimiser(peak_rate: float, steps: int) -> Any:
    """Muon, at a rate that rises briefly and then falls to zero."""
    rate = optax.join_schedules(
        [optax.linear_schedule(0.0, peak_rate, steps // 50), optax.linear_schedule(peak_rate, 0.0, steps)],
        [steps // 50],
    )
    return optax.chain(optax.clip_by_global_norm(1.0), optax.contrib.muon(rate, weight_decay=0.01))


def _hardness(lessons: Lesson) -> np.ndarray:
    """The rare charges in which its limit was too high are the ones that it must learn from."""
    return np.clip(5 * np.asarray(lessons.excess, float), 0, 1.5)


class ObserverTraining:
    """Its programs are compiled once, for any number of seeds."""

    def __init__(self, charger: LearnedCharger, config: ObserverConfig, pupils: Pupils) -> None:
        def one_lesson(learned: Learned, pupil: Scenario, key: jax.Array) -> Lesson:
            return lesson(charger.with_weights(learned), pupil, jax.random.wrap_key_data(key))

        self._config, self._pupils = config, pupils
        self._optimiser = matrix_optimiser(config.learning_rate, config.rounds * config.updates)
        self._lessons: Any = batched(one_lesson, (None, 0, 0))
        self._descend = jax.jit(self._steps)

    def run(self, learned: Learned, key: jax.Array, progress: Callable[[float], None]) -> Learned:
        config, random = self._config, np.random.default_rng(np.asarray(jax.random.key_data(key)))
        state = jax.device_get((learned.observer, jax.jit(self._optimiser.init)(learned.observer)))
        replay: collections.deque[Lesson] = collections.deque(maxlen=_KEPT_ROUNDS)
        self._pupils.blank(1)  # or both threads would trace the draw
        with in_background(functools.partial(self._compile, learned, state)):
            course = self._course(jax.random.fold_in(key, 0), None)
        for done in range(1, config.rounds + 1):
            lessons = jax.device_get(self._lessons(learned, course.pupils, course.keys))
            replay.append(lessons._replace(weight=course.weights))
            chances = _hardness(lessons) + 1e-6
            again = random.choice(course.cells, int(_AGAIN * config.charges), p=chances / chances.sum())
            following = functools.partial(self._course, jax.random.fold_in(key, done), again)
            # The gradient steps keep only one core busy.
            with in_background(following if done < config.rounds else lambda: None) as (drawn,):
                state = self._study(
                    state, jax.tree.map(lambda *rounds: np.concatenate(rounds), *replay), random
                )
            course, learned = (
                cast(_Course, drawn.result()),
                learned._replace(observer=jax.device_get(state[0])),
            )
            progress(done / config.rounds)
        return learned

    def _course(self, key: jax.Array, again: np.ndarray | None) -> _Course:
        """It ends with the cells of `again`, in other conditions than before."""
        count = self._config.charges
        (cells, conditions, keys), weights = raw_keys(key, 3, count), np.ones(count, np.float32)
        cells[: in_series(count)] = np.repeat(cells[: in_series(count) : SERIES], SERIES, 0)
        if again is not None:
            cells[-len(again) :], weights[-len(again) :] = again, _RARE_WEIGHT
        weights[is_frail(cells)] = _RARE_WEIGHT
        return _Course(cells, self._pupils.for_lessons(cells, conditions), keys, weights)

    def _compile(self, learned: Learned, state: tuple[Observer, Any]) -> None:
        count = self._config.charges
        lessons = self._lessons.lower(learned, self._pupils.blank(count), np.zeros((count, 2), np.uint32))
        lessons.compile()
        shape = min(_STRETCH, self._config.updates), self._config.batch
        batches = jax.tree.map(lambda leaf: np.zeros(shape + leaf.shape[1:], leaf.dtype), lessons.out_info)
        self._descend.lower(state, batches, np.uint32(0)).compile()

    def _study(self, state: tuple[Observer, Any], lessons: Lesson, random: np.random.Generator) -> Any:
        config, boost = self._config, 1 + _HARD_BOOST * _hardness(lessons)
        stretch, together = min(_STRETCH, config.updates), in_series(config.batch)
        shape = (config.updates // stretch, stretch)
        # Series are drawn whole and evenly, and the rest of a batch by hardness.
        series = np.arange(len(boost)).reshape(-1, config.charges)[:, : in_series(config.charges)]
        even = random.choice(series.reshape(-1, SERIES), (*shape, together // SERIES)).reshape(*shape, -1)
        hard = random.choice(len(boost), (*shape, config.batch - together), p=boost / boost.sum())
        for rows in np.concatenate([even, hard], -1):
            batches = jax.tree.map(operator.itemgetter(rows), lessons)
            batches.weight[:, together:] /= boost[rows[:, together:]]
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
