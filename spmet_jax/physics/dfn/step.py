"""One step of the DFN: of second order, and implicit in what is stiff.

The currents are solved for at the start, carried to a predicted end, and solved for again there, with the
particles and the salt giving way to them. The end's currents then count for the last share θ of the step.
θ = (1 + z)/(2 + z), where z is the step's length over the time in which the nodes even out. A decay is then
followed as 1/(1 + z + z²/2): the trapezoidal rule for slow ones, and backward Euler for fast ones.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.compiler import stored
from spmet_jax.physics import electrolyte, reaction
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.dfn import salt
from spmet_jax.physics.dfn.distribution import Ladder, Yielding
from spmet_jax.physics.dfn.electrode import Nodes, Porous
from spmet_jax.physics.dfn.particles import particles
from spmet_jax.physics.dfn.salt import Diffusion
from spmet_jax.physics.dfn.snapshot import ElectrodeSnapshot, electrodes, over_anode, snapshot, solved
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.model import moved
from spmet_jax.physics.parameters import Parameters
from spmet_jax.physics.state import MeshValues, State
from spmet_jax.physics.thermal import heat_chain, warming

_MOST_SWING = 8.0  # 1/V: the stoichiometry that a node would move in a step, for each volt that drives it
_STRAIGHT = 0.02  # of stoichiometry, over which an OCP is about straight
_ADDED_SLOPE = 0.5  # V, for each such range that the nodes would move apart
_MOMENT = 1e-3  # s, which keeps a step of no length from dividing by zero
_MOST_FALL = 0.3  # share of a node's salt below which its logarithm is continued as a straight line


class _Lateness(NamedTuple):
    """The share of a step that the currents at its end count for, and their effect on the particles."""

    share: Scalar
    particles: jax.Array | None  # their change, for a unit change of the filling; None for a composite


def advance(cell: Parameters, state: State, dt: Scalar) -> State:
    start, temperature = snapshot(cell, state), state.core_temperature
    evened = _evened(start.anode, dt), _evened(start.cathode, dt)
    sides = [side for side, _ in evened]
    core, _ = _warmed(cell, state, start.instant.heat, dt)
    midway = stored((temperature + core) / 2)
    diffusion = Diffusion.of(cell, state.electrolyte, midway)
    profiles = [_particles_after(cell, side, midway, dt) for side in sides]
    currents = [side.reactions.current for side in sides]
    averaged = diffusion.averaging(dt)
    salt_rates = averaged(diffusion.rates(cell, state.electrolyte, *currents))
    predicted = dataclasses.replace(
        _reacted(state, profiles, currents, start.damage_rates, dt),
        electrolyte=jax.tree.map(stored, moved(state.electrolyte, salt_rates, dt)),
        core_temperature=core,
    )

    links = diffusion.links.anode, diffusion.links.cathode
    late, problems = [], []
    for (side, slope), porous, link in zip(evened, electrodes(cell, predicted), links, strict=True):
        lateness, network = _at_end(cell, side, porous, link, slope, dt)
        late.append(lateness)
        problems.append((porous, network, side.reactions.overpotential))
    end = solved(cell, predicted, *problems)

    for index, (before, after) in enumerate(zip(sides, (end.anode, end.cathode), strict=True)):
        if (change := late[index].particles) is None:
            filling = _blend(before.filling, after.filling, late[index].share)
            profiles[index] = _particles_after(cell, before._replace(filling=filling), midway, dt)
        else:
            profiles[index] += change * (after.filling - before.filling)
        currents[index] = _blend(currents[index], after.reactions.current, late[index].share)
    result = _reacted(state, profiles, currents, _blend(start.damage_rates, end.damage_rates, 0.5), dt)
    # The salt makes up for what its prediction held fixed: the currents, and its own diffusivity.
    halfway = _blend(state.electrolyte, predicted.electrolyte, 0.5)
    missed = diffusion.change_to(Diffusion.of(cell, halfway, midway)).rates(
        cell,
        halfway,
        *(current - side.reactions.current for current, side in zip(currents, sides, strict=True)),
    )
    core, can = _warmed(cell, state, (start.instant.heat + end.instant.heat) / 2, dt)
    return dataclasses.replace(
        result,
        anode=_remembering(result.anode, end.anode, dt),
        cathode=_remembering(result.cathode, end.cathode, dt),
        electrolyte=moved(predicted.electrolyte, averaged(missed), dt),
        core_temperature=core,
        can_temperature=can,
    )


def _evened(side: ElectrodeSnapshot, dt: Scalar) -> tuple[ElectrodeSnapshot, jax.Array]:
    """The electrode, its currents evened if they would not last the step; and a slope to add to the OCP's.

    Under fast kinetics or in a long step, a prediction made with them would leave the range in which the OCP
    is straight. The added slope keeps the end's currents from doing the same. Neither lowers the order.
    """
    mean, capacity = side.porous.nodes.mesh.mean, side.porous.inventory.capacity
    uneven = side.reactions.current - side.network.current
    swing = mean(dt / (capacity * _reaction_resistance(side))) / _MOST_SWING
    squared = mean((dt * uneven / capacity) ** 2) / _STRAIGHT**2
    excess = swing**2 + squared**2
    change = stored(-excess / (1 + excess)) * uneven
    network, growth = side.network, jnp.exp(side.reactions.overpotential)
    exchange = network.exchange_at_surface
    overpotential = stored(reaction.asinh((growth - 1 / growth) / 2 + change / exchange))
    evened = side._replace(
        reactions=side.reactions._replace(
            current=stored(side.reactions.current + change), overpotential=overpotential
        ),
        filling=stored(side.filling + change / capacity),
    )
    return evened, stored(_ADDED_SLOPE * squared / (1 + squared) * jnp.sqrt(1 + squared))


def _at_end(
    cell: Parameters,
    start: ElectrodeSnapshot,
    end: Porous,
    links: jax.Array,
    added_slope: jax.Array,
    dt: Scalar,
) -> tuple[_Lateness, Ladder]:
    """The network at the step's end, in which each node moves from its prediction as its current changes."""
    material, mesh, capacity = end.material, end.nodes.mesh, end.inventory.capacity
    sphere, mean = particles(cell, material, end.temperature), start.porous.inventory.stoichiometry

    def response(duration: Scalar) -> tuple[jax.Array | None, jax.Array]:
        if end.composite is not None:
            return None, jnp.asarray(duration / capacity)
        change = sphere.response(start.porous.nodes.particles, mean, duration)
        return change, stored((duration + sphere.surface_excess(change)) / capacity)

    predicted = end.surface(cell)
    anchor = reaction.within_range(predicted)
    if end.composite is None:
        ocp, ocp_slope = jax.jvp(lambda x: end.ocp(cell, x), (anchor,), (jnp.ones_like(anchor),))
    else:
        # The slope of the one material that would give way as the composite does.
        ocp, moment = end.ocp(cell, anchor), dt + _MOMENT
        ocp_slope = -end.composite.resistance_added(start.reactions.current, moment) * capacity / moment
    steepness = stored(jnp.maximum(-ocp_slope, 0.0) + added_slope)
    held = jnp.maximum(end.salt, _MOST_FALL * salt.ratio(start.porous.salt) - 1)
    nu = electrolyte.diffusion_potential(cell, salt.transport_concentration(cell, held), end.temperature)
    salt_steepness = stored(nu / salt.ratio(held))
    by_salt = salt_steepness * salt.uptake(cell, material, mesh, links, dt)

    _, surface = response(dt)
    own = _reaction_resistance(start)
    stiffness = _stiffness(start, surface, (surface * steepness + by_salt) / own)
    share = stored((1 + stiffness) / (2 + stiffness))
    change, surface = response(share * dt)

    idle = stored(reaction.within_range(predicted - surface * start.filling * capacity))
    ocp = stored(ocp - steepness * (idle - anchor))
    network = end._replace(salt=held).network(cell, start.network.current, idle, ocp)
    # Salt yields less to a narrow change of current than to a broad one. A node that counts on more than it
    # gets, by more than its own resistance, would oscillate. So the rest is put between the nodes.
    at_node = stored(jnp.minimum(share * by_salt, own / 2))
    rest = share * by_salt - at_node
    between = stored(math.pi**2 * (rest[1:] + rest[:-1]) / 2)
    offset = salt_steepness * (end.salt - held) + at_node * start.reactions.current
    return _Lateness(share, change), network._replace(
        conductance=network.conductance / (1 + between * network.conductance),
        diffusion_slope=stored(network.diffusion_slope - between * mesh.accumulated(start.reactions.current)),
        yielding=Yielding(surface * jnp.ones_like(idle), steepness * surface, at_node, offset),
    )


def _reaction_resistance(start: ElectrodeSnapshot) -> jax.Array:
    """The resistance of each node's kinetics and film, in Ω."""
    network, growth = start.network, jnp.exp(start.reactions.overpotential)
    exchange = network.exchange_at_surface / 2
    return stored(network.kinetic_voltage / (exchange * (growth + 1 / growth)) + network.film)


def _stiffness(start: ElectrodeSnapshot, surface: jax.Array, by_potential: jax.Array) -> jax.Array:
    """The stiffness z of the quickest node: how much of its current a step of that current would remove."""
    x, filling = start.network.surface, start.reactions.current * surface
    return jnp.max(stored(by_potential + jnp.maximum(filling / (1 - x), -filling / x)))


def _particles_after(cell: Parameters, side: ElectrodeSnapshot, temperature: Scalar, dt: Scalar) -> Any:
    profiles, mean = side.porous.nodes.particles, side.porous.inventory.stoichiometry
    if (composite := side.porous.composite) is not None:
        inserted = side.filling * side.porous.inventory.capacity
        return moved(profiles, composite._replace(temperature=temperature).mean_rates(inserted, dt), dt)
    return profiles + particles(cell, side.porous.material, temperature).change(
        profiles, mean, side.filling, dt
    )


def _reacted(
    state: State, profiles: list[Any], currents: list[jax.Array], damage: dict[str, Damage], dt: Scalar
) -> State:
    """The state with the given particles, after `dt` of the given currents and damage rates at the nodes."""
    anode, cathode = (
        nodes._replace(charge=nodes.charge + dt * (current - whole), particles=profile)
        for nodes, profile, current, whole in zip(
            (state.anode, state.cathode), profiles, currents, (state.current, -state.current), strict=True
        )
    )
    mean = jax.tree.map(stored, over_anode(anode.mesh, damage))
    return dataclasses.replace(
        state,
        charge=state.charge + dt * state.current,
        anode=anode._replace(damage=moved(anode.damage, jax.tree.map(jnp.subtract, damage, mean), dt)),
        cathode=cathode,
        damage=moved(state.damage, mean, dt),
    )


def _warmed(cell: Parameters, state: State, heat: Scalar, dt: Scalar) -> MeshValues:
    rates = heat_chain(cell).second_order_mean(warming(cell, state, heat), dt)
    return moved((state.core_temperature, state.can_temperature), rates, dt)


def _remembering(nodes: Nodes, end: ElectrodeSnapshot, dt: Scalar) -> Nodes:
    found = jax.lax.stop_gradient((end.reactions.overpotential, end.network.current))
    return nodes._replace(
        last_overpotential=jnp.where(dt > 0, found[0], nodes.last_overpotential),
        last_current=jnp.where(dt > 0, found[1], nodes.last_current),
    )


def _blend(first: Any, second: Any, share: Scalar) -> Any:
    return jax.tree.map(lambda a, b: stored(a + share * (b - a)), first, second)
