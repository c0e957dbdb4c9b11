"""Trains the timer on how long the trials took, and fits the rough pace by which deadlines are drawn."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from spmet_agents.config import ObserverConfig
from spmet_agents.teaching.observer_loss import newness
from spmet_agents.teaching.observer_training import matrix_optimiser
from spmet_agents.teaching.trials import SNAPSHOTS, Trial
from spmet_jax.control.learned.decisions import pace_terms
from spmet_jax.control.learned.timer import Situation, Timer
from spmet_jax.errors import InputError
from spmet_jax.units import AMP_HOUR

_TARGETS = 12  # for each snapshot
_FIRST = 3
_NEW = 30.0  # times as much again that it costs to start early on a new cell
_BATCH = 256
_LEARNING_RATE = 5e-3
_NEAREST = 0.004  # of SOC, from a snapshot to its targets
_UNFINISHED = 1.5  # times the length of a trial, which is counted for a target that it did not reach
_NEGLIGIBLE = 120.0  # s; errors are relative to a time plus this


class Timings(NamedTuple):
    """From each situation, the seconds that the charger took to each of several targets."""

    situation: Situation
    target_soc: np.ndarray
    seconds: np.ndarray
    health: np.ndarray  # the true one


def timings(trials: Trial, targets: tuple[float, float], random: np.random.Generator) -> Timings:
    """The `Timings` of the trials.

    Those that the cold or a fault held up are left out: no forecast could allow for them.
    """
    trials_time, trials_soc = np.asarray(trials.time), np.asarray(trials.soc)
    charge, number = np.nonzero(
        ~trials.is_held.any(1)[:, None] & (trials.snapshots.soc < targets[1] - _NEAREST)
    )
    if not len(charge):
        raise InputError(
            "No charge got under way. Check that the task's ambient range lies within the cell's limits."
        )
    # The first snapshot counts thrice: when to stop waiting is the timer's main question.
    charge, number = (np.repeat(each, np.where(number == 0, _FIRST, 1)) for each in (charge, number))
    now = jax.tree.map(lambda leaf: leaf[charge, number], trials.snapshots)
    lowest = np.maximum(now.soc + _NEAREST, targets[0] - 0.2)[:, None]  # hindsight's goals are lower
    wanted = lowest + (targets[1] - lowest) * random.random((len(charge), _TARGETS)) ** 0.8
    seconds = np.empty_like(wanted)
    for row, (each, period) in enumerate(zip(charge, trials.marks[charge, number], strict=True)):
        time = trials_time[each, period:] - trials_time[each, period]
        # An estimate can fall again, and the charge is over only once it no longer does.
        soc = np.minimum.accumulate(trials_soc[each, period:][::-1])[::-1]
        seconds[row] = np.interp(wanted[row], soc, time, right=_UNFINISHED * time[-1])
    return Timings(
        now, wanted.astype(np.float32), seconds.astype(np.float32), np.asarray(trials.health)[charge]
    )


def train_timer(timer: Timer, data: Timings, config: ObserverConfig, key: jax.Array) -> Timer:
    """Train the timer by the pinball loss.

    That is least at the quantile `punctuality`, or lower if the cell may be new.
    """
    # Of a fixed size, so that every seed shares one program.
    rows = np.resize(np.arange(len(data.seconds)), 2 * (SNAPSHOTS + _FIRST - 1) * config.calibration_charges)
    padded = jax.tree.map(lambda leaf: leaf[rows], data)
    return jax.device_get(
        _fit(timer, padded, len(data.seconds), key, config.timer_updates, config.punctuality)
    )


def fit_pace(data: Timings) -> jax.Array:
    """The coefficients of `pace_terms`, by least squares."""
    now = jax.tree.map(lambda leaf: leaf[:, None], data.situation)
    to_go = data.target_soc - now.soc
    terms = np.asarray(jax.jit(pace_terms)(now.health, now.temperature, now.soc, data.target_soc))
    usable = (to_go > 0.05) & (data.seconds > 0) & (now.max_current == now.max_current.max())
    pace = np.log(data.seconds[usable] / AMP_HOUR / to_go[usable])
    return jnp.asarray(np.linalg.lstsq(terms[usable], pace, rcond=1e-3)[0], float)


@jax.jit(static_argnames="updates")
def _fit(timer: Timer, data: Timings, count: int, key: jax.Array, updates: int, punctuality: float) -> Timer:
    optimiser = matrix_optimiser(_LEARNING_RATE, updates)

    def loss(timer: Timer, rows: jax.Array, columns: jax.Array) -> jax.Array:
        said = timer(jax.tree.map(lambda leaf: leaf[rows], data.situation), data.target_soc[rows, columns])
        late = jnp.log((data.seconds[rows, columns] + _NEGLIGIBLE) / (said + _NEGLIGIBLE))
        early = (1 - punctuality) * (1 + _NEW * newness(data.health[rows]))
        return jnp.maximum(punctuality * late, -early * late).mean()

    def step(state: tuple[Timer, Any], key: jax.Array) -> tuple[tuple[Timer, Any], None]:
        picks = jax.random.randint(key, (2, _BATCH), 0, jnp.array([[count], [_TARGETS]]))
        changes, moments = optimiser.update(jax.grad(loss)(state[0], *picks), state[1], state[0])
        return (optax.apply_updates(state[0], changes), moments), None

    return jax.lax.scan(step, (timer, optimiser.init(timer)), jax.random.split(key, updates))[0][0]
