"""Random draws of a cell within its uncertainty, and a charge in all of them at once."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.uncertain import sample_cell
from spmet_jax.charging.arrival import Arrival, before_ride, check_replayable, plugged_in
from spmet_jax.charging.fastest import MOST_STEPS, LimitedCharge, track_limits
from spmet_jax.charging.limits import Margins, broken_names, margins
from spmet_jax.charging.request import STEP
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.planning.charge import Charge
from spmet_jax.solver.arrays import on_device, on_host, select
from spmet_jax.solver.stepping import step, step_and_read

MOST_CELLS = 4096

_RIDE_STEPS = 128
_FAULTED = -0.02  # V, the plating margin of a cell that has left the model's range


class PossibleCells(NamedTuple):
    """Draws of `sample_cell`, each at rest as the state is, or arriving alike."""

    cell: Cell
    state: State | Arrival
    keys: jax.Array

    @staticmethod
    def like(cell: Cell, state: State | Arrival, count: int, seed: int = 0) -> "PossibleCells":
        check_replayable(state, "A robust plan")
        if not isinstance(count, int | np.integer) or not 1 <= count <= MOST_CELLS:
            raise InputError(f"cells={count!r} must be a whole number from 1 to {MOST_CELLS:,}.")
        return PossibleCells(*on_device((cell, state)), jax.random.split(jax.random.key(seed), count))

    @property
    def is_settled(self) -> bool:
        """Whether the cells start at rest at the ambient temperature, so that a wait changes nothing."""
        if isinstance(start := self.state, Arrival):
            return start.ride is None and start.temperature is None
        return bool(start.core_temperature == start.ambient_temperature)

    def settled(self) -> "PossibleCells":
        """The same cells after a long wait. The start keeps its form, so that nothing compiles anew."""
        if isinstance(start := self.state, Arrival):
            temperature = None if start.temperature is None else start.ambient
            no_ride = jax.tree.map(jnp.zeros_like, start.ride)
            return self._replace(state=Arrival(start.soc, start.ambient, temperature, no_ride))
        return self._replace(state=dataclasses.replace(start, core_temperature=start.ambient_temperature))

    def fastest(self, charge: float) -> LimitedCharge:
        return on_host(_fastest(self, charge))

    def least_margins(self, currents: np.ndarray, dt: np.ndarray) -> Margins:
        """The least margins over the steps that charge.

        A rest before them is left out where it would change nothing.
        """
        charging = np.flatnonzero(currents)
        first, end = (charging[0], charging[-1] + 1) if charging.size else (0, 1)
        first *= self.is_settled
        rows = (np.pad(np.asarray(each, float), (0, MOST_STEPS - len(each))) for each in (currents, dt))
        return on_host(_least_margins(self, *on_device(tuple(rows)), first, end))

    def judging(self, charge: Charge) -> Charge:
        """The charge, with the least margins over all the cells."""
        least = self.least_margins(charge.currents, charge.dt)
        least = jax.tree.map(np.minimum, least, charge.outcome.margins)
        violations = charge.outcome.violations + len(broken_names(least))
        outcome = dataclasses.replace(charge.outcome, margins=least, violations=violations)
        return dataclasses.replace(charge, outcome=outcome)

    def drawn(self) -> tuple[Cell, State]:
        def one(key: jax.Array) -> tuple[Cell, State]:
            own, start = sample_cell(self.cell, key), self.state
            if isinstance(start, Arrival):
                return own, _arrived(own, start)
            history = 0.0 if start.origin.history is None else start.origin.history
            rest = equilibrium(own, soc=start.origin.soc, temperature=start.core_temperature, history=history)
            return own, dataclasses.replace(rest, ambient_temperature=start.ambient_temperature)

        return jax.vmap(one)(self.keys)


def _arrived(cell: Cell, arrival: Arrival) -> State:
    state = before_ride(cell, arrival)
    if arrival.ride is not None:
        current, dt = -arrival.ride[0], arrival.ride[1] / _RIDE_STEPS
        state = jax.lax.fori_loop(0, _RIDE_STEPS, lambda _, now: step(cell, now, current, dt), state)
    return plugged_in(arrival, state)


@jax.jit
def _fastest(fleet: PossibleCells, charge: Any) -> LimitedCharge:
    return track_limits(*fleet.drawn(), fleet.cell.limits, charge, jnp.full(MOST_STEPS, STEP), of_all=True)


@jax.jit
def _least_margins(fleet: PossibleCells, currents: jax.Array, dt: jax.Array, first: Any, end: Any) -> Margins:
    (cells, starts), limits = fleet.drawn(), fleet.cell.limits

    def advance(at: jax.Array, carry: tuple[State, Margins]) -> tuple[State, Margins]:
        after, onset, reading = jax.vmap(step_and_read, (0, 0, None, None))(
            cells, carry[0], currents[at], dt[at]
        )
        now = jax.tree.map(jnp.minimum, margins(limits, onset), margins(limits, reading))
        # Past a fault, the other readings mean nothing.
        faulted = carry[1]._replace(plating=jnp.minimum(carry[1].plating, _FAULTED))
        return after, select(reading.fault == Fault.NONE, jax.tree.map(jnp.minimum, carry[1], now), faulted)

    unmet = Margins(*[jnp.full_like(starts.time, jnp.inf)] * len(Margins._fields))
    return jax.tree.map(jnp.min, jax.lax.fori_loop(first, end, advance, (starts, unmet))[1])
