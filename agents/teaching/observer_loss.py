"""How wrong the observer is on a batch of lessons."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from spmet_agents.teaching.lessons import Lesson
from spmet_jax.control.learned.belief import HEALTH, Belief, Hint
from spmet_jax.control.learned.observer import MEMORY, Observer
from spmet_jax.control.scenario import HINT_DEVIATION

SERIES = 4
"""The lessons of one cell. Each in turn is told what the others found."""

_SOC, _HEALTH, _TAIL, _VOLTAGE = 3.0, 0.4, 2.5, 0.2  # the weights of the terms
_NEW = 10.0  # times as much again that too low a limit costs on a new cell
_TOO_HIGH = 150.0  # times what it costs that the limit is as much too low
_GROSS = 20.0  # on top of that, for the excess squared: a small one enters the margin, a large one plates
_SAMPLED = 12  # updates of a lesson at which the SOC is scored; neighbours say much the same
_USUAL_END = (0.5, 0.95)  # the SOCs between which an earlier charge has stopped


def newness(health: jax.Array) -> jax.Array:
    """From 1 to 0. Caution ages a new cell, whose SEI depends on the timing. On an old one it only costs
    time.
    """
    return jnp.exp(jnp.minimum(health - 1, 0.0) / 0.015)


def in_series(count: int) -> int:
    """How many of so many lessons, from the first on, are series. The others each have their own cell."""
    return SERIES * (count // 2 // SERIES)


def loss(observer: Observer, lessons: Lesson, key: jax.Array) -> jax.Array:
    """Arrays here have the updates on their first axis, and the lessons on their second."""
    inputs, valid = lessons.inputs.swapaxes(0, 1), lessons.valid.T
    start, (hints_key, updates_key) = jnp.zeros((len(lessons.health), MEMORY)), jax.random.split(key)

    # Working the activations out again is faster than storing them.
    @functools.partial(jax.checkpoint, prevent_cse=False, policy=jax.checkpoint_policies.dots_saveable)
    def remember(memory: jax.Array, row: jax.Array) -> tuple[jax.Array, jax.Array]:
        return observer.remember(memory, row)

    known = jax.lax.scan(remember, start, inputs)[1]
    stride, spare = divmod(len(known), _SAMPLED)
    some = stride * np.arange(_SAMPLED) + jax.random.randint(updates_key, (), 0, stride + spare)

    belief, soc = observer.believe(known[some], lessons.charge.T[some]), lessons.soc.T[some]
    told = belief.told(_draw_hints(observer, known, lessons, hints_key))
    of_state = 0.6 * _of_state(belief, soc, lessons.health) + 0.4 * _of_state(told, soc, lessons.health)
    later = jnp.maximum(some, 1)
    surprise, log_error = observer.surprise(known[later - 1, :, -MEMORY:], inputs[later])
    sampled = lessons.weight * of_state * valid[some] + _VOLTAGE * (surprise + log_error) * valid[later]
    return jnp.mean(sampled) + jnp.mean(valid * _of_limit(*observer.limit(known), lessons))


def _of_state(belief: Belief, soc: jax.Array, health: jax.Array) -> jax.Array:
    matters = jnp.where((soc > 0.45) & (soc < 0.97), 1.0, 0.3)
    of_health = _unlikeliness(belief.unknowns[..., 0] - health, belief.health_std)
    return _SOC * matters * _unlikeliness(belief.soc - soc, belief.soc_std) + _HEALTH * of_health


def _of_limit(median: jax.Array, doubt: jax.Array, lessons: Lesson) -> jax.Array:
    error = median - lessons.log_limit.T
    of_median = jnp.sqrt(1 + (3 * error / jax.lax.stop_gradient(doubt + 0.05)) ** 2)
    past = jnp.maximum(error - doubt, 0.0)
    timidity = (doubt - error) * (1 + _NEW * newness(lessons.health))
    of_tail = timidity + _TOO_HIGH * (past + _GROSS * jnp.minimum(past, 0.5) * past)
    # Only the tail is meant to lean towards the charges that are drawn more often than they occur.
    return lessons.weight * of_median + _TAIL * of_tail


def _unlikeliness(error: jax.Array, deviation: jax.Array) -> jax.Array:
    """Gaussian near the mean and exponential far from it, so that no outlier decides a step."""
    return 4 * jnp.sqrt(1 + (error / deviation) ** 2 / 4) + jnp.log(deviation)


def _draw_hints(observer: Observer, known: jax.Array, lessons: Lesson, key: jax.Array) -> Hint:
    """In a series, what the other charges leave, one handing on to the next. Otherwise, a rough health."""
    count, (end_key, health_key) = in_series(len(lessons.health)), jax.random.split(key)
    ends = jax.random.uniform(end_key, (count, 1), minval=_USUAL_END[0], maxval=_USUAL_END[1])
    last = jnp.argmin(jnp.where(lessons.valid[:count], jnp.abs(lessons.soc[:count] - ends), jnp.inf), 1)
    final = observer.believe(known[last, np.arange(count)], lessons.charge[np.arange(count), last])

    previous = np.roll(np.arange(count).reshape(-1, SERIES), 1, 1).ravel()
    earlier = Hint(final.unknowns, jnp.zeros_like(final.unknowns))
    for _ in range(SERIES - 1):
        left = final.told(earlier)
        earlier = Hint.of(left.unknowns[previous], left.variances[previous])

    health = lessons.health[count:, None]
    health += HINT_DEVIATION * jax.random.normal(health_key, health.shape)
    given = Hint.of(health * HEALTH, jnp.full_like(health, HINT_DEVIATION**2) * HEALTH)
    return jax.tree.map(lambda *both: jnp.concatenate(both), earlier, given)
