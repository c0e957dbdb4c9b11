"""A cell at rest, and its SOC by open-circuit voltage."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import FARADAY, ROOM_TEMPERATURE, Scalar
from spmet_jax.physics.damage import resting_damage_rates
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.mechanisms.checks import check_mechanisms
from spmet_jax.physics.open_circuit import open_circuit_voltage
from spmet_jax.physics.reading import VALID_TEMPERATURES
from spmet_jax.physics.roots import bisect
from spmet_jax.physics.state import Origin, State
from spmet_jax.physics.worth import ENDS, material_worth, worth_to_life

_EDGE = 1e-5  # of stoichiometry, so that a cell at rest is always inside the valid range


def equilibrium(
    cell: Cell,
    *,
    soc: Scalar | None = None,
    voltage: Scalar | None = None,
    temperature: Scalar = ROOM_TEMPERATURE,
    history: Scalar | None = None,
) -> State:
    """The cell after a long rest, at either an SOC or a voltage. For many cells, wrap it in `jax.vmap`.

    Args:
        cell: The `Cell`.
        soc: From −0.25 to 1.25. SOC 0 and 1 lie at the cell's empty and full open-circuit voltages, so they
            are found anew for a cell that has lost lithium or active material.
        voltage: In V, at most 0.1 V outside the cell's range.
        temperature: Of the cell and its surroundings, from 200 to 450 K.
        history: For a cell with hysteresis: 1 after a charge, −1 after a discharge, and 0 midway. By default,
            what the cell's file says, or else 0.

    Returns:
        A `State` at time zero.

    Example:
        >>> cold = sj.equilibrium(cell, soc=0.5, temperature=278.15)
        >>> print(f"{sj.observe(cell, cold).voltage:.2f} V")
        3.77 V
    """
    check_rest(cell, soc, voltage, temperature)
    history = cell.provenance.initial_history if history is None else history
    _check("history", history, -1, 1, "as 1 after a charge, or −1 after a discharge")
    return _equilibrium(cell, soc, voltage, temperature, history if cell.has_hysteresis else None)


def check_rest(cell: Cell, soc: Scalar | None, voltage: Scalar | None, temperature: Scalar) -> None:
    """Refuse what `equilibrium` cannot take, as far as the values are known."""
    check_mechanisms(cell.mechanisms)
    if (soc is None) == (voltage is None):
        raise InputError("equilibrium needs exactly one of soc= and voltage=.")
    _check("temperature", temperature, *VALID_TEMPERATURES, "in kelvin: 25 °C is 298.15")
    if soc is not None:
        _check("soc", soc, -0.25, 1.25, "as a fraction: 80% is 0.8")
    else:
        lowest = jnp.minimum(cell.limits.min_voltage, cell.empty_voltage)
        highest = jnp.maximum(cell.limits.max_voltage, cell.full_voltage)
        _check("voltage", voltage, lowest - 0.1, highest + 0.1, "in volts, within the cell's limits")


def check_at_rest(state: State, who: str) -> None:
    """Refuse a batch, or a state that has run since its equilibrium."""
    if np.ndim(state.time) or np.any(np.asarray([state.time, state.charge])):
        raise InputError(f"{who} must start from one cell at rest. Give it a state from `equilibrium`.")


def capacity(cell: Cell) -> jax.Array:
    """The charge that a cell holds between SOC 0 and 1, at open circuit.

    Args:
        cell: The `Cell`, fresh or aged.

    Returns:
        The capacity in C.

    Example:
        >>> print(f"{sj.capacity(cell) / 3600:.2f} Ah")
        4.98 Ah
    """
    empty, full = soc_window(cell)
    return (full - empty) * cell.anode.capacity(cell.area)


@jax.jit
def soc_window(cell: Cell) -> jax.Array:
    """The anode's stoichiometry at SOC 0, after a discharge, and at SOC 1, after a charge."""
    voltages = jnp.stack([cell.empty_voltage, cell.full_voltage])
    history = jnp.asarray(ENDS, voltages.dtype) if cell.has_hysteresis else None
    return _anode_stoichiometry_at(cell, voltages, cell.reference_temperature, history)


def cathode_stoichiometry(cell: Cell, anode_stoichiometry: Scalar) -> Scalar:
    """The cathode's stoichiometry, given that it holds the lithium that the anode does not."""
    in_anode = anode_stoichiometry * cell.anode.capacity(cell.area)
    return (FARADAY * cell.lithium - in_anode) / cell.cathode.capacity(cell.area)


def _anode_stoichiometry_at(
    cell: Cell, voltage: Scalar, temperature: Scalar, history: Scalar | None = None
) -> jax.Array:
    lithium, anode = FARADAY * cell.lithium, cell.anode.capacity(cell.area)
    low = jnp.maximum((lithium - cell.cathode.capacity(cell.area)) / anode, 0.0) + _EDGE
    high = jnp.minimum(lithium / anode, 1.0) - _EDGE
    return bisect(
        lambda x: (
            open_circuit_voltage(cell, x, cathode_stoichiometry(cell, x), temperature, history) - voltage
        ),
        jnp.broadcast_to(low, jnp.shape(voltage)),
        high,
    )


@jax.jit
def _equilibrium(
    cell: Cell, soc: Scalar | None, voltage: Scalar | None, temperature: Scalar, history: Scalar | None
) -> State:
    empty, full = window = soc_window(cell)
    if voltage is None:
        x = empty + soc * (full - empty)
    else:
        x = _anode_stoichiometry_at(cell, voltage, temperature, history)
        soc = (x - empty) / (full - empty)
    assert soc is not None
    own = {name: each.initial_state() for name, each in cell.mechanisms.items()}
    having_one = {name: each for name, each in own.items() if each is not None}
    held, worth = (full - empty) * cell.anode.capacity(cell.area), {}
    if cell.provenance.damage_prices:
        worth = worth_to_life(cell, held)
    elif cell.prices_material:
        worth = material_worth(cell, window, cathode_stoichiometry(cell, window))
    state = State(
        origin=Origin(x, cathode_stoichiometry(cell, x), soc, held, having_one, history, worth),
        time=0.0,
        current=0.0,
        ambient_temperature=temperature,
        charge=0.0,
        charge_roundoff=0.0,
        anode=None,
        cathode=None,
        electrolyte=None,
        core_temperature=temperature,
        can_temperature=temperature,
        damage={name: Damage(state=jax.tree.map(jnp.zeros_like, each)) for name, each in own.items()},
        turning_point=0.0 if any(each.reads_swing for each in cell.mechanisms.values()) else None,
    )
    # The rates show which effects each mechanism has; only those are carried.
    damage = jax.tree.map(jnp.zeros_like, resting_damage_rates(cell, state))
    state = cell.model.at_rest(cell, dataclasses.replace(state, damage=damage))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, x.dtype), state)


def _check(name: str, value: Scalar | None, low: Scalar, high: Scalar, hint: str) -> None:
    """Refuse a known value that is out of range. A traced one shows up as a `Fault` instead."""
    if any(isinstance(each, jax.core.Tracer) for each in (value, low, high)):
        return
    if np.ndim(value) or np.ndim(low):  # type: ignore[arg-type]
        raise InputError(f"equilibrium takes one cell and one {name}. For many, wrap it in jax.vmap.")
    if not np.asarray(low) <= np.asarray(value) <= np.asarray(high):
        raise InputError(f"{name}={value} is outside {low:.4g} to {high:.4g}. Give it {hint}.")
