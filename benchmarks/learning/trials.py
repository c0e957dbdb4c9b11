"""Requests and mishaps that try a charger harder than the fleet does, whose deadlines are mostly long."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import spmet_jax as sj
from spmet_agents.evaluation.fleet import Fleet
from spmet_jax.control.scenario import Scenario

SEED = 20_270_202


def hurried(fleet: Fleet, least: float, most: float) -> Scenario:
    """Its cells, with deadlines log-uniform between these multiples of the shortest, and from 10 minutes."""
    shares = np.random.default_rng(SEED).uniform(size=len(fleet.shortest))
    deadlines = 5 * np.ceil(np.maximum(fleet.shortest * least * (most / least) ** shares, 600) / 5)
    return fleet.scenarios._replace(request=sj.Request(deadlines, fleet.scenarios.request.target_soc))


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


def emptied(rated: sj.Cell, each: Scenario) -> Scenario:
    """The same cell, to be charged from 10% to 80% in two hours."""
    state = sj.equilibrium(each.cell(rated), soc=0.1, temperature=each.state.ambient_temperature)
    return each._replace(state=state, request=sj.Request(7200.0, 0.8))
