"""How wrong the observer is on a batch of lessons."""

import jax
import jax.numpy as jnp
import numpy as np

from spmet_agents.teaching.lessons import Lesson
from spmet_jax.control.estimate import Gaussian
from spmet_jax.control.learned.observer import MEMORY, SPREAD, USUAL_HEALTH, Belief, Observer, hint
from spmet_jax.control.scenario import HINT_DEVIATION

# The weights of the terms.
_SOC, _UNKNOWNS, _TAIL, _VOLTAGE, _STRANGER = 5.0, 0.2, 2.5, 0.3, 20.0
_PLAINLY = 0.1  # of health, by which a stranger is to lie outside the usual, and any other cell inside
_NEW = 10.0  # times as much again that too low a limit costs on a new cell
_TOO_HIGH = 150.0  # times what it costs that the limit is as much too low
_GROSS = 50.0  # on top of that, for the square of the excess: a small one enters the margin, a large plates


def newness(health: jax.Array) -> jax.Array:
    """How new a cell is, from 1 to 0.

    Caution ages a new cell, whose SEI depends on the timing. On an old one it only costs time.
    """
    return jnp.exp(jnp.minimum(health - 1, 0.0) / 0.015)


def beliefs(observer: Observer, lessons: Lesson, hints: jax.Array) -> tuple[Belief, jax.Array, jax.Array]:
    """The observer's belief at every update, with time on the first axis; and its `Observer.surprise`."""
    inputs, start = lessons.inputs.swapaxes(0, 1), jnp.zeros((len(hints), MEMORY))
    known = jax.lax.scan(lambda memory, row: observer.remember(memory, row), start, inputs)[1]
    told = jnp.broadcast_to(hints, (len(inputs), *hints.shape))
    return observer.believe(known, lessons.charge.T, told), *observer.surprise(
        known[:-1, :, -MEMORY:], inputs[1:]
    )


def draw_hints(truth: jax.Array, key: jax.Array) -> jax.Array:
    """Draw hints: none, a health alone, or an earlier estimate of all the unknowns.

    A few are of another cell.
    """
    keys = jax.random.split(key)
    (kind, wrong, sureness), noise = (
        jax.random.uniform(keys[0], (3, len(truth), 1)),
        jax.random.normal(keys[1], (2, *truth.shape)),
    )
    of_estimate = 0.08 * jnp.array(SPREAD) * 7**sureness * 1.5 ** jnp.tanh(noise[1])
    deviation = jnp.where(
        kind < 0.5, 0.0, jnp.where(kind < 0.6, HINT_DEVIATION * np.eye(len(SPREAD))[0], of_estimate)
    )
    mean = jnp.where(wrong < 0.02, jnp.roll(truth, 1, 0), truth) + deviation * noise[0]
    return hint(Gaussian(mean, deviation[..., None] ** 2 * jnp.eye(truth.shape[-1])))


def loss(observer: Observer, lessons: Lesson, key: jax.Array) -> jax.Array:
    is_own = lessons.size == 1
    hints = is_own[:, None] * draw_hints(lessons.unknowns, key)
    belief, surprise, log_error = beliefs(observer, lessons, hints)
    soc, valid = lessons.soc.T, lessons.valid.T & is_own

    def unlikeliness(error: jax.Array, deviation: jax.Array) -> jax.Array:
        """A negative log-likelihood.

        It is Gaussian near the mean and exponential far from it, so that no outlier decides a step.
        """
        return 4 * jnp.sqrt(1 + (error / deviation) ** 2 / 4) + jnp.log(deviation)

    of_soc = unlikeliness(belief.soc - soc, belief.soc_std) * jnp.where((soc > 0.45) & (soc < 0.97), 1.0, 0.3)
    of_unknowns = unlikeliness(belief.unknowns - lessons.unknowns, belief.unknowns_std).sum(-1)

    error = belief.log_limit - lessons.log_limit.T
    of_median = jnp.sqrt(1 + (3 * error / jax.lax.stop_gradient(belief.doubt + 0.05)) ** 2)
    past = jnp.maximum(error - belief.doubt, 0.0)
    timidity = (belief.doubt - error) * (1 + _NEW * newness(lessons.unknowns[:, 0]))
    of_tail = timidity + _TOO_HIGH * (past + _GROSS * jnp.minimum(past, 0.5) * past)
    # Only the tail is meant to lean towards the charges that are drawn more often than they occur.
    usual = lessons.weight * (_SOC * of_soc + _UNKNOWNS * of_unknowns + of_median)
    total = jnp.sum(valid * (usual + _TAIL * of_tail)) + _VOLTAGE * jnp.sum(
        valid[1:] * (surprise + log_error)
    )
    # A small cell reads much like a worn one, so the foreseen voltage alone does not give it away.
    above, below = belief.unknowns[..., 0] - USUAL_HEALTH[0], USUAL_HEALTH[1] - belief.unknowns[..., 0]
    wrong = jnp.where(is_own, -jnp.minimum(above, below), jnp.where(lessons.size < 1, above, below))
    of_size = jnp.sum(lessons.valid.T * jnp.maximum(wrong + _PLAINLY, 0.0))
    return (total + _STRANGER * of_size) / valid.size
