"""How fast the rest of the charge could go, and so the range of currents that a decision may choose from.

The floor is the least current that keeps the target within reach, and never more than the forecast's. With
little time to spare, it also keeps a current from falling at once. The ceiling is a multiple of the constant
current that would finish on time, and at most a little over the forecast's.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.control.charger import Goal
from spmet_jax.control.estimating.allowance import allowance
from spmet_jax.control.estimating.estimator import Forecast
from spmet_jax.control.estimating.model import one_c
from spmet_jax.control.estimating.view import Outlook, View
from spmet_jax.control.time_to_charge import TimeToCharge, interpolate
from spmet_jax.control.tuning import ScheduleTuning
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.state import State


class Schedule(eqx.Module):
    """Forecasts the fastest safe charge, and so bounds the currents that the network may choose.

    Attributes:
        tuning: The settings under ``task.charger.schedule``.
    """

    tuning: ScheduleTuning = eqx.field(static=True)

    @jax.jit
    def outlook(self, forecast: Forecast, soc: Scalar, capacity: Scalar) -> Outlook:
        """Charge the forecast's cell along its limits, in a few long steps."""
        tuning, (cell, start, _) = self.tuning, forecast
        slowest = tuning.slowest_c_rate * one_c(cell)
        room = jnp.maximum(1 - soc, 0.02) * capacity
        # Short steps at first, where the decision falls, and at the end, where the current falls fast.
        progress = np.linspace(0, 1, tuning.nodes + 1)
        progress = (progress + np.sin(np.pi / 2 * progress) ** 2 * 2) / 3
        shares = np.diff(progress)

        def advance(
            carry: tuple[State, jax.Array], node: tuple[Any, Any]
        ) -> tuple[tuple[State, jax.Array], tuple[jax.Array, jax.Array]]:
            (state, guess), (share, moves) = carry, node
            charge = share * room
            current, end = allowance(
                tuning, forecast._replace(state=state), guess, lambda trial: charge / trial
            )
            counted = jnp.maximum(current, slowest)
            state = jax.tree.map(lambda new, old: jnp.where(moves, new, old), end, state)
            return (state, jnp.maximum(counted, guess / 2)), (current, charge / counted)

        nodes = (
            np.pad(shares, (tuning.warm_up, 0), "edge"),
            np.pad(np.ones_like(shares, bool), (tuning.warm_up, 0)),
        )
        guess = jnp.zeros_like(room) + jnp.minimum(one_c(cell), cell.limits.max_current)
        currents, lengths = (
            each[tuning.warm_up :] for each in jax.lax.scan(advance, (start, guess), nodes)[1]
        )
        times = (1 + tuning.reserve) * jnp.cumsum(jnp.append(0.0, lengths))
        # A step's current is safe at its end. So it is the bound there, and the first step's from the start.
        return Outlook(
            TimeToCharge(soc + room / capacity * progress, times),
            start.charge + room * progress,
            jnp.append(currents[0], currents),
        )

    def current_range(self, view: View, goal: Goal) -> tuple[jax.Array, jax.Array]:
        """The least current that keeps the target within reach, and the most that an action can ask for."""
        tuning, time_left = self.tuning, jnp.maximum(goal.time_left, 1e-3)
        outlook, soc, capacity, gauged = view.outlook, view.soc, view.capacity, view.gauged
        target = goal.target_soc - jnp.where(gauged, 0.0, tuning.shortfall)
        doubt = jnp.where(gauged, 0.0, tuning.soc_caution * view.soc_std)
        lead = jnp.where(gauged, tuning.gauge_lead * goal.interval + tuning.gauge_reserve * time_left, 0.0)
        hold = jnp.minimum(goal.interval, time_left)
        rate = outlook.time_to_charge.least_rate(
            soc, target + doubt, time_left - lead, hold, tuning.floor_checks
        )
        safe = outlook.currents[0]
        # That rate alone would answer each change of the forecast within one decision, and jolt the current.
        needed = outlook.time_to_charge.time_between(soc, target + doubt)
        slack = 1 - needed / jnp.maximum(time_left - lead, goal.interval)
        floor = jnp.maximum(rate * capacity, jnp.minimum(safe * (1 - slack / tuning.ramp), view.current))
        floor = jnp.where(soc < target, jnp.minimum(floor, safe), 0.0)
        steady = (goal.target_soc - soc) * capacity / jnp.maximum(time_left, goal.interval)
        return floor, jnp.clip(tuning.steady_multiple * steady, floor, tuning.overreach * safe)

    def tapered(self, outlook: Outlook, charge: Scalar, setpoint: Scalar) -> jax.Array:
        """Taper the setpoint between decisions: a current near the forecast's falls with the forecast's."""
        overreach = jnp.maximum(setpoint / jnp.maximum(outlook.currents[0], 1e-6), 1.0)
        return jnp.minimum(setpoint, overreach * interpolate(charge, outlook.charges, outlook.currents))
