"""The simulator beside PyBaMM's SPMe and DFN."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

import spmet_jax as sj
from benchmarks.validation.cases import Case, brief_jit, one_c, run, scale_mechanisms
from spmet_jax.peer import import_pybamm, replay
from spmet_jax.physics.cell import Equations
from spmet_jax.physics.constants import FARADAY
from spmet_jax.physics.mechanisms import Conditions
from spmet_jax.physics.validity import potential_spread


class Errors(NamedTuple):
    voltage_mv: float  # RMS
    face_mv: float  # RMS
    temperature_k: float  # the largest, of core and can
    sei_percent: float
    resolved_sei_percent: float  # of `resolved_sei`
    spread_mv: float  # not an error: the largest potential spread of the run


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def side_by_side(cell: sj.Cell, case: Case, model: str) -> tuple[sj.Trace, sj.Trace]:
    """Our trace and PyBaMM's. Plating is off, since PyBaMM has no such law; `plating_error` covers it."""
    cell = scale_mechanisms(cell, plating=0.0)
    return run(cell, *case), replay(cell, *case, model=model)


def resolved_sei(cell: sj.Cell, trace: sj.Trace) -> float:
    """The SEI, in C, if its law is averaged across the anode as PyBaMM does, along our own trace.

    The potential is a parabola through its mean and its value at the face.
    """
    positions, weights = np.polynomial.legendre.leggauss(4)
    shape = (3 * positions[:, None] ** 2 - 1) / 2

    def rate(now: sj.Reading) -> np.ndarray:
        known = {
            "temperature": now.core_temperature,
            "reference_temperature": cell.reference_temperature,
            "anode_potential": now.anode_potential + shape * (now.face_potential - now.anode_potential),
            "anode_area": cell.anode.surface_area(cell.area),
            "film_thickness": now.film_thickness,
        }
        unused = dict.fromkeys((field.name for field in dataclasses.fields(Conditions)), np.nan)
        lithium = _sei_rate(cell, Conditions(**unused | known))
        return weights @ np.asarray(lithium) / 2

    return float(np.sum((rate(trace.onset) + rate(trace)) / 2 * (trace.time - trace.onset.time)))


@brief_jit
def _sei_rate(cell: sj.Cell, conditions: Conditions) -> Any:
    return cell.mechanisms["sei"].rates(conditions, None).lithium


def errors(cell: sj.Cell, case: Case, model: str = "spme") -> Errors:
    """Over both ends of every step."""
    ours, theirs = side_by_side(cell, case, model)
    if theirs.fault.any():
        raise RuntimeError(f"PyBaMM's {model} failed at {theirs.time[-1]:.0f} s")

    def difference(name: str) -> np.ndarray:
        ends = ((ours, theirs), (ours.onset, theirs.onset))
        return np.concatenate([getattr(a, name) - getattr(b, name) for a, b in ends])

    return Errors(
        voltage_mv=1e3 * rms(difference("voltage")),
        face_mv=1e3 * rms(difference("face_potential")),
        temperature_k=float(np.abs([difference("core_temperature"), difference("can_temperature")]).max()),
        sei_percent=100 * abs(float(ours.sei_loss[-1] / theirs.sei_loss[-1]) - 1),
        resolved_sei_percent=100 * abs(resolved_sei(cell, ours) / float(theirs.sei_loss[-1]) - 1),
        spread_mv=1e3 * float(potential_spread(ours).max()),
    )


def plating_error() -> float:
    """Plated lithium against PyBaMM's, in percent, where the two laws coincide.

    They do while the anode's potential is negative and, since PyBaMM averages the rate where we average
    the potential, uniform: so a cold, nearly full LG M50 with a very fast electrolyte.
    """
    cell = sj.load_cell("lgm50")
    fast = dataclasses.replace(cell.electrolyte, diffusivity_scale=30.0, conductivity_scale=30.0)
    cell = dataclasses.replace(cell, electrolyte=fast)
    case = sj.equilibrium(cell, soc=0.7, temperature=273.15), np.full(60, 1.5 * one_c(cell))
    ours, theirs = run(cell, *case), replay(cell, *case, model="spme", plating=True)
    if theirs.onset.anode_potential.max() >= 0:
        raise RuntimeError("the anode's potential must be negative throughout")
    return 100 * abs(float(ours.lithium_loss["plating"][-1] / theirs.lithium_loss["plating"][-1]) - 1)


@jax.enable_x64(True)
def stock_errors(kelvin: float) -> tuple[float, float, float]:
    """Voltage (mV RMS), temperature (K) and SEI (%) against PyBaMM's own `OKane2022`, without the bridge.

    A discharge at 5 A for 50 min from the set's initial state, which a mistyped parameter would spoil.
    """
    pybamm = import_pybamm()
    values = pybamm.ParameterValues("OKane2022")
    values.update(
        {
            "Negative electrode OCP [V]": pybamm.ParameterValues("Chen2020")["Negative electrode OCP [V]"],
            "SEI kinetic rate constant [m.s-1]": 1.1e-16,
            "EC diffusivity [m2.s-1]": 1.86e-22,
            "Ratio of lithium moles to SEI moles": 2.0,
            "Cell heat capacity [J.K-1.m-3]": 62.5 / values["Cell volume [m3]"],
            "Total heat transfer coefficient [W.m-2.K-1]": 0.170 / values["Cell cooling surface area [m2]"],
            "Initial temperature [K]": kelvin,
            "Ambient temperature [K]": kelvin,
            "Current function [A]": 5.0,
        }
    )
    options = {"thermal": "lumped", "use lumped thermal capacity": "true", "heat of mixing": "false"}
    model = pybamm.lithium_ion.SPMe(options | {"SEI": "ec reaction limited"})
    solver = pybamm.IDAKLUSolver(rtol=1e-8, atol=1e-8)
    times = 5.0 * np.arange(601)
    theirs = pybamm.Simulation(model, parameter_values=values, solver=solver).solve([0, 3000], t_interp=times)

    cell = dataclasses.replace(sj.load_cell("lgm50"), equations=Equations(bulk_heat=False))
    start = float(theirs["Bulk open-circuit voltage [V]"](0.0))
    ours = run(cell, sj.equilibrium(cell, voltage=start, temperature=kelvin), np.full(600, -5.0))
    temperature = theirs["Volume-averaged cell temperature [K]"](times[1:])
    sei = FARADAY * theirs["Loss of lithium to negative SEI [mol]"](times[-1])
    return (
        1e3 * rms(ours.voltage - theirs["Voltage [V]"](times[1:])),
        float(np.abs(ours.core_temperature - temperature).max()),
        100 * abs(float(ours.sei_loss[-1] / sei) - 1),
    )
