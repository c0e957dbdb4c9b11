"""The parts of a charger that has only its sensors, joined up. Replace one with `dataclasses.replace`.

The cell is taken to get exactly the current that is asked for. The charger uses that only to spot a dead
sensor, and to count no charge while it asks for none.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.cells.lumped import lumped
from spmet_jax.control.charger import Charger, Goal, ReadArray
from spmet_jax.control.estimate import Gaussian, StateEstimate
from spmet_jax.control.estimating import features
from spmet_jax.control.estimating.allowance import Forecast
from spmet_jax.control.estimating.estimator import Estimator, Posterior
from spmet_jax.control.estimating.mixture import Mixture
from spmet_jax.control.estimating.model import OF_THE_CELL, FilterState, Track, Window, modelled, one_c
from spmet_jax.control.estimating.prior import Prior, fit_prior
from spmet_jax.control.estimating.schedule import Schedule
from spmet_jax.control.estimating.view import Outlook, View
from spmet_jax.control.estimating.watchdog import Expected, Watch, Watchdog
from spmet_jax.control.safety_filter import SafetyFilter
from spmet_jax.control.sensors import Measurement
from spmet_jax.control.status import SensorFault
from spmet_jax.control.task import Task
from spmet_jax.control.tuning import ForecastMargins
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar

frozen = jax.lax.stop_gradient


class Guard(NamedTuple):
    """What the safety filter carries from step to step."""

    cautious: FilterState
    allowance: jax.Array  # A


class ChargerMemory(NamedTuple):
    posterior: Posterior
    outlook: Outlook
    guard: Guard | None
    watch: Watch | None
    gauge: jax.Array  # its last reading, or NaN
    command: jax.Array  # A, the last
    temperature: jax.Array  # K, the last reading
    # Zero in value. An estimate should not be steered, so this count alone carries gradients to the SOC.
    soc_tangent: jax.Array


class EstimatingCharger(Charger):
    """The Kalman charger, which fits a model of the cell to its sensors' readings.

    Replace a part with `dataclasses.replace`, by an object with the same methods. A policy file holds no
    code, so it cannot keep such a part.

    A gauge, if there is one, says only where the target is. Every limit rests on the estimator.

    Attributes:
        cell: The `Cell` as rated, fresh.
        task: The `task` of the `Config` that it was trained under.
        field: None: it is trained on rested, undisturbed cells.
        estimator: The `Estimator`.
        schedule: The `Schedule`.
        filter: The `SafetyFilter`, or None.
        watchdog: The `Watchdog`, or None.
        cuts_back: False lets the filter only watch, to show its worth.
    """

    estimator: Estimator
    schedule: Schedule
    filter: SafetyFilter | None
    watchdog: Watchdog | None
    cuts_back: bool | jax.Array = True

    kind: ClassVar[str] = "kalman"
    unknowns: ClassVar[tuple[str, ...]] = FilterState._fields
    lasting: ClassVar[slice] = OF_THE_CELL

    @staticmethod
    def build(cell: Cell, task: Task, prior: Prior | None = None) -> "EstimatingCharger":
        tuning, model = task.charger, lumped(cell)
        return EstimatingCharger(
            cell,
            task,
            Estimator(model, fit_prior(model, task) if prior is None else prior, tuning.estimator),
            Schedule(tuning.schedule),
            SafetyFilter(tuning.filter) if task.safety_filter else None,
            Watchdog(cell, tuning.watchdog),
        )

    @classmethod
    def restored(cls, cell: Cell, task: Task, about: dict[str, Any], array: ReadArray) -> "EstimatingCharger":
        size, count = len(cls.unknowns), task.charger.estimator.hypotheses
        mixture = Mixture(
            array("prior_log_weights", (count,)),
            array("prior_means", (size, count)),
            array("prior_covariances", (size, size, count)),
        )
        return cls.build(
            cell, task, Prior(mixture, Window(*array("window", (2,))), array("fresh_capacity", ()))
        )

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        prior = self.estimator.prior
        return {}, {
            **{f"prior_{name}": values for name, values in prior.mixture._asdict().items()},
            "window": jnp.stack(prior.window),
            "fresh_capacity": prior.fresh_capacity,
        }

    @property
    def fresh_capacity(self) -> jax.Array:
        return self.estimator.prior.fresh_capacity

    def start(self, first: Measurement, earlier: Gaussian | None = None) -> ChargerMemory:
        first = Measurement(*(frozen(jnp.asarray(value, float)) for value in first))
        posterior, zero = self.estimator.start(first, earlier), jnp.zeros_like(first.voltage)
        outlook = jax.tree.map(jnp.zeros_like, jax.eval_shape(self._outlook, posterior))
        guard = None if self.filter is None else Guard(posterior.mean, zero + one_c(self.cell))
        watch = None if self.watchdog is None else self.watchdog.start(first)
        return ChargerMemory(posterior, outlook, guard, watch, first.soc, zero, first.temperature, zero)  # type: ignore[arg-type]

    def update(self, memory: ChargerMemory, now: Measurement, dt: Scalar) -> ChargerMemory:
        # With the current switched off, what the sensor shows is its own offset.
        current = jnp.where(memory.command == 0, 0.0, now.current)
        counted = current * dt / memory.posterior.capacity
        before, watch = memory.posterior, memory.watch
        posterior = self.estimator.predict(before, *frozen((now._replace(current=current), dt)))
        if watch is not None and self.watchdog is not None:
            change = posterior.model_voltage - before.model_voltage
            expected = Expected(memory.command, posterior.model_voltage, change, posterior.heat)
            watch = self.watchdog.check(watch, *frozen((now, expected, dt)))
        return memory._replace(
            posterior=posterior,
            watch=watch,
            gauge=jnp.asarray(now.soc),
            temperature=jnp.asarray(now.temperature),
            soc_tangent=memory.soc_tangent + (counted - frozen(counted)),
        )

    def correct(self, memory: ChargerMemory) -> ChargerMemory:
        posterior, guard = self.estimator.correct(memory.posterior), memory.guard
        if guard is not None and self.filter is not None:
            guard = guard._replace(cautious=self._cautious(posterior, self.filter.tuning))
        return memory._replace(posterior=posterior, guard=guard)

    def replan(self, memory: ChargerMemory) -> ChargerMemory:
        return memory._replace(outlook=self._outlook(memory.posterior))

    def view(self, memory: ChargerMemory) -> View:
        posterior, outlook, soc = memory.posterior, memory.outlook, self._soc(memory)
        estimate, to_gauge = self.estimator.estimate(posterior), frozen(soc - posterior.soc)
        curve = outlook.time_to_charge
        return View(
            soc=soc,
            gauged=~jnp.isnan(memory.gauge),
            soc_std=estimate.soc_std,
            capacity=estimate.capacity,
            capacity_std=estimate.capacity_std,
            unknowns=FilterState(*estimate.unknowns.mean),
            deviations=FilterState(*jnp.sqrt(jnp.maximum(jnp.diag(estimate.unknowns.covariance), 0.0))),
            current=memory.command,
            voltage=posterior.voltage,
            temperature=memory.temperature,
            ambient=jnp.asarray(posterior.track.state.ambient_temperature),
            outlook=outlook._replace(time_to_charge=curve._replace(socs=curve.socs + to_gauge)),
        )

    def features(self, view: View, goal: Goal) -> jax.Array:
        of_goal = features.goal_features(self.cell, view, goal, *self.schedule.current_range(view, goal))
        return jnp.concatenate([of_goal, self.cell_features(view)])

    def cell_features(self, view: View) -> jax.Array:
        return features.cell_features(self.cell, view)

    def setpoint(self, view: View, goal: Goal, action: Scalar) -> jax.Array:
        floor, ceiling = self.schedule.current_range(view, goal)
        share = (jnp.clip(action, -1.0, 1.0) + 1) / 2
        # Squared, so that it is easy to rest.
        return jnp.where(goal.time_left > 0, floor + share**2 * (ceiling - floor), 0.0)

    def action_for(self, view: View, goal: Goal, current: Scalar) -> jax.Array:
        floor, ceiling = self.schedule.current_range(view, goal)
        return 2 * jnp.sqrt(jnp.clip((current - floor) / jnp.maximum(ceiling - floor, 1e-9), 0.0, 1.0)) - 1

    def is_terminal(self, view: View, goal: Goal) -> jax.Array:
        """True only at the deadline: an estimate that has reached the target can fall again."""
        return jnp.asarray(goal.time_left <= 0)

    def regulate(
        self, memory: ChargerMemory, setpoint: Scalar, target_soc: Scalar, dt: Scalar
    ) -> tuple[ChargerMemory, jax.Array, jax.Array]:
        posterior, guard, dt = memory.posterior, memory.guard, jnp.maximum(dt, 1e-3)
        wanted = self.schedule.tapered(memory.outlook, posterior.track.state.charge, setpoint)
        to_target = jnp.maximum(target_soc - self._soc(memory), 0.0) * posterior.capacity / dt
        current = wanted = jnp.minimum(jnp.minimum(wanted, to_target), self.cell.limits.max_current)
        if guard is not None and self.filter is not None:
            most = self.filter.allowance(
                self.estimator.forecast(posterior, guard.cautious), guard.allowance, dt
            )
            guard = guard._replace(allowance=jnp.maximum(most, guard.allowance / 2))
            current = jnp.where(self.cuts_back, jnp.minimum(wanted, most), wanted)
        # Wild readings may have left the model without a number.
        flows = (self.fault(memory) == SensorFault.NONE) & jnp.isfinite(current)
        current, cut = jnp.where(flows, current, 0.0), jnp.where(flows, wanted - current, 0.0)
        return memory._replace(guard=guard, command=current), current, cut

    def estimate(self, memory: ChargerMemory) -> StateEstimate:
        return self.estimator.estimate(memory.posterior)

    def with_max_current(self, amperes: Scalar) -> Self:
        capped = super().with_max_current(amperes)
        return eqx.tree_at(lambda each: each.estimator.cell.limits, capped, capped.cell.limits)

    def fault(self, memory: ChargerMemory) -> jax.Array:
        return super().fault(memory) if memory.watch is None else memory.watch.fault

    def expected_time(self, health: Scalar, ambient: Scalar, soc: Scalar, target_soc: Scalar) -> jax.Array:
        prior, fade = self.estimator.prior, 1 - health
        model = self.estimator.cell
        charge = prior.window.empty_anode * model.anode.capacity(model.area) * health
        charge += soc * health * prior.fresh_capacity
        typical = FilterState(charge / self.cell.nominal_capacity, fade, fade, log_kinetics=-fade)
        track = Track.at_rest(model, jnp.asarray(ambient, float))
        forecast = Forecast(*modelled(model, typical, track), jnp.zeros(()))
        outlook = self.schedule.outlook(forecast, soc, health * prior.fresh_capacity)
        return outlook.time_to_charge.time_between(soc, target_soc)

    def without_filter(self) -> Self:
        return dataclasses.replace(self, cuts_back=False)

    def for_training(self) -> Self:
        """The charger without its filter, so that the policy has to keep the limits itself."""
        return dataclasses.replace(self, filter=None, watchdog=None)

    def _outlook(self, posterior: Posterior) -> Outlook:
        cautious = self._cautious(posterior, self.schedule.tuning)
        return self.schedule.outlook(
            self.estimator.forecast(posterior, cautious), posterior.soc, posterior.capacity
        )

    def _cautious(self, posterior: Posterior, margins: ForecastMargins) -> FilterState:
        return self.estimator.cautious(posterior, margins.anode_caution, margins.caution)

    def _soc(self, memory: ChargerMemory) -> jax.Array:
        return jnp.where(jnp.isnan(memory.gauge), memory.posterior.soc + memory.soc_tangent, memory.gauge)
