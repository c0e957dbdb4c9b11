"""Requests and mishaps that try a charger harder than the fleet does, whose deadlines are mostly long."""

import dataclasses
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import spmet_jax as sj
from spmet_agents import Policy
from spmet_agents.evaluation.charges import charge_all
from spmet_agents.evaluation.fleet import Fleet
from spmet_jax.control.field import draw_start
from spmet_jax.control.scenario import Scenario

SEED = 20_270_202


def hurried(fleet: Fleet, least: float, most: float) -> Scenario:
    """Its cells, with deadlines log-uniform between these multiples of the shortest, and from 10 minutes.

    A target that cannot be reached gets the longest deadline. No cell is known.
    """
    shares = np.random.default_rng(SEED).uniform(size=len(fleet.shortest))
    deadlines = 5 * np.ceil(np.maximum(fleet.shortest * least * (most / least) ** shares, 600) / 5)
    request = sj.Request(np.minimum(deadlines, 12 * 3600.0), fleet.scenarios.request.target_soc)
    return fleet.scenarios._replace(
        request=request, hints=fleet.scenarios.hints and fleet.scenarios.hints.withheld()
    )


def gauge(offset: float = 0.0, capacity: float = 0.0, step: float = 0.0) -> Partial:
    """It starts `offset` off, counts against `capacity` in C (0: the true one), and shows whole `step`s."""
    return Partial(_shown, offset, capacity, step)


def _shown(offset: float, capacity: float, step: float, state: sj.State) -> jax.Array:
    soc = state.origin.soc + offset + state.charge / jnp.where(capacity > 0, capacity, state.origin.capacity)
    return jnp.where(step > 0, step * jnp.floor(soc / jnp.maximum(step, 1e-9)), soc)


def lately_used(rated: sj.Cell, scenarios: Scenario, rest: float) -> Scenario:
    """The same SOC, but `rest` seconds after 15 minutes of discharge at 1C, so still relaxing and warm."""
    one_c = rated.nominal_capacity / 3600

    def used(each: Scenario) -> Scenario:
        cell, state = each.cell(rated), each.state
        fuller = state.soc + 900 * one_c / state.origin.capacity
        start = sj.equilibrium(cell, soc=fuller, temperature=state.ambient_temperature)
        currents, lengths = (
            jnp.append(jnp.full(180, -one_c), jnp.zeros(20)),
            np.repeat([5, rest / 20], [180, 20]),
        )
        end = sj.simulate(cell, start, currents, lengths).final_state
        return each._replace(state=dataclasses.replace(end, time=state.time))

    return jax.device_get(jax.jit(jax.vmap(used))(scenarios))


def after_earlier_charges(policy: Policy, fleet: Fleet, scenarios: Scenario, count: int = 3) -> Scenario:
    """Each cell with the estimate that so many charges have left, and no gauge.

    Those charges have the start, air, request, mishaps and sensors of other members of the fleet.
    """
    charger, hints = policy.charger, fleet.scenarios.hints.withheld()

    @jax.jit
    @jax.vmap
    def elsewhere(own: Scenario, other: Scenario, key: jax.Array) -> Scenario:
        air = other.state.ambient_temperature
        state = draw_start(own.cell(charger.cell), charger.field, key, other.state.soc, air)
        return other._replace(ageing=own.ageing, variation=own.variation, state=state)

    for shift in range(1, count + 1):
        others = np.roll(np.arange(len(fleet.health)), shift)
        keys = fleet.sensor_keys[others]
        earlier = elsewhere(fleet.scenarios, jax.tree.map(operator.itemgetter(others), fleet.scenarios), keys)
        hints = hints._replace(
            earlier=charge_all(policy, earlier._replace(hints=hints), keys).estimate.unknowns
        )
    return scenarios._replace(hints=hints)
