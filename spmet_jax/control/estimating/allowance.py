"""The most current that a forecast's cell can take for one step."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.compiler import shared
from spmet_jax.control.tuning import FilterTuning, ForecastMargins
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import instant
from spmet_jax.physics.state import State
from spmet_jax.solver.stepping import fixed_step


class Forecast(NamedTuple):
    """One cell to plan with."""

    cell: Cell
    state: State
    voltage_error: jax.Array  # V, the real cell's less this one's

    def allowance(self, tuning: FilterTuning, last: jax.Array, dt: Scalar) -> jax.Array:
        """The most current for a step, by plating, voltage, temperature and salt at both its ends.

        It is for the safety filter.
        """
        guess = jnp.maximum(last, tuning.least_guess * self.cell.limits.max_current)
        return allowance(tuning, self, guess, lambda _: dt)[0]


def allowance(
    margins: ForecastMargins, forecast: Forecast, guess: jax.Array, duration: Callable[[jax.Array], Scalar]
) -> tuple[jax.Array, State]:
    """The current at which the first limit binds, at either end of the step; and about the state after it.

    It takes one secant step from `guess`, so call it again from its result. Overpotentials are concave in
    the current, so the step errs towards less current. The stages of an OCP are not, so it leans lower still.
    `duration` gives the step's length for a current.
    """
    cell, state, voltage_error = forecast
    limits = cell.limits

    def electrical_room(state: State) -> list[Scalar]:
        now = instant(cell, state)
        anode = now.conditions.face_potential if limits.plating_at_face else now.conditions.anode_potential
        return [
            anode - limits.plating_margin - margins.plating_v,
            limits.max_voltage - margins.voltage_v - now.voltage - voltage_error,
        ]

    def trial(current: jax.Array) -> tuple[list[Scalar], State]:
        onset, dt = state.under(current), duration(current)
        end = fixed_step(cell, onset, dt)
        # The temperature's limit is approached gradually, or noise would jolt the current.
        warming = (end.core_temperature - onset.core_temperature) * (1 + margins.temperature_foresight_s / dt)
        return [
            *electrical_room(onset),
            *electrical_room(end),
            limits.max_temperature - margins.temperature_k - onset.core_temperature - warming,
            cell.model.reserves(cell, end).anode_salt - margins.least_salt,
        ], end

    # Both trials in one batch compile in a third of the time that a derivative takes.
    guess = jax.lax.stop_gradient(guess)
    apart = (1 - margins.second_trial) * guess
    rooms, ends = jax.vmap(shared(trial))(jnp.stack([guess, guess - apart]))
    most = jnp.minimum(margins.growth * guess + margins.growth_share * limits.max_current, limits.max_current)
    for room in map(jnp.asarray, rooms):
        change = room[0] / jnp.maximum((room[1] - room[0]) / apart, 1e-6)
        most = jnp.minimum(most, guess + change - margins.lean * jnp.abs(change))
    most = jnp.maximum(most, 0.0)
    towards_second = jnp.clip((guess - most) / apart, -2.0, 2.0)
    return most, jax.tree.map(lambda pair: pair[0] + towards_second * (pair[1] - pair[0]), ends)
