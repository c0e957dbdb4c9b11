"""The state in which a cell is plugged in: perhaps warm or cold, and perhaps just driven."""

import dataclasses
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.charging.request import MAX_DEADLINE, grid
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import ROOM_TEMPERATURE
from spmet_jax.physics.equilibrium import capacity, check_rest, equilibrium
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.quantities import format_duration
from spmet_jax.solver.arrays import on_device
from spmet_jax.solver.chunks import simulate_on_host

_FULLEST = 1.005  # SOC at which a ride may begin


class Arrival(eqx.Module):
    """How a cell comes to the charger. Give it in place of a `State`, to plan a charge or to verify one.

    A `State` belongs to one model. This says how the state came about, so that a DFN can start alike.

    Attributes:
        soc: When it is plugged in.
        ambient: The temperature of the surroundings, in K.
        temperature: Of the cell when it is plugged in, in K; a ride is then made in surroundings that warm.
            By default it is the ambient temperature, plus what a ride in those surroundings adds.
        ride: A discharge that ends at plug-in: its current in A, above zero, and its length in s. Or None.

    Example:
        >>> ridden = sj.Arrival(0.3, ambient=283.15, ride=(5.0, 1200.0))
        >>> state = ridden.state(cell)
        >>> print(f"SOC {state.soc:.2f}, {state.core_temperature - 273.15:.0f} °C")
        SOC 0.30, 18 °C
    """

    soc: float
    ambient: float = ROOM_TEMPERATURE
    temperature: float | None = None
    ride: tuple[float, float] | None = None

    def state(self, cell: Cell) -> State:
        """The `State` at plug-in, at time zero. The ride's ageing is not counted.

        Raises:
            InputError: If a value is out of range, or the cell cannot have made the ride.
        """
        state = on_device(self._checked_start(cell))
        if self.ride is not None:
            trace = simulate_on_host(
                cell, state, *ride_steps(self.ride), profiles=cell.model.resolves_electrodes
            )
            if trace.fault[-1] != Fault.NONE or trace.voltage.min() < float(cell.limits.min_voltage):
                raise InputError(
                    f"The cell cannot give {self.ride[0]:.3g} A down to {self.soc:.1%}: it is empty before "
                    "that. Give a gentler ride, or a higher SOC at plug-in."
                )
            state = trace.final_state
        return on_device(plugged_in(self, state))

    def _checked_start(self, cell: Cell) -> State:
        for temperature in (self.ambient, self.temperature):
            check_rest(cell, self.soc, None, ROOM_TEMPERATURE if temperature is None else temperature)
        if self.ride is not None:
            current, duration = self.ride
            if not (0 < current < math.inf and 0 < duration <= MAX_DEADLINE):
                raise InputError(
                    f"A ride of {current:g} A for {duration:g} s is out of range. Give its discharge current "
                    "as a number above zero, and a length of up to 24 h."
                )
            if (before := self.soc + current * duration / float(capacity(cell))) > _FULLEST:
                raise InputError(
                    f"A ride of {current:.3g} A for {format_duration(duration)} that ends at {self.soc:.1%} "
                    f"would have begun at {before:.0%}. Give a shorter ride, or a lower SOC at plug-in."
                )
        return before_ride(cell, self)


def state_of(cell: Cell, start: State | Arrival) -> State:
    return start.state(cell) if isinstance(start, Arrival) else start


def check_replayable(start: State | Arrival, who: str) -> None:
    """Refuse a start that no other model or cell could be brought to."""
    if isinstance(start, State) and (np.ndim(start.time) or np.any(np.asarray([start.time, start.charge]))):
        raise InputError(
            f"{who} must start from one cell at rest, or know how it came to its start. Give it a state from "
            "`equilibrium`, or an `Arrival`."
        )


def before_ride(cell: Cell, arrival: Arrival) -> State:
    """The state at rest from which the ride begins."""
    used = 0.0 if arrival.ride is None else arrival.ride[0] * arrival.ride[1] / capacity(cell)
    temperature = arrival.ambient if arrival.temperature is None else arrival.temperature
    return equilibrium(cell, soc=arrival.soc + used, temperature=temperature)


def ride_steps(ride: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """The ride's currents, which are negative, and the lengths of its steps."""
    dt = grid(float(ride[1]))
    return np.full(len(dt), -float(ride[0])), dt


def plugged_in(arrival: Arrival, state: State) -> State:
    """The state at plug-in, from that at the end of the ride.

    A mechanism keeps its own state, as the particles and the electrolyte do.
    """
    zero = jnp.zeros_like(state.time)
    damage = {
        name: dataclasses.replace(jax.tree.map(jnp.zeros_like, done), state=done.state)
        for name, done in state.damage.items()
    }
    state = dataclasses.replace(
        state, time=zero, current=zero, ambient_temperature=zero + arrival.ambient, damage=damage
    )
    if arrival.temperature is None:
        return state
    warmth = zero + arrival.temperature
    return dataclasses.replace(state, core_temperature=warmth, can_temperature=warmth)
