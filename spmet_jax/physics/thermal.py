"""Heat: made in the core, passed to the can, and lost to the surroundings."""

from spmet_jax.physics import reaction
from spmet_jax.physics.chain import Chain
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.open_circuit import entropic_change, material_potential, open_circuit_voltage
from spmet_jax.physics.parameters import Electrode, Parameters
from spmet_jax.physics.state import MeshValues, State


def heat_chain(cell: Parameters) -> Chain:
    """Core and can, as temperatures above the ambient."""
    thermal = cell.thermal
    capacities = (thermal.core_heat_capacity, thermal.can_heat_capacity)
    return Chain(capacities, (thermal.core_to_can,), leak=thermal.can_to_ambient)


def warming(cell: Parameters, state: State, heat: Scalar) -> MeshValues:
    """dT/dt of the core and of the can."""
    ambient = state.ambient_temperature
    above = state.core_temperature - ambient, state.can_temperature - ambient
    return heat_chain(cell).rates(above, (heat, 0.0))


def heat_at(cell: Parameters, state: State, voltage: Scalar, x: Scalar, y: Scalar) -> Scalar:
    """Q = I (V − OCV + T ∂OCV/∂T), with the OCV at the anode's stoichiometry x and the cathode's y."""
    x, y, temperature = reaction.within_range(x), reaction.within_range(y), state.core_temperature
    entropic = entropic_change(cell, cell.cathode, y) - entropic_change(cell, cell.anode, x)
    ocv = open_circuit_voltage(cell, x, y, temperature)
    return state.current * (voltage - ocv + temperature * entropic)


def power_stored(
    cell: Parameters, electrode: Electrode, current: Scalar, x: Scalar, temperature: Scalar
) -> Scalar:
    """−u (U − T ∂U/∂T), for a current u into an electrode of one material. The rest of I V is heat."""
    x = reaction.within_range(x)
    ocp = material_potential(cell, electrode, x, temperature)
    return -current * (ocp - temperature * entropic_change(cell, electrode, x))
