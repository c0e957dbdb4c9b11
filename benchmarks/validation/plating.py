"""Reversible plating and pore clogging beside PyBaMM's."""

import dataclasses
from typing import Any

import numpy as np

import spmet_jax as sj
from benchmarks.validation.cases import run
from benchmarks.validation.peers import rms
from spmet_jax.peer import build_model, import_pybamm, parameter_values
from spmet_jax.physics.cell import Equations
from spmet_jax.physics.constants import FARADAY
from spmet_jax.physics.mechanisms import PoreClogging, ReversiblePlating
from spmet_jax.physics.pores import pore_volume

_AMPERES, _CHARGING, _RESTING = 5.0, 480, 240  # A, and steps of 5 s


def plating_errors(model: str) -> dict[str, float]:
    """A 1C charge at 25 °C and a rest, in which the plated lithium strips again. Errors are in percent."""
    lgm50, rate = sj.load_cell("lgm50", model), 1e-9  # m/s
    surface = 3 * lgm50.anode.active_fraction / lgm50.anode.particle_radius
    # PyBaMM's dead lithium does not join the film.
    law = ReversiblePlating(FARADAY * 1000 * rate, surface * rate, decay_rate=1e-4, molar_volume=0.0)
    ours, theirs = _both(
        dataclasses.replace(lgm50, mechanisms={"plating": law}),
        model,
        {"lithium plating": "partially reversible"},
        {
            "Exchange-current density for plating [A.m-2]": lambda salt, plated, _: FARADAY * rate * salt,
            "Exchange-current density for stripping [A.m-2]": lambda salt, plated, _: FARADAY * rate * plated,
            "Dead lithium decay rate [s-1]": law.decay_rate,
            "Lithium plating transfer coefficient": law.cathodic_transfer,
            "Lithium metal partial molar volume [m3.mol-1]": 1.3e-5,
            "Initial plated lithium concentration [mol.m-3]": 0.0,
            "Typical plated lithium concentration [mol.m-3]": 1000.0,
        },
    )
    plated, done = (
        FARADAY * theirs("Loss of lithium to negative lithium plating [mol]"),
        ours.final_state.damage["plating"],
    )
    dead = (
        FARADAY
        * lgm50.area
        * lgm50.anode.thickness
        * theirs("X-averaged negative dead lithium concentration [mol.m-3]")
    )
    return {
        "plated lithium, most of its peak, %": 100
        * np.abs(ours.lithium_loss["plating"] - plated).max()
        / plated.max(),
        "dead lithium, %": 100 * abs(float(done.lithium - done.state) / dead[-1] - 1),
        "voltage, mV RMS": 1e3 * rms(ours.voltage - theirs("Voltage [V]")),
    }


def clogging_errors(model: str) -> dict[str, float]:
    """The same charge, with an SEI so fast and bulky that it fills about a third of the anode's pores."""
    lgm50 = sj.load_cell("lgm50", model)
    sei = dataclasses.replace(
        lgm50.mechanisms["sei"], rate_constant=3e-14, solvent_diffusivity=1e-18, molar_volume=3e-3
    )
    cell = dataclasses.replace(
        lgm50,
        film=dataclasses.replace(lgm50.film, resistivity=0.0),
        mechanisms={"sei": sei, "pores": PoreClogging()},
    )
    ours, theirs = _both(
        cell,
        model,
        {"SEI porosity change": "true", "transport efficiency": "Bruggeman"},
        {
            f"{layer} Bruggeman coefficient ({phase})": exponent
            for layer in ("Negative electrode", "Separator", "Positive electrode")
            for phase, exponent in (("electrolyte", 1.5), ("electrode", 0.0))
        },
    )
    lost = 1 - theirs("X-averaged negative electrode porosity")[-1] / cell.anode.porosity
    unclogged = _run(dataclasses.replace(cell, mechanisms={"sei": sei, "pores": PoreClogging(0.0)}))
    return {
        "pores lost, %": 100
        * abs(float(ours.final_state.damage["pores"].pores / pore_volume(cell)) / lost - 1),
        "voltage, mV RMS": 1e3 * rms(ours.voltage - theirs("Voltage [V]")),
        "voltage without clogging, mV RMS": 1e3 * rms(unclogged.voltage - theirs("Voltage [V]")),
    }


def _run(cell: sj.Cell) -> sj.Trace:
    cell = dataclasses.replace(cell, equations=Equations(bulk_heat=False))
    return run(cell, sj.equilibrium(cell, soc=0.1), np.repeat([_AMPERES, 0.0], [_CHARGING, _RESTING]))


def _both(
    cell: sj.Cell, model: str, options: dict[str, str], changes: dict[str, Any]
) -> tuple[sj.Trace, Any]:
    """Our trace, and a function from the name of a variable to PyBaMM's values at the same times."""
    pybamm, cell = import_pybamm(), dataclasses.replace(cell, equations=Equations(bulk_heat=False))
    like, values = build_model(cell, model), parameter_values(cell, sj.equilibrium(cell, soc=0.1))
    values.update(changes)
    steps = (
        pybamm.step.current(-_AMPERES, duration=5 * _CHARGING),
        pybamm.step.current(0, duration=5 * _RESTING),
    )
    solution = pybamm.Simulation(
        type(like)(dict(like.options) | options),
        parameter_values=values,
        experiment=pybamm.Experiment([steps]),
        solver=pybamm.IDAKLUSolver(rtol=1e-7, atol=1e-7),
    ).solve()
    times = 5.0 * np.arange(1, _CHARGING + _RESTING + 1) - 1e-3
    return _run(cell), lambda name: solution[name](times)
