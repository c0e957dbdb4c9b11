"""One particle for each electrode, with the reaction spread evenly through it."""

import dataclasses
import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from spmet_jax.physics import reaction
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.damage import anode_filling, cathode_filling
from spmet_jax.physics.hints import stored
from spmet_jax.physics.mechanisms import Conditions
from spmet_jax.physics.model import Instant, Model, Reserves, whole_cell_rates
from spmet_jax.physics.parameters import Parameters
from spmet_jax.physics.particle import particle
from spmet_jax.physics.spme import electrolyte
from spmet_jax.physics.state import Inventory, State, film_thickness, inventories
from spmet_jax.physics.thermal import heat_at


@dataclass(frozen=True)
class SPMe(Model):
    """Its state is each particle's departure from its mean stoichiometry, by mode or shell, and the
    electrolyte's concentration above that at rest, in mol/m³ by volume. `Cell.mesh` sets their numbers.

    A step is exponential Euler's: y₁ = y₀ + Δt φ(Δt J) f(y₀), where φ(z) = (e^z − 1)/z and J holds the stiff
    blocks of ∂f/∂y. φ is exact for the particles' modes, a second-order L-stable rational function for the
    electrolyte, and 1 for ageing, which is slow. The coupling between the blocks is of first order.
    """

    def at_rest(self, cell: Parameters, state: State) -> State:
        mesh, temperature = cell.mesh, state.core_temperature
        return dataclasses.replace(
            state,
            anode=(0.0,) * particle(cell, cell.anode, temperature).size,
            cathode=(0.0,) * particle(cell, cell.cathode, temperature).size,
            electrolyte=(0.0,) * (mesh.anode + mesh.separator + mesh.cathode),
        )

    def instant(self, cell: Parameters, state: State) -> Instant:
        return _instant(cell, state)

    def rates(self, cell: Parameters, state: State) -> State:
        current, temperature = state.current, state.core_temperature
        rates = whole_cell_rates(cell, state, _instant(cell, state))
        anode, cathode = inventories(cell, state)
        return dataclasses.replace(
            rates,
            anode=particle(cell, cell.anode, temperature).rates(
                state.anode, anode.stoichiometry, anode_filling(cell, anode, current, rates.damage)
            ),
            cathode=particle(cell, cell.cathode, temperature).rates(
                state.cathode, cathode.stoichiometry, cathode_filling(cell, cathode, -current, rates.damage)
            ),
            electrolyte=electrolyte.salt_rates(cell, state.electrolyte, temperature, current),
        )

    def mean_rates(self, cell: Parameters, state: State, rates: State, dt: Scalar) -> State:
        temperature = state.core_temperature
        anode, cathode = inventories(cell, state)
        salt = electrolyte.salt_chain(cell, state.electrolyte, temperature)
        return dataclasses.replace(
            rates,
            anode=particle(cell, cell.anode, temperature).mean_rates(
                state.anode, anode.stoichiometry, rates.anode, dt
            ),
            cathode=particle(cell, cell.cathode, temperature).mean_rates(
                state.cathode, cathode.stoichiometry, rates.cathode, dt
            ),
            electrolyte=salt.second_order_mean(rates.electrolyte, dt),
        )

    def reserves(self, cell: Parameters, state: State) -> Reserves:
        least, at_collector = functools.reduce(jnp.minimum, state.electrolyte), state.electrolyte[0]
        rest = cell.electrolyte.concentration
        x, y = surface_stoichiometries(cell, state)
        return Reserves(x, y, 1 + least / rest, 1 + at_collector / rest, 1 + least / rest)


# A step calls these several times. Under jit, they are traced, batched and differentiated once.
@jax.jit
def surface_stoichiometries(cell: Parameters, state: State) -> tuple[Scalar, Scalar]:
    """At the surface of the anode's particle and of the cathode's."""
    anode, cathode = inventories(cell, state)
    temperature = state.core_temperature
    return (
        stored(anode.stoichiometry + particle(cell, cell.anode, temperature).surface_excess(state.anode)),
        stored(
            cathode.stoichiometry + particle(cell, cell.cathode, temperature).surface_excess(state.cathode)
        ),
    )


@jax.jit
def _instant(cell: Parameters, state: State) -> Instant:
    """V = U₊ − U₋ + η₊ − η₋ + Δφ_e + I R."""
    current, temperature = state.current, state.core_temperature
    anode, cathode = inventories(cell, state)
    x, y = map(reaction.within_range, surface_stoichiometries(cell, state))
    liquid = electrolyte.liquid(cell, state.electrolyte, temperature)
    film = film_thickness(cell, state)

    anode_ocp = reaction.open_circuit_potential(cell, cell.anode, x, temperature)
    cathode_ocp = reaction.open_circuit_potential(cell, cell.cathode, y, temperature)
    anode_potential = stored(
        anode_ocp
        - reaction.overpotential(
            cell, cell.anode, x, liquid.anode_log_ratio, temperature, current / anode.surface_area
        )
    )
    cathode_potential = cathode_ocp + reaction.overpotential(
        cell, cell.cathode, y, liquid.cathode_log_ratio, temperature, current / cathode.surface_area
    )
    ohmic = current * _solid_resistance(cell, anode, cathode, film)
    voltage = cathode_potential - anode_potential + liquid.across.at(current) + ohmic

    conditions = Conditions(
        current=current,
        temperature=temperature,
        reference_temperature=cell.reference_temperature,
        anode_potential=anode_potential,
        face_potential=anode_potential - liquid.face.at(current),
        anode_area=anode.surface_area,
        anode_capacity=anode.capacity,
        anode_stoichiometry=anode.stoichiometry,
        anode_surface_stoichiometry=x,
        cathode_potential=cathode_potential,
        cathode_area=cathode.surface_area,
        cathode_capacity=cathode.capacity,
        cathode_stoichiometry=cathode.stoichiometry,
        cathode_surface_stoichiometry=y,
        electrolyte_concentration=liquid.anode_concentration,
        film_thickness=film,
    )
    stores = (anode.stoichiometry, cathode.stoichiometry) if cell.equations.bulk_heat else (x, y)
    return Instant(voltage, stored(heat_at(cell, state, voltage, *stores)), conditions)


def _solid_resistance(cell: Parameters, anode: Inventory, cathode: Inventory, film: Scalar) -> Scalar:
    """The films, the contacts, and L/3σ in each electrode; in Ω."""
    films = (cell.anode.film_resistance + cell.film.resistivity * film) / anode.surface_area
    resistance = films + cell.cathode.film_resistance / cathode.surface_area + cell.contact_resistance
    if cell.equations.collector_drop:
        return resistance
    solids = (
        cell.anode.thickness / cell.anode.conductivity + cell.cathode.thickness / cell.cathode.conductivity
    )
    return resistance + solids / (3 * cell.area)
