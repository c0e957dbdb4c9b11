"""Conservation of lithium, salt and energy, and what float32 loses."""

import dataclasses

import jax
import numpy as np
from scipy.optimize import brentq

import spmet_jax as sj
from benchmarks.validation.cases import STEPS, brief_jit, one_c, run, scale_mechanisms
from spmet_jax.physics.constants import FARADAY
from spmet_jax.physics.dfn.salt import Diffusion
from spmet_jax.physics.dfn.snapshot import snapshot
from spmet_jax.physics.open_circuit import open_circuit_voltage

LONG_REST = np.full(40, 5000.0)  # s, the steps after which every gradient has relaxed


def lithium_found(cell: sj.Cell, start: sj.State, charge: float, voltage: float) -> float:
    """The cyclable lithium, in C, that explains a relaxed `voltage` after `charge` has left the cathode."""
    anode, cathode = cell.anode.capacity(cell.area), cell.cathode.capacity(cell.area)
    y = float(start.origin.cathode_stoichiometry) - charge / cathode
    temperature = start.ambient_temperature
    x = brentq(
        lambda x: float(open_circuit_voltage(cell, x, y, temperature)) - voltage, 1e-4, 0.9, xtol=1e-15
    )
    return float(x * anode + y * cathode)


@jax.enable_x64(True)
def lithium_error(model: str = "spme") -> float:
    """Lithium missing from the electrodes, read from the OCV, against what SEI and plating report.

    A cold cell is charged until it plates, and discharged to where the anode's OCP is steep.
    """
    cell = scale_mechanisms(sj.load_cell("lgm50", model), sei=100.0)
    start = sj.equilibrium(cell, soc=0.1, temperature=273.15)
    cycle = run(cell, start, np.repeat([1.0, -1.0], 120) * one_c(cell), 20.0)
    rested = run(scale_mechanisms(cell, sei=0.0), cycle.final_state, 0 * LONG_REST, LONG_REST)
    losses = [float(loss[-1]) for loss in rested.lithium_loss.values()]
    if min(losses) < 1.0:
        raise RuntimeError("both mechanisms must be active")
    missing = FARADAY * cell.lithium - lithium_found(cell, start, 0.0, float(rested.voltage[-1]))
    return abs(float(missing) / sum(losses) - 1)


def salt_error(cell: sj.Cell, state: sj.State) -> float:
    """The change in porosity-weighted salt, as a share of all the salt."""
    if cell.model.resolves_electrodes:
        parts = state.electrolyte, Diffusion.of(cell, state.electrolyte, state.core_temperature).pores
        excess, volumes = (np.hstack(jax.tree.leaves(each)) for each in parts)
        return abs(float(np.average(excess, weights=volumes)))
    mesh = cell.mesh
    layers = ((cell.anode, mesh.anode), (cell.separator, mesh.separator), (cell.cathode, mesh.cathode))
    pores = np.concatenate([np.full(n, layer.porosity * layer.thickness / n) for layer, n in layers])
    return abs(
        float(np.average(np.asarray(state.electrolyte), weights=pores) / cell.electrolyte.concentration)
    )


@jax.enable_x64(True)
def cycle_errors(model: str = "spme") -> dict[str, float]:
    """An insulated cell is charged, discharged and rested, which leaves it as it was but warmer.

    So the heat that it holds must equal both ∫Q dt and the electrical work ∫V I dt.
    """
    cell = scale_mechanisms(sj.load_cell("lgm50", model), sei=0.0, plating=0.0)
    cell = dataclasses.replace(cell, thermal=dataclasses.replace(cell.thermal, can_to_ambient=0.0))
    start, current = sj.equilibrium(cell, soc=0.4), np.repeat([1.0, -1.0], STEPS // 2) * one_c(cell)
    trace = run(cell, start, current, 1.0)
    end = run(cell, trace.final_state, 0 * LONG_REST, LONG_REST)
    stored = cell.thermal.core_heat_capacity * (end.core_temperature[-1] - start.core_temperature)
    stored += cell.thermal.can_heat_capacity * (end.can_temperature[-1] - start.can_temperature)
    heat = np.sum(trace.heat + trace.onset.heat) / 2
    work = np.sum(current * (trace.voltage + trace.onset.voltage)) / 2
    return {
        "heat": abs(float(stored / heat) - 1),
        "work": abs(float(stored / work) - 1),
        "salt": salt_error(cell, trace.final_state),
    }


@jax.enable_x64(True)
def power_error() -> float:
    """The power that enters each electrode of a DFN, against what its particles store and its parts lose."""
    cell = sj.load_cell("lgm50", "dfn")
    state = run(
        cell, sj.equilibrium(cell, soc=0.2, temperature=283.15), np.full(40, 2 * one_c(cell))
    ).final_state
    errors = []
    for porous, network, reactions, _ in brief_jit(snapshot)(cell, state)[:2]:
        mesh, taken = porous.nodes.mesh, reactions.current
        ionic = mesh.accumulated(taken)
        liquid = (1 / network.conductance - network.solid) * ionic**2 + network.diffusion_slope * ionic
        conducted = mesh.point_weights @ (liquid + network.solid * (network.current - ionic) ** 2)
        reacted = mesh.mean(
            taken * (network.kinetic_voltage * reactions.overpotential + network.film * taken)
        )
        stored = -mesh.mean(taken * porous.ocp(cell, reactions.surface))
        errors.append((-network.current * reactions.terminal - stored) / (conducted + reacted) - 1)
    return float(np.abs(errors).max())


def precision_errors(model: str = "spme") -> dict[str, float]:
    """float32 against float64 over 24 h of 5 s steps: the largest in V, K and SOC, and relative SEI."""
    cell = sj.load_cell("lgm50", model)
    random = np.random.default_rng(0)
    charge = np.repeat(random.uniform(0.0, 1.0, (12, STEPS // 12)), 12, axis=1) * one_c(cell)
    hours = np.stack([charge, -charge[:, ::-1]], axis=1).reshape(24, STEPS)

    def day() -> np.ndarray:
        state, rows = sj.equilibrium(cell, soc=0.2), []
        for current in hours:
            trace = run(cell, state, current)
            state = trace.final_state
            rows.append([trace.voltage, trace.temperature, trace.soc, trace.sei_loss])
        return np.concatenate(rows, axis=1)

    with jax.enable_x64(False):
        single = day()
    with jax.enable_x64(True):
        double = day()
    voltage, temperature, soc, sei = np.abs(single - double).max(axis=1).tolist()
    return {"voltage": voltage, "temperature": temperature, "soc": soc, "sei_loss": sei / double[3, -1]}
