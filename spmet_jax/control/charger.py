"""Everything in a charger but the policy: it sees only measurements, and never the simulated cell."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.control import safety
from spmet_jax.control.pace import Pace, look_up, tabulate
from spmet_jax.control.sensors import Measurement
from spmet_jax.control.task import Task
from spmet_jax.control.twin import Family, Twin
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.units import AMP_HOUR

_PROBE_SOC = 0.002  # charged at once, to measure the capacity before any long wait
_PROBE_C_RATE = 0.5
_MEMORY_TIME = 900.0  # s, over which the cell stays polarised and warm


class Belief(NamedTuple):
    """What the charger remembers."""

    history: Measurement  # the last readings, oldest first
    first: Measurement
    evidence: jax.Array  # Σ ΔSOC²: with `support`, a least-squares fit of the capacity
    support: jax.Array  # Σ ΔSOC · I Δt
    recent_soc: jax.Array  # gained lately
    twin: Twin | None  # with a safety filter
    allowance: jax.Array  # A, the filter's last


class View(NamedTuple):
    """What a decision rests on, apart from the goal. So a new goal can be put beside it in hindsight."""

    history: Measurement
    ambient: Scalar  # K
    health: jax.Array
    capacity: jax.Array  # C
    recent_soc: jax.Array
    pace: Pace

    @property
    def soc(self) -> jax.Array:
        return jnp.asarray(self.history.soc)[..., -1]


class Charger(eqx.Module):
    """A gauge of health, a model with its safety filter, and a cut-off at the target."""

    cell: Cell  # as rated, fresh
    family: Family
    pace_table: jax.Array | None  # with a safety filter
    task: Task = eqx.field(static=True)
    cuts_back: bool = eqx.field(static=True, default=True)  # False takes the filter away, to show its worth

    @staticmethod
    def build(cell: Cell, task: Task) -> "Charger":
        cell = task.applied_to(cell)
        family = Family.of(cell)
        limits = safety.guarded(cell.limits, task.noise)
        return Charger(cell, family, tabulate(cell, limits, family) if task.safety_filter else None, task)

    def start(self, first: Measurement) -> Belief:
        """From one reading of a cell at rest."""
        first = Measurement(*(jnp.asarray(value, float) for value in first))
        zero = jnp.zeros_like(first.soc)
        window = self.task.window if self.task.interface == "paper" else 1
        belief = Belief(
            history=jax.tree.map(lambda value: jnp.full(window, value), first),
            first=first,
            evidence=zero,
            support=zero,
            recent_soc=zero,
            twin=None,
            allowance=zero + self.cell.limits.max_current / 2,
        )
        if not (self.task.safety_filter and self.cuts_back):
            return belief
        return belief._replace(twin=Twin.at_rest(self.cell, self.family, self._health(belief), first))

    def update(self, belief: Belief, now: Measurement, dt: Scalar) -> Belief:
        """Take in the reading at the end of a step."""
        gained = now.soc - jnp.asarray(belief.history.soc)[-1]
        belief = belief._replace(
            history=jax.tree.map(lambda past, new: jnp.append(past[1:], new), belief.history, now),
            evidence=belief.evidence + gained**2,
            support=belief.support + gained * now.current * dt,
            recent_soc=(belief.recent_soc + gained) / (1 + dt / _MEMORY_TIME),
        )
        if belief.twin is None:
            return belief
        return belief._replace(twin=belief.twin.follow(self.cell, self.family, self._health(belief), now, dt))

    def view(self, belief: Belief) -> View:
        health, ambient = self._health(belief), belief.first.temperature
        # A cell in mid-charge is taken for one that was given its recent charge as fast as possible.
        start = jnp.asarray(belief.history.soc)[-1] - jnp.maximum(belief.recent_soc, 0.0)
        capacity = health * self.family.fresh_capacity
        return View(
            belief.history, ambient, health, capacity, belief.recent_soc, self.pace(health, ambient, start)
        )

    def pace(self, health: Scalar, ambient: Scalar, start_soc: Scalar) -> Pace:
        """The fastest charge from rest that the charger counts on."""
        if self.pace_table is None:
            return Pace.at_current(self.cell.limits.max_current, health * self.family.fresh_capacity)
        return look_up(self.pace_table, self.cell, health, ambient, start_soc)

    def regulate(
        self, belief: Belief, setpoint: Scalar, target_soc: Scalar, dt: Scalar
    ) -> tuple[Belief, jax.Array]:
        """The current for the next step: the setpoint, unless a limit or the target calls for less."""
        soc, dt = jnp.asarray(belief.history.soc)[-1], jnp.maximum(dt, 1e-3)
        amps_per_soc = self._health(belief) * self.family.fresh_capacity / dt
        current = setpoint
        if self._health_is_unknown:
            unprobed = belief.first.soc + _PROBE_SOC - soc
            probe = jnp.minimum(self._probe_current, 1.5 * _PROBE_SOC * amps_per_soc)
            current = jnp.maximum(current, jnp.where(unprobed > 0, probe, 0.0))
        if belief.twin is not None:
            limits = safety.guarded(self.cell.limits, self.task.noise)
            model = belief.twin.cell(self.cell, self.family)
            most = safety.allowance(model, limits, belief.twin, belief.allowance, dt)
            belief = belief._replace(allowance=jnp.maximum(most, belief.allowance / 2))
            current = jnp.minimum(current, most)
        return belief, jnp.minimum(current, jnp.maximum(target_soc - soc, 0.0) * amps_per_soc)

    def without_filter(self) -> "Charger":
        return dataclasses.replace(self, cuts_back=False)

    @property
    def _health_is_unknown(self) -> bool:
        return self.task.ranges.aged

    @property
    def _probe_current(self) -> Scalar:
        return jnp.minimum(
            _PROBE_C_RATE * self.cell.nominal_capacity / AMP_HOUR, self.cell.limits.max_current
        )

    def _health(self, belief: Belief) -> jax.Array:
        """Capacity over the fresh capacity. Until charge has flowed, the least that training covers."""
        prior, weight = self.task.ranges.health[0] if self._health_is_unknown else 1.0, 1e-10
        fitted = (belief.support / self.family.fresh_capacity + weight * prior) / (belief.evidence + weight)
        # An estimate should not be steered, so gradients stop here.
        return jax.lax.stop_gradient(jnp.clip(fitted, 0.3, 1.5))
