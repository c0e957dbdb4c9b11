"""A charger that trusts its SOC, and works out the capacity from it."""

import dataclasses
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.cells.ageing import Ageing
from spmet_jax.control.charger import Charger, Goal, ReadArray
from spmet_jax.control.estimate import Gaussian
from spmet_jax.control.sensors import Measurement
from spmet_jax.control.task import Task
from spmet_jax.control.time_to_charge import TimeToCharge
from spmet_jax.control.true_soc import interface, safety
from spmet_jax.control.true_soc.interface import TrueSocView
from spmet_jax.control.true_soc.observer import Family, ModelObserver
from spmet_jax.control.true_soc.time_table import TABLE_SHAPE, look_up, tabulate
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.units import AMP_HOUR

_PROBE_SOC = 0.002  # charged at once, to measure the capacity before any long wait
_PROBE_C_RATE = 0.5
_MEMORY_TIME = 900.0  # s, over which the cell stays polarised and warm


class ObserverMemory(NamedTuple):
    """What the charger remembers."""

    history: Measurement  # the last readings, oldest first
    first: Measurement
    evidence: jax.Array  # Σ ΔSOC²: with `support`, a least-squares fit of the capacity
    support: jax.Array  # Σ ΔSOC · I Δt
    recent_soc: jax.Array  # gained lately
    observer: ModelObserver | None  # with a safety filter
    allowance: jax.Array  # A, the filter's last


class TrueSocCharger(Charger):
    """A gauge of health, a model with its safety filter, and a cut-off at the target."""

    family: Family
    time_table: jax.Array | None  # with a safety filter
    cuts_back: bool = eqx.field(static=True, default=True)  # False takes the filter away, to show its worth

    kind: ClassVar[str] = "true-soc"

    @staticmethod
    def build(cell: Cell, task: Task) -> "TrueSocCharger":
        family = Family.of(cell)
        limits = safety.guarded(cell.limits, task.noise)
        table = tabulate(cell, limits, family) if task.safety_filter else None
        return TrueSocCharger(cell, task, family, table)

    @classmethod
    def restored(cls, cell: Cell, task: Task, about: dict[str, Any], array: ReadArray) -> "TrueSocCharger":
        worst = Ageing(**about["worst_ageing"])
        family = Family(worst, array("fresh_capacity", ()), array("empty_charge", (2,)))
        table = array("pace_table", TABLE_SHAPE) if task.safety_filter else None
        return cls(cell, task, family.standing_for(cell), table)

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        family = self.family
        arrays = {"fresh_capacity": family.fresh_capacity, "empty_charge": family.empty_charge}
        if self.time_table is not None:
            arrays["pace_table"] = self.time_table
        worst = {name: float(value) for name, value in vars(family.anchor).items() if value is not None}
        return {"worst_ageing": worst}, arrays

    @property
    def fresh_capacity(self) -> jax.Array:
        return self.family.fresh_capacity

    def start(self, first: Measurement, earlier: Gaussian | None = None) -> ObserverMemory:
        """The memory after one reading of a cell at rest."""
        first = Measurement(*(jnp.asarray(value, float) for value in first))
        zero = jnp.zeros_like(first.soc)
        window = self.task.window if self.task.interface == "paper" else 1
        memory = ObserverMemory(
            history=jax.tree.map(lambda value: jnp.full(window, value), first),
            first=first,
            evidence=zero,
            support=zero,
            recent_soc=zero,
            observer=None,
            allowance=zero + self.cell.limits.max_current / 2,
        )
        if not (self.task.safety_filter and self.cuts_back):
            return memory
        return memory._replace(
            observer=ModelObserver.at_rest(self.cell, self.family, self._health(memory), first)
        )

    def update(self, memory: ObserverMemory, now: Measurement, dt: Scalar) -> ObserverMemory:
        """Take in the reading at the end of a step."""
        gained = now.soc - jnp.asarray(memory.history.soc)[-1]
        memory = memory._replace(
            history=jax.tree.map(lambda past, new: jnp.append(past[1:], new), memory.history, now),
            evidence=memory.evidence + gained**2,
            support=memory.support + gained * now.current * dt,
            recent_soc=(memory.recent_soc + gained) / (1 + dt / _MEMORY_TIME),
        )
        if memory.observer is None:
            return memory
        return memory._replace(
            observer=memory.observer.follow(self.cell, self.family, self._health(memory), now, dt)
        )

    def view(self, memory: ObserverMemory) -> TrueSocView:
        health, ambient = self._health(memory), memory.first.temperature
        # A cell in mid-charge is taken for one that was given its recent charge as fast as possible.
        start = jnp.asarray(memory.history.soc)[-1] - jnp.maximum(memory.recent_soc, 0.0)
        capacity = health * self.family.fresh_capacity
        return TrueSocView(
            memory.history,
            ambient,
            health,
            capacity,
            memory.recent_soc,
            self.time_to_charge(health, ambient, start),
        )

    def time_to_charge(self, health: Scalar, ambient: Scalar, start_soc: Scalar) -> TimeToCharge:
        """The fastest charge from rest that the charger counts on."""
        if self.time_table is None:
            return TimeToCharge.at_current(self.cell.limits.max_current, health * self.family.fresh_capacity)
        return look_up(self.time_table, self.cell, health, ambient, start_soc)

    def features(self, view: TrueSocView, goal: Goal) -> jax.Array:
        return interface.features(self, view, goal)

    def cell_features(self, view: TrueSocView) -> jax.Array:
        return interface.cell_features(self, view)

    def setpoint(self, view: TrueSocView, goal: Goal, action: Scalar) -> jax.Array:
        return interface.setpoint(self, view, goal, action)

    def action_for(self, view: TrueSocView, goal: Goal, current: Scalar) -> jax.Array:
        return interface.action_for(self, view, goal, current)

    def is_terminal(self, view: TrueSocView, goal: Goal) -> jax.Array:
        return interface.is_terminal(self, view, goal)

    def expected_time(self, health: Scalar, ambient: Scalar, soc: Scalar, target_soc: Scalar) -> jax.Array:
        return self.time_to_charge(health, ambient, soc).time_between(soc, target_soc)

    def regulate(
        self, memory: ObserverMemory, setpoint: Scalar, target_soc: Scalar, dt: Scalar
    ) -> tuple[ObserverMemory, jax.Array, jax.Array]:
        """The setpoint, unless a limit or the target calls for less."""
        soc, dt = jnp.asarray(memory.history.soc)[-1], jnp.maximum(dt, 1e-3)
        amps_per_soc = self._health(memory) * self.family.fresh_capacity / dt
        current = setpoint
        if self._health_is_unknown:
            unprobed = memory.first.soc + _PROBE_SOC - soc
            probe = jnp.minimum(self._probe_current, 1.5 * _PROBE_SOC * amps_per_soc)
            current = jnp.maximum(current, jnp.where(unprobed > 0, probe, 0.0))
        current = jnp.minimum(current, jnp.maximum(target_soc - soc, 0.0) * amps_per_soc)
        wanted = current = jnp.minimum(current, self.cell.limits.max_current)
        if memory.observer is not None:
            limits = safety.guarded(self.cell.limits, self.task.noise)
            model = memory.observer.cell(self.cell, self.family)
            most = safety.allowance(model, limits, memory.observer, memory.allowance, dt)
            memory = memory._replace(allowance=jnp.maximum(most, memory.allowance / 2))
            current = jnp.minimum(current, most)
        return memory, current, wanted - current

    def without_filter(self) -> Self:
        return dataclasses.replace(self, cuts_back=False)

    @property
    def _health_is_unknown(self) -> bool:
        return self.task.ranges.aged

    @property
    def _probe_current(self) -> Scalar:
        return jnp.minimum(
            _PROBE_C_RATE * self.cell.nominal_capacity / AMP_HOUR, self.cell.limits.max_current
        )

    def _health(self, memory: ObserverMemory) -> jax.Array:
        """Capacity over the fresh capacity. Until charge has flowed, the least that training covers."""
        prior, weight = self.task.ranges.health[0] if self._health_is_unknown else 1.0, 1e-10
        fitted = (memory.support / self.family.fresh_capacity + weight * prior) / (memory.evidence + weight)
        # An estimate should not be steered, so gradients stop here.
        return jax.lax.stop_gradient(jnp.clip(fitted, 0.3, 1.5))
