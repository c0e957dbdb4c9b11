"""The charger's own model: the rated cell, bent by the few numbers that it cannot know beforehand."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.cells.ageing import Ageing, age
from spmet_jax.cells.variation import Variation, vary
from spmet_jax.control.charger import on_board
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import FARADAY, Scalar
from spmet_jax.physics.equilibrium import cathode_stoichiometry, equilibrium
from spmet_jax.physics.open_circuit import open_circuit_voltage
from spmet_jax.physics.reaction import within_range
from spmet_jax.physics.state import Origin, State
from spmet_jax.solver.stepping import fixed_step
from spmet_jax.units import AMP_HOUR


class FilterState(NamedTuple):
    """The unknowns that the estimator fits. Zero is the rated cell, read by perfect sensors."""

    anode_charge: Scalar = 0.0  # at the start, over the nominal capacity
    lithium_loss: Scalar = 0.0
    anode_loss: Scalar = 0.0
    cathode_loss: Scalar = 0.0
    log_kinetics: Scalar = 0.0  # of the anode
    log_anode_diffusivity: Scalar = 0.0
    log_cathode_diffusivity: Scalar = 0.0
    log_salt_diffusivity: Scalar = 0.0
    resistance: Scalar = 0.0  # V at 1C: the film, and whatever else acts at once
    voltage_offset: Scalar = 0.0  # V
    current_offset: Scalar = 0.0  # C-rate


INDEX = FilterState(*range(len(FilterState._fields)))
OF_THE_CELL = slice(int(INDEX.lithium_loss), int(INDEX.resistance) + 1)
"""The unknowns that last from one charge to the next."""


class Track(NamedTuple):
    """What the measured current has done to the rated cell. Every hypothesis shares it.

    Concentration gradients grow in proportion as material is lost or transport slows, so each hypothesis
    scales them, and needs no simulation of its own.
    """

    state: State
    flowing_time: jax.Array  # s, over which an offset of the current sensor has been counted

    @staticmethod
    def at_rest(cell: Cell, temperature: jax.Array) -> "Track":
        shapes = jax.eval_shape(lambda cell: equilibrium(on_board(cell), soc=0.5), cell)
        state = dataclasses.replace(
            jax.tree.map(jnp.zeros_like, shapes),
            ambient_temperature=temperature,
            core_temperature=temperature,
            can_temperature=temperature,
        )
        return Track(state, jnp.zeros_like(temperature))

    def after(self, cell: Cell, unknowns: FilterState, current: Scalar, dt: Scalar) -> "Track":
        model, state = modelled(cell, unknowns, self)
        state = _scaled(fixed_step(model, state.under(current), dt), unknowns, -1)
        # Kahan's sum again, as the solver's own was of the charge less the offset.
        added = current * dt - self.state.charge_roundoff
        charge = self.state.charge + added
        state = dataclasses.replace(
            state,
            origin=self.state.origin,
            charge=charge,
            charge_roundoff=(charge - self.state.charge) - added,
        )
        return Track(state, self.flowing_time + jnp.where(current == 0, 0.0, dt))


class Window(NamedTuple):
    """Where SOC 0 and 1 lie, each in the electrode that is steep there, so that ageing hardly moves it."""

    empty_anode: Scalar  # stoichiometry
    full_cathode: Scalar

    def refined(self, cell: Cell, unknowns: FilterState) -> "Window":
        """The window after one Newton step on each end."""
        model = modelled_cell(cell, unknowns)

        def voltage(x: Scalar, y: Scalar) -> Scalar:
            return open_circuit_voltage(model, within_range(x), within_range(y), cell.reference_temperature)

        def errors(window: Window) -> Window:
            x, y = window
            return Window(
                voltage(x, cathode_stoichiometry(model, x)) - cell.empty_voltage,
                cell.full_voltage - voltage(_anode_charge_at(model, y) / model.anode.capacity(cell.area), y),
            )

        error, slope = jax.jvp(errors, (self,), (jax.tree.map(jnp.ones_like, self),))
        return Window(
            *(
                within_range(end - jnp.clip(off / jnp.maximum(steepness, 0.1), -0.02, 0.02))
                for end, off, steepness in zip(self, error, slope, strict=True)
            )
        )


def modelled_cell(cell: Cell, unknowns: FilterState) -> Cell:
    ageing = Ageing(
        lithium_loss=unknowns.lithium_loss,
        anode_material_loss=unknowns.anode_loss,
        cathode_material_loss=unknowns.cathode_loss,
        anode_kinetics=jnp.exp(unknowns.log_kinetics),
    )
    variation = Variation(
        anode_diffusivity=jnp.exp(unknowns.log_anode_diffusivity),
        cathode_diffusivity=jnp.exp(unknowns.log_cathode_diffusivity),
        electrolyte_diffusivity=jnp.exp(unknowns.log_salt_diffusivity),
    )
    resistance = cell.contact_resistance + unknowns.resistance / one_c(cell)
    return dataclasses.replace(vary(age(on_board(cell), ageing), variation), contact_resistance=resistance)


def modelled(cell: Cell, unknowns: FilterState, track: Track) -> tuple[Cell, State]:
    """The cell and its present state, if those are the unknowns. The state has no SOC."""
    model = modelled_cell(cell, unknowns)
    x = unknowns.anode_charge * cell.nominal_capacity / model.anode.capacity(cell.area)
    state = dataclasses.replace(
        _scaled(track.state, unknowns, 1),
        origin=Origin(x, cathode_stoichiometry(model, x), jnp.zeros_like(x), jnp.ones_like(x)),
        charge=_charge_passed(cell, unknowns, track),
    )
    return model, state


def soc_and_capacity(cell: Cell, unknowns: FilterState, track: Track, window: Window) -> jax.Array:
    """The SOC, and the capacity in C. A cell is full at its full voltage, or when its anode is."""
    model = modelled_cell(cell, unknowns)
    anode = model.anode.capacity(cell.area)
    empty, full = window.empty_anode * anode, jnp.minimum(_anode_charge_at(model, window.full_cathode), anode)
    held = unknowns.anode_charge * cell.nominal_capacity + _charge_passed(cell, unknowns, track)
    return jnp.stack([(held - empty) / (full - empty), full - empty])


def one_c(cell: Cell) -> Scalar:
    return cell.nominal_capacity / AMP_HOUR


def _anode_charge_at(model: Cell, cathode: Scalar) -> Scalar:
    return FARADAY * model.lithium - cathode * model.cathode.capacity(model.area)


def _charge_passed(cell: Cell, unknowns: FilterState, track: Track) -> Scalar:
    return track.state.charge - unknowns.current_offset * one_c(cell) * track.flowing_time


def _scaled(state: State, unknowns: FilterState, power: int) -> State:
    def scaled(gradients: Any, log_diffusivity: Scalar, material_loss: Scalar) -> Any:
        factor = (jnp.exp(-log_diffusivity) / (1 - material_loss)) ** power
        return jax.tree.map(lambda value: factor * value, gradients)

    return dataclasses.replace(
        state,
        anode=scaled(state.anode, unknowns.log_anode_diffusivity, unknowns.anode_loss),
        cathode=scaled(state.cathode, unknowns.log_cathode_diffusivity, unknowns.cathode_loss),
        electrolyte=scaled(state.electrolyte, unknowns.log_salt_diffusivity, 0.0),
    )
