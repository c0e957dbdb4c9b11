"""What can be read off a state, and whether the model still holds for it."""

import enum

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.compiler import stored
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.electrolyte import DEPLETED
from spmet_jax.physics.model import Instant
from spmet_jax.physics.state import State, lithium_lost

VALID_TEMPERATURES = (200.0, 450.0)  # K


class Fault(enum.IntEnum):
    """The way in which a cell has left the model's valid range.

    The cell is disconnected at the end of that step, and its clock stops. Its readings stay finite, unless
    the input was not, and the rest of a batch is untouched. Passing the cell's `Limits` is no fault.

    Attributes:
        NONE: Zero. The model holds.
        NOT_FINITE: NaN or infinity came in through a traced value, or a solver gave up.
        ELECTROLYTE_EMPTY: A volume fell below 0.1% of the concentration at rest. In the DFN, an electrode's
            mean did, or a node fell a tenth of that concentration below zero.
        ANODE_SURFACE_EMPTY, ANODE_SURFACE_FULL, CATHODE_SURFACE_EMPTY, CATHODE_SURFACE_FULL: A surface
            stoichiometry reached 0 or 1; in the DFN, its mean over the electrode.
        TEMPERATURE_OUT_OF_RANGE: The core left 200 to 450 K.

    Example:
        >>> sj.Fault(int(sj.observe(cell, state).fault)).name
        'NONE'
    """

    NONE = 0
    NOT_FINITE = 1
    ELECTROLYTE_EMPTY = 2
    ANODE_SURFACE_EMPTY = 3
    ANODE_SURFACE_FULL = 4
    CATHODE_SURFACE_EMPTY = 5
    CATHODE_SURFACE_FULL = 6
    TEMPERATURE_OUT_OF_RANGE = 7

    @property
    def description(self) -> str:
        return self.name.lower().replace("_", " ")


class Reading(eqx.Module):
    """A cell at one instant or, with a leading axis, at many.

    Attributes:
        time: In s.
        current: In A, positive on charge.
        voltage: At the terminals, in V.
        soc: The state of charge, as a share of the capacity at the start.
        core_temperature, can_temperature: In K.
        anode_potential: Averaged over the electrode, in V against lithium.
        face_potential: The anode potential at the separator, where plating starts, in V against lithium.
        heat: In W.
        film_thickness: In m.
        lithium_loss: For each mechanism by name, the lithium taken since the start, in C.
        fault: The number of a `Fault`; 0 for none.
    """

    time: jax.Array
    current: jax.Array
    voltage: jax.Array
    soc: jax.Array
    core_temperature: jax.Array
    can_temperature: jax.Array
    anode_potential: jax.Array
    face_potential: jax.Array
    heat: jax.Array
    film_thickness: jax.Array
    lithium_loss: dict[str, jax.Array]
    fault: jax.Array

    @property
    def temperature(self) -> jax.Array:
        """The core's temperature, to which the limits apply, in K."""
        return self.core_temperature

    @property
    def sei_loss(self) -> jax.Array:
        """The lithium that the mechanism named "sei" has taken, in C."""
        return self.lithium_loss.get("sei", 0 * self.time)


def instant(cell: Cell, state: State) -> Instant:
    """The voltage, the heat, and the conditions in which the cell ages."""
    return cell.model.instant(cell, state)


@jax.jit
def observe(cell: Cell, state: State, current: Scalar | None = None) -> Reading:
    """Read a cell's voltage, temperatures, potentials and losses from its state.

    Args:
        cell: The `Cell`.
        state: Its `State`.
        current: Read it just after a switch to this current, in A. By default, under the one now flowing.

    Returns:
        A `Reading`.

    Example:
        >>> print(f"{sj.observe(cell, state).voltage:.2f} V")
        3.39 V
    """
    _check_same_model(cell, state)
    if current is not None:
        state = state.under(current)
    now = instant(cell, state)
    values = {
        "time": state.time,
        "current": state.current,
        "voltage": now.voltage,
        "soc": state.soc,
        "core_temperature": state.core_temperature,
        "can_temperature": state.can_temperature,
        "anode_potential": now.conditions.anode_potential,
        "face_potential": now.conditions.face_potential,
        "heat": now.heat,
        "film_thickness": now.conditions.film_thickness,
        "lithium_loss": {name: lithium_lost(done) for name, done in state.damage.items()},
    }
    return Reading(**jax.tree.map(jnp.asarray, values), fault=fault(cell, state))


@jax.jit
def fault(cell: Cell, state: State) -> jax.Array:
    """The first `Fault` that applies."""
    _check_same_model(cell, state)
    x, y, salt, *_ = cell.model.reserves(cell, state)
    temperature = state.core_temperature
    coldest, hottest = VALID_TEMPERATURES
    checks = {
        Fault.NOT_FINITE: ~jnp.isfinite(x + y + salt + temperature),
        Fault.ELECTROLYTE_EMPTY: salt < DEPLETED,
        Fault.ANODE_SURFACE_EMPTY: x <= 0,
        Fault.ANODE_SURFACE_FULL: x >= 1,
        Fault.CATHODE_SURFACE_EMPTY: y <= 0,
        Fault.CATHODE_SURFACE_FULL: y >= 1,
        Fault.TEMPERATURE_OUT_OF_RANGE: (temperature < coldest) | (temperature > hottest),
    }
    code: Scalar = float(Fault.NONE)
    for kind, applies in reversed(checks.items()):
        code = jnp.where(applies, float(kind), code)
    return stored(code).astype(jnp.int32)


def _check_same_model(cell: Cell, state: State) -> None:
    own = jax.eval_shape(cell.model.at_rest, cell, state).anode
    if len({jax.tree.structure(each) for each in (own, state.anode)}) > 1:
        raise InputError(
            "The state was made for another model or mesh. Make one with equilibrium, from this cell."
        )
