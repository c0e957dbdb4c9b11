"""Heat: made in the core, passed to the can, and lost to the surroundings."""

from spmet_jax.physics import reaction
from spmet_jax.physics.chain import Chain
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.open_circuit import entropic_change, material_potential, open_circuit_voltage
from spmet_jax.physics.parameters import Electrode, Parameters
from spmet_jax.physics.state import MeshValues, State


def heat_chain(cell: Parameters) -> Chain:
    """The `Chain` of core and can, whose values are temperatures above the ambient."""
    thermal = cell.thermal
    capacities = (thermal.core_heat_capacity, thermal.can_heat_capacity)
    return Chain(capacities, (thermal.core_to_can,), leak=thermal.can_to_ambient)


def warming(cell: Parameters, state: State, heat: Scalar) -> MeshValues:
    """dT/dt of the core and of the can."""
    ambient = state.ambient_temperature
    above = state.core_temperature - ambient, state.can_temperature - ambient
    return heat_chain(cell).rates(above, (heat, 0.0))


def heat_at(cell: Parameters, state: State, voltage: Scalar, x: Scalar, y: Scalar) -> Scalar:
    """The heat that a current makes, Q = I (V − OCV + T ∂OCV/∂T).

    Args:
        cell: The `Cell`.
        state: Its `State`, for the current and the core's temperature.
        voltage: At the terminals, in V.
        x: The anode's stoichiometry, at which the open-circuit voltage is taken.
        y: The cathode's.

    Returns:
        The heat in W.

    Example:
        >>> from dataclasses import replace
        >>> heat = sj.modelling.heat_at(cell, replace(state, current=5.0), 3.9, x=0.5, y=0.55)
        >>> print(f"{heat:.1f} W")
        0.7 W
    """
    x, y, temperature = reaction.within_range(x), reaction.within_range(y), state.core_temperature
    entropic = entropic_change(cell, cell.cathode, y) - entropic_change(cell, cell.anode, x)
    ocv = open_circuit_voltage(cell, x, y, temperature)
    return state.current * (voltage - ocv + temperature * entropic)


def power_stored(
    cell: Parameters, electrode: Electrode, current: Scalar, x: Scalar, temperature: Scalar
) -> Scalar:
    """The power stored in an electrode.

    −u (U − T ∂U/∂T), for a current u into an electrode of one material. The rest of I V is heat.
    """
    x = reaction.within_range(x)
    ocp = material_potential(cell, electrode, x, temperature)
    return -current * (ocp - temperature * entropic_change(cell, electrode, x))
