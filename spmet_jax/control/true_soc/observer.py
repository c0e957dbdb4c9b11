"""The charger's own model of the cell, run on measurements."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.cells.ageing import Ageing, age, worst_ageing
from spmet_jax.cells.lumped import lumped
from spmet_jax.control.charger import on_board
from spmet_jax.control.sensors import Measurement
from spmet_jax.control.task import LEAST_HEALTH
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import cathode_stoichiometry, equilibrium, soc_window
from spmet_jax.physics.reading import observe
from spmet_jax.physics.state import Origin, State
from spmet_jax.solver.stepping import step

_ANCHOR_FADE = 0.2  # ageing is taken as linear in fade, exact at none and at this much
_VOLTAGE_AVERAGING = 15.0  # s
_TEMPERATURE_AVERAGING = 40.0  # s


class Family(eqx.Module):
    """For each health, the cell most prone to plate among those that `sample_ageing` can draw.

    Measurements give the capacity but not how it was lost, so the charger assumes the worst.
    """

    anchor: Ageing  # the worst at _ANCHOR_FADE
    fresh_capacity: jax.Array  # C
    empty_charge: jax.Array  # C in the anode at SOC 0, fresh and at _ANCHOR_FADE
    stand_in: Cell | None = None  # for a cell with a blend or hysteresis, which it cannot observe

    @staticmethod
    def of(cell: Cell) -> "Family":
        return Family._of_plain(lumped(cell)).standing_for(cell)

    def standing_for(self, cell: Cell) -> "Family":
        return dataclasses.replace(self, stand_in=lumped(cell) if cell.is_composite else None)

    @staticmethod
    @jax.jit
    def _of_plain(cell: Cell) -> "Family":
        anchor = dataclasses.replace(worst_ageing(cell, 1 - _ANCHOR_FADE), run_in=None)
        windows = [soc_window(each) * each.anode.capacity(each.area) for each in (cell, age(cell, anchor))]
        return Family(anchor, windows[0][1] - windows[0][0], jnp.stack([window[0] for window in windows]))

    def at_rest(self, cell: Cell, health: Scalar, soc: Scalar, temperature: Scalar) -> tuple[Cell, State]:
        """The cell and its state at rest, as from `equilibrium`, without the search for the SOC window."""
        aged, origin = self.member(cell, health, soc)
        shapes = jax.eval_shape(lambda cell: equilibrium(cell, soc=0.5), aged)
        state = dataclasses.replace(
            jax.tree.map(jnp.zeros_like, shapes),
            origin=origin,
            ambient_temperature=temperature,
            core_temperature=temperature,
            can_temperature=temperature,
        )
        return aged, state

    def member(self, cell: Cell, health: Scalar, soc: Scalar) -> tuple[Cell, Origin]:
        """The cell of that health, and its equilibrium at `soc`. It does not age further."""
        share = (1 - health) / _ANCHOR_FADE
        ageing = jax.tree.map(lambda none, full: none + share * (full - none), Ageing(), self.anchor)
        if self.stand_in is not None:
            cell = dataclasses.replace(self.stand_in, limits=cell.limits)
        aged = age(on_board(cell), ageing)
        capacity = health * self.fresh_capacity
        empty = self.empty_charge[0] + share * (self.empty_charge[1] - self.empty_charge[0])
        x = (empty + soc * capacity) / aged.anode.capacity(aged.area)
        return aged, Origin(x, cathode_stoichiometry(aged, x), soc, capacity)


class ModelObserver(eqx.Module):
    """The model's state, and what it has learned of the real cell."""

    state: State
    health: jax.Array
    voltage_error: jax.Array  # V, measured less modelled

    @staticmethod
    def at_rest(cell: Cell, family: Family, health: jax.Array, first: Measurement) -> "ModelObserver":
        _, state = family.at_rest(cell, modelled_health(health), first.soc, first.temperature)
        return ModelObserver(state, health, jnp.zeros_like(health))

    def cell(self, fresh: Cell, family: Family) -> Cell:
        return family.member(fresh, modelled_health(self.health), self.state.origin.soc)[0]

    def follow(
        self, cell: Cell, family: Family, health: jax.Array, now: Measurement, dt: Scalar
    ) -> "ModelObserver":
        """Take the measured current for `dt`, and lean towards the measured voltage and temperature."""
        aged, origin = family.member(cell, modelled_health(health), self.state.origin.soc)
        # The gauge, not the noisy current, says how much charge is in.
        charge = (now.soc - origin.soc) * origin.capacity - now.current * dt
        state = step(aged, dataclasses.replace(self.state, origin=origin, charge=charge), now.current, dt)
        surprise = now.voltage - observe(aged, state).voltage - self.voltage_error
        warming = dt / (dt + _TEMPERATURE_AVERAGING) * (now.temperature - state.can_temperature)
        state = dataclasses.replace(
            state,
            core_temperature=state.core_temperature + warming,
            can_temperature=state.can_temperature + warming,
        )
        return ModelObserver(state, health, self.voltage_error + dt / (dt + _VOLTAGE_AVERAGING) * surprise)


def modelled_health(health: jax.Array) -> jax.Array:
    """An estimate of health, brought within what the model covers."""
    return jnp.clip(health, LEAST_HEALTH, 1.0)
