"""One particle for each material, with the reaction spread evenly through it."""

import dataclasses
import functools
from dataclasses import dataclass

import jax

from spmet_jax.compiler import stored
from spmet_jax.physics import reaction
from spmet_jax.physics.constants import Scalar, at_most
from spmet_jax.physics.mechanisms import Conditions
from spmet_jax.physics.model import Instant, Model, Reserves, whole_cell_rates
from spmet_jax.physics.parameters import Parameters
from spmet_jax.physics.pores import clogged, pores_lost
from spmet_jax.physics.spme import electrode, electrolyte
from spmet_jax.physics.spme.electrode import Electrode
from spmet_jax.physics.state import SIDES, Inventory, State, film_thickness, inventories
from spmet_jax.physics.thermal import heat_at


@dataclass(frozen=True)
class SPMe(Model):
    """The default model: one particle for each material, with electrolyte and heat.

    Its state is each particle's departure from its mean stoichiometry, by mode or shell, and the
    electrolyte's concentration above that at rest, in mol/m³ by volume. `Mesh` sets their numbers.

    A step is exponential Euler's: y₁ = y₀ + Δt φ(Δt J) f(y₀), where φ(z) = (e^z − 1)/z and J holds the stiff
    blocks of ∂f/∂y. φ is exact for the particles' modes, a second-order L-stable rational function for the
    electrolyte, and 1 for ageing, which is slow. The coupling between the blocks is of first order.
    """

    def at_rest(self, cell: Parameters, state: State) -> State:
        mesh = cell.mesh
        return dataclasses.replace(
            state,
            anode=electrode.at_rest(cell, state, "anode"),
            cathode=electrode.at_rest(cell, state, "cathode"),
            electrolyte=(0.0,) * (mesh.anode + mesh.separator + mesh.cathode),
        )

    def instant(self, cell: Parameters, state: State) -> Instant:
        return _instant(_clogged(cell, state), state)

    def rates(self, cell: Parameters, state: State) -> State:
        cell = _clogged(cell, state)
        rates = whole_cell_rates(cell, state, _instant(cell, state))
        anode, cathode = (each.rates(rates.damage) for each in _electrodes(cell, state))
        salt = electrolyte.salt_rates(cell, state.electrolyte, state.core_temperature, state.current)
        return dataclasses.replace(rates, anode=anode, cathode=cathode, electrolyte=salt)

    def mean_rates(self, cell: Parameters, state: State, rates: State, dt: Scalar) -> State:
        cell = _clogged(cell, state)
        anode, cathode = (each.mean_rates(rates, dt) for each in _electrodes(cell, state))
        salt = electrolyte.salt_chain(cell, state.electrolyte, state.core_temperature)
        return dataclasses.replace(
            rates, anode=anode, cathode=cathode, electrolyte=salt.second_order_mean(rates.electrolyte, dt)
        )

    def reserves(self, cell: Parameters, state: State) -> Reserves:
        least, at_collector = functools.reduce(at_most, state.electrolyte), state.electrolyte[0]
        rest = _clogged(cell, state).electrolyte.concentration
        x, y = surface_stoichiometries(cell, state)
        return Reserves(x, y, 1 + least / rest, 1 + at_collector / rest, 1 + least / rest)


def _clogged(cell: Parameters, state: State) -> Parameters:
    lost = pores_lost(cell, state.damage)
    return cell if lost is None else clogged(cell, lost)


def _electrodes(cell: Parameters, state: State) -> tuple[Electrode, Electrode]:
    logs = electrolyte.mean_log_ratios(cell, state.electrolyte) if cell.is_composite else (0.0, 0.0)
    anode, cathode = map(functools.partial(electrode.of, cell, state), SIDES, inventories(cell, state), logs)
    return anode, cathode


# A step calls these several times. Under jit, they are traced, batched and differentiated once.
@jax.jit
def surface_stoichiometries(cell: Parameters, state: State) -> tuple[Scalar, Scalar]:
    """The surface stoichiometries of the anode's particles and of the cathode's."""
    anode, cathode = _electrodes(cell, state)
    return anode.surface(), cathode.surface()


@jax.jit
def _instant(cell: Parameters, state: State) -> Instant:
    """The voltage V = U₊ − U₋ + η₊ − η₋ + Δφ_e + I R, with the heat and the ageing conditions."""
    current, temperature = state.current, state.core_temperature
    negative, positive = _electrodes(cell, state)
    anode, cathode = negative.inventory, positive.inventory
    surfaces = surface_stoichiometries(cell, state)
    x, y = map(reaction.within_range, surfaces)
    liquid = electrolyte.liquid(cell, state.electrolyte, temperature)
    film = film_thickness(cell, state)

    anode_potential = stored(negative.potential(x, liquid.anode_log_ratio))
    cathode_potential = positive.potential(y, liquid.cathode_log_ratio)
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
        anode_materials=negative.materials(),
        cathode_materials=positive.materials(),
    )
    stores = (anode.stoichiometry, cathode.stoichiometry) if cell.equations.bulk_heat else surfaces
    heat: Scalar
    if cell.is_composite:
        heat = current * voltage - negative.power_stored(stores[0]) - positive.power_stored(stores[1])
    else:
        heat = heat_at(cell, state, voltage, *stores)
    return Instant(voltage, stored(heat), conditions)


def _solid_resistance(cell: Parameters, anode: Inventory, cathode: Inventory, film: Scalar) -> Scalar:
    """The resistance of the films, the contacts, and L/3σ in each electrode, in Ω."""
    films = (cell.anode.film_resistance + cell.film.resistivity * film) / anode.surface_area
    resistance = films + cell.cathode.film_resistance / cathode.surface_area + cell.contact_resistance
    if cell.equations.collector_drop:
        return resistance
    solids = (
        cell.anode.thickness / cell.anode.conductivity + cell.cathode.thickness / cell.cathode.conductivity
    )
    return resistance + solids / (3 * cell.area)
