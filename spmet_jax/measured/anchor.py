"""The start of a log that begins nearly empty, counted back from a later rest.

With hysteresis, the voltage of a nearly empty cell says little of its charge: it creeps up for days, by as
much as several points of SOC would give. That of a rest after a full charge says far more.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.measured.log import Log
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import between
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.open_circuit import open_circuit_voltage
from spmet_jax.physics.state import State

_NEARLY_FULL = 0.08  # V below the full cell's
_CHARGE = 0.7, 1.05  # of the nominal capacity, the least and the most that can lead there


class FullRest(NamedTuple):
    """The end of a long rest, after a charge."""

    voltage: Any  # V
    charge: Any  # C since the start; 0 if there is no such rest


NO_ANCHOR = FullRest(0.0, 0.0)


def find_anchor(cell: Cell, log: Log, rests: np.ndarray) -> FullRest:
    """The first of the rows that end those `rests` at which the cell is nearly full."""
    if log.voltage is None:
        return NO_ANCHOR
    passed = np.r_[0.0, np.cumsum(log.charge_steps)]
    for row in rests:
        is_full = 0 <= float(cell.full_voltage) - log.voltage[row] <= _NEARLY_FULL
        if is_full and _CHARGE[0] <= passed[row] / float(cell.nominal_capacity) <= _CHARGE[1]:
            return FullRest(float(log.voltage[row]), float(passed[row]))
    return NO_ANCHOR


@jax.jit
def counted_back(cell: Cell, voltage: Any, temperature: Any, history: Any, anchor: FullRest) -> State:
    """The initial state, counted back from the anchor.

    It is at rest, and as far between the hysteresis branches as gives `voltage`. With no anchor, it is at
    `history`.
    """
    has_anchor = anchor.charge > 0
    known = equilibrium(
        cell,
        voltage=jnp.where(has_anchor, anchor.voltage, voltage),
        temperature=temperature,
        history=jnp.where(has_anchor, 1.0, history),
    ).origin
    soc = jnp.where(has_anchor, between(known.soc - anchor.charge / known.capacity, 0.0, 1.0), known.soc)
    there = equilibrium(cell, soc=soc, temperature=temperature).origin
    x, y = there.anode_stoichiometry, there.cathode_stoichiometry
    voltage_on = jax.vmap(lambda branch: jnp.asarray(open_circuit_voltage(cell, x, y, temperature, branch)))
    low, high = voltage_on(jnp.array([-1.0, 1.0]))
    branch = between((2 * voltage - low - high) / (high - low + 1e-6), -1.0, 1.0)
    return equilibrium(cell, soc=soc, temperature=temperature, history=jnp.where(has_anchor, branch, history))
