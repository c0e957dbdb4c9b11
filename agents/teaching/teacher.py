"""All that a learned charger learns before its actor: the observer, then its margin, then the timer."""

import dataclasses
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from spmet_agents.config import ObserverConfig
from spmet_agents.teaching.observer_training import ObserverTraining
from spmet_agents.teaching.timer_training import fit_pace, timings, train_timer
from spmet_agents.teaching.trials import Trial, trial
from spmet_jax.control.field import Field
from spmet_jax.control.learned.calibration import Calibration, upper_bound
from spmet_jax.control.learned.charger import LearnedCharger
from spmet_jax.control.learned.observer import BINS
from spmet_jax.control.learned.weights import Learned
from spmet_jax.control.scenario import draw_scenario
from spmet_jax.control.task import Task
from spmet_jax.errors import ModelWarning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.reading import observe
from spmet_jax.solver.batch import batched

_LEAST_CAUTION, _MOST_CAUTION = 1.1, 3.0
_SMALL_STEP, _LARGE_STEP = 0.1, 0.25  # in caution: if limits broke too often, and if a cell nearly plated
_KEPT_MARGIN, _CLOSE_CALLS = 0.25, 1e-4  # of the plating margin, and the share of trials that may keep less
_REMEDY = "Raise observer.rounds, or narrow the task's ranges."
_SURPRISE_ROOM = 1.05  # times the greatest surprise of all but one trial in a thousand
_OBSERVER_SHARE = 0.85  # of the time


def untaught(cell: Cell, task: Task, field: Field) -> LearnedCharger:
    """A charger of the right shape, with random weights."""
    cell = task.applied_to(cell)
    socs = np.linspace(0.0, 1.0, 201)

    def rested(soc: jax.Array) -> tuple[Scalar, Scalar]:
        state = equilibrium(cell, soc=soc)
        return observe(cell, state).voltage, state.origin.capacity

    voltages, capacities = jax.device_get(jax.jit(jax.vmap(rested))(socs))
    edges = _voltage_bins(
        np.maximum.accumulate(voltages), socs, cell.limits.min_voltage, cell.limits.max_voltage
    )
    return LearnedCharger.build(
        cell, task, field, jax.device_put(_new_weights(jax.random.key(0), edges, capacities[0]))
    )


class Teacher:
    """Teaches a learned charger. Its programs are compiled once, for any number of seeds."""

    def __init__(self, charger: LearnedCharger, config: ObserverConfig) -> None:
        def draw(key: jax.Array) -> object:
            return draw_scenario(charger.cell, charger.task, key, field=charger.field)

        self._charger, self._config = charger, config
        self._observer = ObserverTraining(charger, config)
        self._draw = batched(draw)
        self._try = batched(lambda learned, *rest: trial(charger.with_weights(learned), *rest), (None, 0, 0))

    def teach(
        self, seed: int, progress: Callable[[float], None], start: Learned | None = None
    ) -> LearnedCharger:
        """Train and calibrate a charger, from new weights or from those of `start`."""
        keys, blank = jax.random.split(jax.random.fold_in(jax.random.key(seed), 1), 4), self._charger.learned
        learned = _new_weights(keys[0], blank.observer.edges, blank.fresh_capacity)
        # An observer of another chemistry has its voltage bins in the wrong places.
        if start is not None and np.allclose(start.observer.edges, blank.observer.edges, atol=0.15):
            learned = learned._replace(observer=start.observer, timer=start.timer)
        learned = self._observer.run(learned, keys[1], lambda share: progress(_OBSERVER_SHARE * share))
        config, trials_key, timer_key = self._config, keys[2], keys[3]
        learned, trials = self._with_margin(learned, trials_key, progress)
        most = _SURPRISE_ROOM * np.quantile(trials.most_surprise, 0.999)
        learned = learned._replace(most_surprise=jnp.float32(most))
        # The margin was chosen for its luck on those trials, so its record comes from new ones.
        proof = self.trials(learned, jax.random.fold_in(trials_key, 0))
        if (record := _record(proof)).plated:
            warnings.warn(f"This charger can plate a cell. {record} {_REMEDY}", ModelWarning, stacklevel=2)
        both = jax.tree.map(lambda *parts: np.concatenate(parts), trials, proof)
        random = np.random.default_rng(np.asarray(jax.random.key_data(timer_key)))
        data = timings(both, self._charger.task.ranges.target_soc, random)
        learned = learned._replace(
            timer=train_timer(learned.timer, data, config, timer_key), pace=fit_pace(data)
        )
        progress(1.0)
        return dataclasses.replace(self._charger, learned=jax.device_put(learned), calibration=record)

    def trials(self, learned: Learned, key: jax.Array) -> Trial:
        return jax.device_get(self._try(*self._arguments(learned, key)))

    def compile_trials(self) -> None:
        self._try.lower(*self._arguments(self._charger.learned, jax.random.key(0))).compile()  # type: ignore[attr-defined]

    def _arguments(self, learned: Learned, key: jax.Array) -> tuple[Learned, object, jax.Array]:
        keys = jax.random.split(key, (2, self._config.calibration_charges))
        return jax.device_get(learned), jax.device_get(self._draw(keys[0])), keys[1]

    def _with_margin(
        self, learned: Learned, key: jax.Array, progress: Callable[[float], None]
    ) -> tuple[Learned, Trial]:
        """The least caution under which violations are rare enough and close calls far rarer."""
        caution, number = _LEAST_CAUTION, 0
        while True:
            progress(_OBSERVER_SHARE + (1 - _OBSERVER_SHARE) * number / (number + 2))
            learned, number = learned._replace(caution=jnp.float32(caution)), number + 1
            trials = self.trials(learned, jax.random.fold_in(key, number))
            record = _record(trials)
            kept = _KEPT_MARGIN * self._charger.cell.limits.plating_margin
            is_clear = np.mean(~(trials.least_anode_potential > kept)) <= _CLOSE_CALLS
            if is_clear and record.violation_bound <= self._config.violation_rate:
                return learned, trials
            if caution >= _MOST_CAUTION:
                break
            caution = min(caution + (_SMALL_STEP if is_clear and number < 4 else _LARGE_STEP), _MOST_CAUTION)
        message = f"No margin made the charger safe. {record} Do not charge with it. {_REMEDY}"
        warnings.warn(message, ModelWarning, stacklevel=2)
        return learned, trials


def _record(trials: Trial) -> Calibration:
    charges, violations = len(trials.broke_a_limit), int(trials.broke_a_limit.sum())
    return Calibration(
        charges=charges,
        violations=violations,
        violation_bound=upper_bound(violations, charges),
        plated=int(np.sum(~(trials.least_anode_potential >= 0))),
        least_anode_potential=float(np.nan_to_num(trials.least_anode_potential, nan=-1.0).min()),
    )


def _new_weights(key: jax.Array, edges: ArrayLike, fresh_capacity: ArrayLike) -> Learned:
    return jax.device_get(jax.jit(Learned.new)(key, edges, fresh_capacity))


def _voltage_bins(rested: np.ndarray, socs: np.ndarray, lowest: Scalar, highest: Scalar) -> np.ndarray:
    """Edges that lie close where the open-circuit voltage is flat, and cover all that a charge can read."""
    grid = np.linspace(float(lowest), float(highest), 1001)
    charging = np.interp(grid, [np.interp(0.05, socs, rested), grid[-1]], [0.0, 1.0])
    below = 0.5 * np.interp(grid, rested, socs) + 0.35 * charging + 0.15 * np.linspace(0.0, 1.0, len(grid))
    return np.interp(np.linspace(below[0], below[-1], BINS + 1), below, grid).astype(np.float32)
