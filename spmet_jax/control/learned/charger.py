"""The parts of the learned charger, joined up. Replace one with `dataclasses.replace`."""

import dataclasses
import functools
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.control.charger import Charger, Goal, ReadArray
from spmet_jax.control.estimate import Gaussian, StateEstimate
from spmet_jax.control.field import Field
from spmet_jax.control.learned import decisions
from spmet_jax.control.learned.calibration import Calibration
from spmet_jax.control.learned.checks import NO_CURRENT, Frost, Headroom, SensorChecks, Supply, Vigil
from spmet_jax.control.learned.counter import Counter
from spmet_jax.control.learned.observer import (
    MEMORY,
    SPREAD,
    UNKNOWNS,
    USUAL_HEALTH,
    Belief,
    hint,
    is_update_due,
)
from spmet_jax.control.learned.timer import Situation
from spmet_jax.control.learned.weights import Learned
from spmet_jax.control.safety_filter import SafetyFilter
from spmet_jax.control.sensors import Measurement
from spmet_jax.control.status import Notice, SensorFault
from spmet_jax.control.task import Task
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.solver.arrays import select
from spmet_jax.units import AMP_HOUR

PROBE_TIME = 30.0
"""Seconds at the limit with which a charge begins, to show the cell's resistance and the supply's cap."""

GENTLE_C_RATE = 0.2
"""The most that unfamiliar readings get."""

_KEPT_CHARGE = 0.003  # of the capacity; a load may not drain the cell below this much more than it came with
_HIGH_SOC, _RECOVERY, _RESTART = 0.75, 1.2, 0.008
_SURPRISE_WEIGHT, _MOST_SURPRISE = 0.15, 7.0
_FORGOTTEN = 0.3  # of each unknown's spread over all cells


class Recollection(NamedTuple):
    """What the observer has made of the readings."""

    updated: Counter  # at its last update
    memory: jax.Array  # since then
    surprise: jax.Array  # averaged over its last updates
    limit: jax.Array  # C-rate, at its last update
    latest: jax.Array  # its memory, had it run on the last update
    belief: Belief  # on the last update
    believed_at: jax.Array  # the charge counted by then


class LearnedMemory(NamedTuple):
    counter: Counter
    recollection: Recollection
    hint: jax.Array
    supply: Supply
    vigil: Vigil | None
    gauge: jax.Array  # its last reading, or NaN
    command: jax.Array  # A, the last
    limit: jax.Array  # C-rate, the observer's less its margin
    decided_limit: jax.Array  # A, the limit at the last decision
    frost: Frost
    unfamiliar: jax.Array


class LearnedCharger(Charger):
    """The `charger` of a `Policy`: networks, a count of charge and plain checks. No cell model runs in it.

    Replace a part with `dataclasses.replace`, by an object with the same methods. A policy file holds no
    code, so it cannot keep such a part.

    Attributes:
        cell: The `Cell` as rated. The charger reads only its limits.
        task: The `task` of the `Config` that it was trained under.
        field: The `field` of that `Config`.
        learned: The `observer`, the `timer` and the calibrated `caution`.
        filter: The `SafetyFilter`, or None.
        watchdog: The `SensorChecks`, or None.
        calibration: The `Calibration`: what its margin was measured to keep.
        cuts_back: False lets the filter only watch, to show its worth.

    Example:
        >>> from dataclasses import replace
        >>> from spmet_agents import load_policy
        >>> from spmet_jax.control.safety_filter import SafetyFilter
        >>> class Gentler(SafetyFilter):
        ...     def allowance(self, forecast, last, dt):
        ...         return 0.8 * super().allowance(forecast, last / 0.8, dt)
        >>> policy = load_policy()
        >>> charger = replace(policy.charger, filter=Gentler(policy.charger.filter.tuning))
        >>> gentler = replace(policy, charger=charger)
    """

    learned: Learned
    filter: SafetyFilter | None
    watchdog: SensorChecks | None
    calibration: Calibration | None = eqx.field(static=True, default=None)
    cuts_back: bool | jax.Array = True

    kind: ClassVar[str] = "learned"
    unknowns: ClassVar[tuple[str, ...]] = UNKNOWNS

    @staticmethod
    def build(cell: Cell, task: Task, field: Field, learned: Learned) -> "LearnedCharger":
        tuning = task.charger
        safety = SafetyFilter(tuning.filter) if task.safety_filter else None
        return LearnedCharger(cell, task, learned, safety, SensorChecks(tuning.watchdog), field=field)

    @classmethod
    def restored(cls, cell: Cell, task: Task, about: dict[str, Any], array: ReadArray) -> "LearnedCharger":
        charger = cls.build(cell, task, Field.model_validate(about["field"]), Learned.read(array))
        return dataclasses.replace(charger, calibration=Calibration.model_validate(about["calibration"]))

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        assert self.field is not None
        assert self.calibration is not None
        about = {"field": self.field.model_dump(), "calibration": self.calibration.model_dump()}
        return about, self.learned.by_name()

    @property
    def fresh_capacity(self) -> jax.Array:
        return self.learned.fresh_capacity

    @property
    def weights(self) -> Learned:
        return self.learned

    def with_weights(self, weights: Learned) -> Self:
        return dataclasses.replace(self, learned=weights)

    def without_record(self) -> Self:
        return dataclasses.replace(self, calibration=None)

    @property
    def one_c(self) -> jax.Array:
        """The 1C current of the fresh cell, in A."""
        return self.fresh_capacity / AMP_HOUR

    def start(self, first: Measurement, earlier: Gaussian | None = None) -> LearnedMemory:
        counter, told = Counter.start(first.voltage, first.temperature), hint(earlier)
        observer, zero, no = self.learned.observer, counter.charge, jnp.asarray(False)
        state, known = observer.remember(jnp.zeros(MEMORY), observer.inputs(counter, counter))
        belief = observer.believe(known, zero, told)
        return LearnedMemory(
            counter,
            Recollection(counter, state, zero + 1, belief.limit(1.0), state, belief, zero),
            told,
            Supply.start(),
            None if self.watchdog is None else self.watchdog.start(),
            gauge=jnp.asarray(first.soc, float),
            command=zero,
            limit=belief.limit(self.learned.caution),
            decided_limit=zero,
            frost=Frost.start(counter.temperature - self.cell.limits.min_temperature),
            unfamiliar=no,
        )

    def update(self, memory: LearnedMemory, now: Measurement, dt: Scalar) -> LearnedMemory:
        current, command = now.current / self.one_c, memory.command / self.one_c
        # With the current switched off, a small reading is the sensor's own offset.
        current = jnp.where((command == 0) & (jnp.abs(current) < NO_CURRENT), 0.0, current)
        counter, vigil = memory.counter.after(current, now.voltage, now.temperature, dt), memory.vigil
        if vigil is not None and self.watchdog is not None:
            flatness = self.learned.observer.flatness(counter.voltage)
            vigil = self.watchdog.check(vigil, self.cell.limits, memory.counter, counter, command, flatness)
        room = now.temperature - self.cell.limits.min_temperature
        return memory._replace(
            counter=counter,
            supply=memory.supply.after(command, current, dt),
            vigil=vigil,
            gauge=jnp.asarray(now.soc),
            frost=memory.frost.after(room, self.task.sensors.temperature_offset_k, dt),
        )

    def correct(self, memory: LearnedMemory, update: jax.Array | None = None) -> LearnedMemory:
        """Ask the observer. `update` says whether it keeps what it sees; by default, when that is due."""
        observer, before, counter = self.learned.observer, memory.recollection, memory.counter
        # A learner must not steer the estimate, and a gradient through the observer's memory explodes.
        inputs = jax.lax.stop_gradient(observer.inputs(counter, before.updated))
        state, known = observer.remember(before.memory, inputs)
        error = jnp.minimum(observer.surprise(before.memory, inputs)[0], _MOST_SURPRISE)
        belief = observer.believe(known, counter.charge, memory.hint)
        unhinted = observer.believe(known, counter.charge, hint(None))
        is_high = unhinted.soc > _HIGH_SOC
        is_stranger = (unhinted.health < USUAL_HEALTH[0]) | (unhinted.health > USUAL_HEALTH[1])
        error = jnp.where(is_stranger, _MOST_SURPRISE, error)
        surprise = before.surprise + _SURPRISE_WEIGHT * (error - before.surprise)
        # At rest, under a load and when nearly full, even a familiar cell's voltage can surprise.
        is_telling = (counter.current > 10 * NO_CURRENT) & ~is_high
        surprise = jnp.where(is_telling, surprise, before.surprise)
        limit = belief.limit(1.0)
        due = is_update_due(counter, before.updated, limit, before.limit) if update is None else update
        kept = select(due, (counter, state, surprise, limit), before[:4])
        latest = select(counter.time > before.updated.time, (state, belief, counter.charge), before[4:])
        after = Recollection(*kept, *latest)
        unfamiliar = (self.watchdog is not None) & ~(after.surprise <= self.learned.most_surprise)
        # A rest hides the signs of a full anode. So a limit that has fallen low recovers in small steps.
        is_full = is_high & (memory.limit < GENTLE_C_RATE)
        most = jnp.where(is_full, _RECOVERY * memory.limit + _RESTART, jnp.inf)
        # One look may mistake a worn cell for a small one, so at first that only slows the charge.
        most = jnp.where(is_stranger, jnp.minimum(most, GENTLE_C_RATE), most)
        safe = jnp.minimum(after.belief.limit(self.learned.caution), most)
        return memory._replace(recollection=after, limit=safe, unfamiliar=memory.unfamiliar | unfamiliar)

    def replan(self, memory: LearnedMemory) -> LearnedMemory:
        return memory._replace(decided_limit=self.limit(memory))

    def limit(self, memory: LearnedMemory) -> jax.Array:
        """The most current that the observer holds safe, in A."""
        c_rate = jnp.where(memory.unfamiliar, jnp.minimum(memory.limit, GENTLE_C_RATE), memory.limit)
        return jnp.minimum(c_rate * self.one_c, self.cell.limits.max_current)

    def view(self, memory: LearnedMemory) -> Situation:
        belief = memory.recollection.belief
        return Situation(
            soc=self._soc(memory),
            soc_std=jnp.where(jnp.isnan(memory.gauge), belief.soc_std, 0.0),
            health=belief.health,
            limit=self.limit(memory) / self.one_c,
            max_current=jnp.where(memory.unfamiliar, GENTLE_C_RATE, jnp.inf).clip(
                max=self.cell.limits.max_current / self.one_c
            ),
            current=memory.command / self.one_c,
            recent_current=memory.counter.slow_current,
            temperature=memory.counter.temperature,
            supply=memory.supply,
            memory=memory.recollection.latest,
        )

    def features(self, view: Situation, goal: Goal) -> jax.Array:
        return jnp.concatenate(
            [decisions.goal_features(self.learned.timer, view, goal), self.cell_features(view)]
        )

    def cell_features(self, view: Situation) -> jax.Array:
        return decisions.cell_features(view)

    def setpoint(self, view: Situation, goal: Goal, action: Scalar) -> jax.Array:
        return self.one_c * decisions.current_for(self.learned.timer, view, goal, action)

    def action_for(self, view: Situation, goal: Goal, current: Scalar) -> jax.Array:
        return decisions.action_for(self.learned.timer, view, goal, current / self.one_c)

    def is_terminal(self, view: Situation, goal: Goal) -> jax.Array:
        """True only at the deadline: an estimate that has reached the target can fall again."""
        return jnp.asarray(goal.time_left <= 0)

    def regulate(
        self, memory: LearnedMemory, setpoint: Scalar, target_soc: Scalar, dt: Scalar
    ) -> tuple[LearnedMemory, jax.Array, jax.Array]:
        counter, limit, dt = memory.counter, self.limit(memory), jnp.maximum(dt, 1e-3)
        wanted = jnp.minimum(self._wanted(memory, setpoint, limit, dt), limit)
        to_go = jnp.maximum(target_soc - self._soc(memory), 0.0)
        current = wanted = jnp.minimum(
            wanted, to_go * memory.recollection.belief.health * self.fresh_capacity / dt
        )
        if self.filter is not None:
            readings = counter.current * self.one_c, counter.voltage, counter.temperature
            last = jnp.where(memory.supply.is_out, 0.0, memory.command)
            most = self.filter.allowance(Headroom(limit, *readings, self.cell.limits, self.one_c), last, dt)
            current = jnp.where(self.cuts_back, jnp.minimum(wanted, most), wanted)
        # A supply that is out is asked at every other call, so that a dead sensor shows in the voltage.
        pauses = memory.frost.is_too_cold | (memory.supply.is_out & (memory.command > 0))
        flows = (self.fault(memory) == SensorFault.NONE) & ~pauses & jnp.isfinite(current)
        current, cut = jnp.where(flows, current, 0.0), jnp.where(flows, wanted - current, 0.0)
        return memory._replace(command=current), current, cut

    def fault(self, memory: LearnedMemory) -> jax.Array:
        return super().fault(memory) if memory.vigil is None else memory.vigil.fault

    def notice(self, memory: LearnedMemory) -> jax.Array:
        hottest = self.cell.limits.max_temperature - self.task.charger.filter.temperature_k
        reasons = {
            Notice.TOO_COLD: memory.frost.is_too_cold,
            Notice.TOO_HOT: memory.counter.temperature >= hottest,
            Notice.UNFAMILIAR_READINGS: memory.unfamiliar,
            Notice.NO_SUPPLY: memory.supply.is_out,
        }
        return jnp.select(list(reasons.values()), [jnp.int32(each) for each in reasons], jnp.int32(0))

    def estimate(self, memory: LearnedMemory) -> StateEstimate:
        belief = memory.recollection.belief
        capacity = self.fresh_capacity * belief.health, self.fresh_capacity * belief.unknowns_std[0]
        # Like charges err alike. Were the next to trust this one fully, that error would add up each night.
        variance = belief.unknowns_std**2 + (_FORGOTTEN * jnp.array(SPREAD)) ** 2
        unknowns = Gaussian(belief.unknowns, jnp.diag(variance))
        return StateEstimate(self._estimated_soc(memory), belief.soc_std, *capacity, unknowns)

    def from_health(self, health: Scalar, deviation: Scalar) -> Gaussian:
        first = np.eye(len(UNKNOWNS), dtype=np.float32)[0]
        return Gaussian(health * jnp.asarray(first), deviation**2 * jnp.diag(first))

    def expected_time(self, health: Scalar, ambient: Scalar, soc: Scalar, target_soc: Scalar) -> jax.Array:
        pace = jnp.exp(jnp.sum(decisions.pace_terms(health, ambient, soc, target_soc) * self.learned.pace))
        return AMP_HOUR * jnp.maximum(target_soc - soc, 0.0) * pace

    def without_filter(self) -> Self:
        return dataclasses.replace(self, cuts_back=False)

    def for_training(self) -> Self:
        """The charger without the checks that need steps of seconds. The observer's limit stays."""
        return dataclasses.replace(self, filter=None, watchdog=None, calibration=None)

    def _wanted(self, memory: LearnedMemory, setpoint: Scalar, limit: jax.Array, dt: Scalar) -> jax.Array:
        """The setpoint, moved with the limit as far as it was near that; or what the first rules ask for."""
        counter = memory.counter
        share = jnp.minimum(setpoint / jnp.maximum(memory.decided_limit, 1e-6), 1.0)
        following = share * (share * limit + (1 - share) * memory.decided_limit)
        probe = limit * jnp.clip((PROBE_TIME - counter.time) / dt, 0.0, 1.0)
        keeping_up = (_KEPT_CHARGE - counter.charge) * self.fresh_capacity / jnp.maximum(dt, PROBE_TIME)
        keeping_up = jnp.where(keeping_up > 4 * NO_CURRENT * self.one_c, keeping_up, 0.0)
        return functools.reduce(jnp.maximum, (following, probe, keeping_up, memory.frost.urgency * limit))

    def _estimated_soc(self, memory: LearnedMemory) -> jax.Array:
        known = memory.recollection
        return known.belief.soc + (memory.counter.charge - known.believed_at) / known.belief.health

    def _soc(self, memory: LearnedMemory) -> jax.Array:
        return jnp.where(jnp.isnan(memory.gauge), self._estimated_soc(memory), memory.gauge)
