"""SOC, capacity and their uncertainty, from current, voltage and temperature alone.

A bank of extended Kalman filters fits the SPMeT to the voltage. Each starts from another guess of how
the cell has aged, and is believed as far as it foresees the readings.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.compiler import shared
from spmet_jax.control.estimate import Gaussian, StateEstimate
from spmet_jax.control.estimating.allowance import Forecast
from spmet_jax.control.estimating.mixture import Mixture
from spmet_jax.control.estimating.model import (
    INDEX,
    OF_THE_CELL,
    FilterState,
    Track,
    Window,
    modelled,
    one_c,
    soc_and_capacity,
)
from spmet_jax.control.estimating.prior import Prior
from spmet_jax.control.sensors import Measurement
from spmet_jax.control.tuning import EstimatorTuning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.open_circuit import open_circuit_voltage
from spmet_jax.physics.reaction import within_range
from spmet_jax.physics.reading import instant
from spmet_jax.physics.roots import bisect
from spmet_jax.physics.state import inventories

_AXES = FilterState(*np.eye(len(INDEX), dtype=np.float32))
# Far outside any spread. Wild readings could otherwise take the model to where it has no meaning.
_LOWEST = np.array(FilterState(0.0, -0.1, -0.1, -0.1, -2.0, -1.0, -1.0, -1.0, -0.1, -0.05, -0.02), np.float32)
_HIGHEST = np.array(FilterState(3.0, 0.6, 0.6, 0.6, 2.0, 1.0, 1.0, 1.0, 1.0, 0.05, 0.02), np.float32)


class Posterior(NamedTuple):
    """All that the estimator remembers."""

    mixture: Mixture
    window: Window
    track: Track
    voltage: jax.Array  # V, the last reading
    model_voltage: jax.Array  # V, what it should have been
    heat: jax.Array  # W
    voltage_error: jax.Array  # V, the readings less the model, averaged
    uncorrected_time: jax.Array  # s
    # As of the last correction. Until the next, the SOC is counted on from there.
    corrected_voltage: jax.Array  # V, the model's
    mean: FilterState
    start_soc: jax.Array
    capacity: jax.Array  # C

    @property
    def soc(self) -> jax.Array:
        return self.start_soc + self.track.state.charge / self.capacity


class Estimator(eqx.Module):
    """The state estimator: a bank of extended Kalman filters that fit the model to the voltage.

    Attributes:
        cell: The `Cell` as rated, with any blend lumped into one material.
        prior: The spread of cells that it expects.
        tuning: The settings under ``task.charger.estimator``.
    """

    cell: Cell
    prior: Prior
    tuning: EstimatorTuning = eqx.field(static=True)

    def start(self, first: Measurement, earlier: Gaussian | None = None) -> Posterior:
        """The posterior after one reading at rest.

        `earlier` is an estimate's `unknowns`; it is ignored if all zero.
        """
        voltage, track = jnp.asarray(first.voltage), Track.at_rest(self.cell, jnp.asarray(first.temperature))
        mixture = self.prior.mixture if earlier is None else self._with(earlier)

        def matching(mean: jax.Array) -> jax.Array:
            def error(charge: jax.Array) -> Scalar:
                return self._rest_voltage(FilterState(*mean)._replace(anode_charge=charge), track) - voltage

            anode = self.cell.anode.capacity(self.cell.area) * (1 - mean[INDEX.anode_loss])
            return bisect(error, 0.0, anode / self.cell.nominal_capacity, halvings=14)

        means = mixture.means.at[INDEX.anode_charge].set(jax.vmap(matching, -1)(mixture.means))
        mixture, zero = mixture._replace(means=means), jnp.zeros_like(voltage)
        mean = FilterState(*mixture.mean)
        window = jax.lax.fori_loop(0, 4, lambda _, each: each.refined(self.cell, mean), self.prior.window)
        waited = zero + self.tuning.model_error_time_s
        soc, capacity = soc_and_capacity(self.cell, mean, track, window)
        return Posterior(
            mixture, window, track, voltage, voltage, zero, zero, waited, voltage, mean, soc, capacity
        )

    def predict(self, posterior: Posterior, now: Measurement, dt: Scalar) -> Posterior:
        """Run the model on the measured current, and lean its temperature towards the measured one."""
        track = posterior.track.after(self.cell, posterior.mean, now.current, dt)
        state = track.state
        warming = dt / (dt + self.tuning.temperature_averaging_s) * (now.temperature - state.can_temperature)
        state = dataclasses.replace(
            state,
            core_temperature=state.core_temperature + warming,
            can_temperature=state.can_temperature + warming,
        )
        track = track._replace(state=state)
        model = instant(*modelled(self.cell, posterior.mean, track))
        expected = jnp.asarray(model.voltage + posterior.mean.voltage_offset)
        surprise = now.voltage - expected - posterior.voltage_error
        return posterior._replace(
            track=track,
            voltage=jnp.asarray(now.voltage),
            model_voltage=expected,
            heat=jnp.asarray(model.heat),
            voltage_error=posterior.voltage_error + dt / (dt + self.tuning.voltage_averaging_s) * surprise,
            uncorrected_time=posterior.uncorrected_time + dt,
        )

    @jax.jit
    def correct(self, posterior: Posterior) -> Posterior:
        """Fit the unknowns to the last voltage."""
        tuning, track, elapsed = self.tuning, posterior.track, posterior.uncorrected_time
        # A cell that was lately in use still relaxes. So until charge flows, a reading moves only the start.
        uncharged = jnp.abs(track.state.charge) < tuning.no_charge * self.cell.nominal_capacity
        passed = jnp.abs(track.state.current) * elapsed / self.cell.nominal_capacity
        drift = jnp.where(uncharged, tuning.start_drift**2, 0.0) * _AXES.anode_charge
        drift += tuning.forgetting * passed * self.prior.mixture.variances

        before = posterior.mixture
        voltages, slopes = _at_each(lambda unknowns: self.voltage(unknowns, track), before)
        overpotential = posterior.voltage - self._rest_voltage(posterior.mean, track)
        variance = tuning.model_error_v**2 + (tuning.model_error_share * overpotential) ** 2
        # The model's error stays the same while the cell does, so reading it again tells nothing new. Small
        # moves do not count: they are the current sensor's noise, and would make the cell seem fresh.
        moved = jnp.abs(posterior.model_voltage - posterior.corrected_voltage) / tuning.model_error_span_v
        novelty = jnp.where(
            uncharged, 1.0, jnp.maximum(moved - 1, 0.0) + passed / tuning.model_error_span_soc
        )
        variance /= jnp.clip(jnp.minimum(elapsed / tuning.model_error_time_s, novelty), 1e-6, 1.0)
        mixture = before.updated(posterior.voltage - voltages, slopes, variance, drift, tuning.gate)
        mixture = mixture._replace(log_weights=jnp.where(uncharged, before.log_weights, mixture.log_weights))
        mixture = mixture._replace(means=jnp.clip(mixture.means, _LOWEST[:, None], _HIGHEST[:, None]))

        mean = FilterState(*mixture.mean)
        window = posterior.window.refined(self.cell, mean)
        each = jax.vmap(lambda means: soc_and_capacity(self.cell, FilterState(*means), track, window), -1, -1)
        soc, capacity = (each(mixture.means) * mixture.weights).sum(-1)
        expected = jnp.asarray(self.voltage(mean, track))
        return posterior._replace(
            mixture=mixture,
            window=window,
            model_voltage=expected,
            voltage_error=posterior.voltage_error - (expected - posterior.model_voltage),
            uncorrected_time=jnp.zeros_like(elapsed),
            corrected_voltage=expected,
            mean=mean,
            start_soc=soc - track.state.charge / capacity,
            capacity=capacity,
        )

    @jax.jit
    def estimate(self, posterior: Posterior) -> StateEstimate:
        """The `soc` and the `capacity` in C, with their standard deviations `soc_std` and `capacity_std`."""

        def deviation(part: int) -> jax.Array:
            def quantity(unknowns: FilterState) -> jax.Array:
                return soc_and_capacity(self.cell, unknowns, posterior.track, posterior.window)[part]

            return posterior.mixture.moments(*_at_each(quantity, posterior.mixture))[1]

        return StateEstimate(
            posterior.soc, deviation(0), posterior.capacity, deviation(1), posterior.mixture.collapsed()
        )

    @jax.jit
    def cautious(self, posterior: Posterior, anode_caution: float, caution: float) -> FilterState:
        """A cell that explains the readings, yet plates sooner and has more resistance.

        One after the other, it has a fuller anode, a lower anode potential at the separator and more
        resistance, each by so many standard deviations of what is still open. The first reaches the stages of
        the anode's OCP, which a gradient cannot see from a plateau.
        """
        state, nominal = posterior.track.state, self.cell.nominal_capacity
        loaded = dataclasses.replace(state, current=jnp.maximum(state.current, one_c(self.cell)))

        def face_potential(unknowns: FilterState) -> Scalar:
            charging = modelled(self.cell, unknowns, posterior.track._replace(state=loaded))
            return instant(*charging).conditions.face_potential

        held = posterior.mean.anode_charge + state.charge / nominal
        fuller = jnp.asarray(_AXES.anode_charge + held / (1 - posterior.mean.anode_loss) * _AXES.anode_loss)
        gaussian = posterior.mixture.collapsed().given(
            fuller, posterior.mixture.upper_bound(fuller, anode_caution)
        )
        lower = -jnp.stack(jax.grad(shared(face_potential))(FilterState(*gaussian.mean)))
        for direction in (lower, jnp.asarray(_AXES.resistance)):
            gaussian = gaussian.given(direction, caution * gaussian.deviation(direction))
        return FilterState(*jnp.clip(gaussian.mean, _LOWEST, _HIGHEST))

    def forecast(self, posterior: Posterior, unknowns: FilterState) -> Forecast:
        """The cell and the state that those unknowns describe, with the model's voltage error."""
        # It is of the voltage as read. The offset is poorly known, and the margins allow for all of it.
        error = posterior.voltage_error + unknowns.voltage_offset
        return Forecast(*modelled(self.cell, unknowns, posterior.track), error)

    def voltage(self, unknowns: FilterState, track: Track) -> Scalar:
        """The voltage that the sensor should read."""
        return instant(*modelled(self.cell, unknowns, track)).voltage + unknowns.voltage_offset

    def _rest_voltage(self, unknowns: FilterState, track: Track) -> Scalar:
        cell, state = modelled(self.cell, unknowns, track)
        x, y = (within_range(each.stoichiometry) for each in inventories(cell, state))
        return open_circuit_voltage(cell, x, y, state.core_temperature) + unknowns.voltage_offset

    def _with(self, earlier: Gaussian) -> Mixture:
        """The prior with one more component, for `earlier`. The rest stay, in case this is another cell."""
        prior, own, share = self.prior.mixture, OF_THE_CELL, self.tuning.earlier_weight
        anyone, known = prior.collapsed(), earlier.covariance.any()
        drift = self.tuning.earlier_drift**2 * jnp.diag(jnp.diag(anyone.covariance))
        covariance = jnp.diag(jnp.diag(anyone.covariance))
        covariance = covariance.at[own, own].set((earlier.covariance + drift)[own, own])
        extra = Mixture(
            jnp.where(known, jnp.log(share / (1 - share) + 1e-30), -1e30),
            anyone.mean.at[own].set(earlier.mean[own]),
            covariance,
        )
        return jax.tree.map(lambda many, one: jnp.concatenate([many, one[..., None]], -1), prior, extra)


def _at_each(function: Callable[[FilterState], Scalar], mixture: Mixture) -> tuple[jax.Array, jax.Array]:
    """The value and the gradient at each component's mean."""
    values, slopes = jax.vmap(jax.value_and_grad(shared(function)))(FilterState(*mixture.means))
    return values, jnp.stack(slopes)
