"""Errors as the step and the mesh shrink. All in float64."""

import dataclasses
from typing import Any

import jax
import numpy as np
from scipy.optimize import brentq

import spmet_jax as sj
from benchmarks.validation.cases import brief_jit, one_c, run
from spmet_jax.physics.cell import Mesh
from spmet_jax.physics.curves import Expression
from spmet_jax.physics.spme.model import surface_stoichiometries

STEP_LENGTHS = (20.0, 10.0, 5.0, 2.5, 1.25)  # s
VOLUMES = (2, 4, 8)  # in each electrode
MODES = (2, 4, 6, 8)
NODES = (4, 6, 8, 10)  # in each electrode of a DFN
SHELLS = (8, 16, 32)


def order(sizes: Any, errors: Any) -> float:
    """The slope of the straight line through the errors, on logarithmic axes."""
    return float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])


@jax.enable_x64(True)
def time_errors(mesh: Mesh, model: str | sj.Model = "spme") -> dict[str, list[float]]:
    """The largest error against `ReferenceSolver` for each of `STEP_LENGTHS`: in V, K and relative.

    The LG M50 at SOC 0.3 is charged at 1C for 400 s and discharged for 400 s, and read every 40 s.
    """
    cell = dataclasses.replace(sj.load_cell("lgm50", model), mesh=mesh)
    state = sj.equilibrium(cell, soc=0.3)
    current = np.repeat([1.0, -1.0], 10) * one_c(cell)
    exact = brief_jit(lambda amperes: sj.simulate(cell, state, amperes, 40.0, solver=sj.ReferenceSolver()))(
        current
    )
    errors: dict[str, list[float]] = {"voltage": [], "temperature": [], "sei_loss": []}
    for dt in STEP_LENGTHS:
        repeats = round(40 / dt)
        trace = run(cell, state, np.repeat(current, repeats), dt)
        for name, found in errors.items():
            scale = exact.sei_loss[-1] if name == "sei_loss" else 1.0
            difference = getattr(trace, name)[repeats - 1 :: repeats] - getattr(exact, name)
            found.append(float(np.abs(difference).max() / scale))
    return errors


@jax.enable_x64(True)
def electrolyte_errors() -> list[float]:
    """The voltage, in V, with each of `VOLUMES` against twice as many, after 20 s at 1.5C on the LG M50."""

    def voltage(volumes: int) -> float:
        cell = _remeshed(sj.load_cell("lgm50"), anode=volumes, separator=volumes // 2, cathode=volumes)
        state = sj.equilibrium(cell, soc=0.3)
        for _ in range(4):  # without jit, which would take longer
            state = sj.step(cell, state, 1.5 * one_c(cell))
        return float(sj.observe(cell, state).voltage)

    return np.abs(np.diff([voltage(volumes) for volumes in (*VOLUMES, 2 * VOLUMES[-1])])).tolist()


@jax.enable_x64(True)
def node_errors() -> list[float]:
    """A DFN's face potential, in V RMS, with each of `NODES` against 16, over 15 min at 2C."""

    def face(nodes: int) -> np.ndarray:
        cell = sj.load_cell("lgm50", sj.DFN(nodes, nodes))
        return np.asarray(
            run(cell, sj.equilibrium(cell, soc=0.07), np.full(180, 2 * one_c(cell))).face_potential
        )

    fine = face(16)
    return [float(np.sqrt(np.mean((face(nodes) - fine) ** 2))) for nodes in NODES]


def sphere_surface(tau: np.ndarray) -> np.ndarray:
    """The surface's lead over the mean under a constant flux, as a share of its steady value.

    1 − 10 Σ exp(−λ² τ)/λ² with tan λ = λ and τ = D t/R²: the series solution of diffusion in a sphere.
    """
    brackets = np.pi * np.arange(1, 400)
    roots = np.array([brentq(lambda x: np.sin(x) - x * np.cos(x), a, a + np.pi / 2) for a in brackets])
    return 1 - 10 * (np.exp(-np.outer(tau, roots**2)) / roots**2).sum(axis=1)


@jax.enable_x64(True)
def sphere_error(*, modes: int = 6, shells: int | None = None) -> float:
    """The largest error of the surface's lead, as a share of its steady value, for τ from 0.001 to 0.2."""
    cell = _remeshed(sj.load_cell("lgm50"), anode=1, separator=1, cathode=1, modes=modes, shells=shells or 2)
    shape = None if shells is None else Expression("1")
    cathode = dataclasses.replace(cell.cathode, diffusivity_activation_energy=0.0, diffusivity_shape=shape)
    cell = dataclasses.replace(cell, cathode=cathode, mechanisms={})
    current, diffusion_time = 0.5, float(cathode.particle_radius**2 / cathode.diffusivity)
    filling = -current / cathode.capacity(cell.area)

    # Modes are exact in time. Shells are not, so they take steps short enough to show the mesh's error.
    tau = np.geomspace(1e-3, 0.2, 12) if shells is None else np.geomspace(1e-6, 0.2, 600)
    advance = sj.step if shells is None else brief_jit(sj.step)
    start = state = sj.equilibrium(cell, soc=0.3)
    states = []
    for dt in np.diff(tau, prepend=0.0) * diffusion_time:
        state = advance(cell, state, current, dt)
        states.append(state)
    checked = np.flatnonzero(tau >= 1e-3)[:: 1 if shells is None else 20]
    surface = np.array([surface_stoichiometries(cell, states[index])[1] for index in checked])
    lead = surface - start.origin.cathode_stoichiometry - filling * tau[checked] * diffusion_time
    return float(np.abs(lead / (filling * diffusion_time / 15) - sphere_surface(tau[checked])).max())


def _remeshed(cell: sj.Cell, **sizes: int) -> sj.Cell:
    return dataclasses.replace(cell, mesh=dataclasses.replace(cell.mesh, **sizes))
