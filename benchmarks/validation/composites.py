"""Blends and hysteresis against PyBaMM's, each side reading the parameters for itself.

The runs are those of `sets`, from the same concentrations. Where a source gives no decay rate, PyBaMM
switches branch with the sign of the current.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import spmet_jax as sj
from benchmarks.validation.cases import one_c
from benchmarks.validation.peers import rms
from benchmarks.validation.sets import RUNS, bpx_values, isothermal
from spmet_jax.formats.bpx.fields import ELECTRODES, PHASES
from spmet_jax.peer import import_pybamm
from spmet_jax.peer.model import MODELS, composite_options
from spmet_jax.peer.parameters import start_values

_STEPS = 800
_FILES = ("*blended*.json", "*hysteresis*.json")


def errors_at_1c(cell: sj.Cell, values: Any, model: str, run: str, form: str) -> tuple[float, float]:
    """Voltage and face potential, in mV RMS, from rest to PyBaMM's cut-off. `form` is PyBaMM's hysteresis.

    Both start from our concentrations, on the branch that the current then keeps them on or, where PyBaMM has
    a state for it too, on the other.
    """
    pybamm, values, (soc, rate) = import_pybamm(), values.copy(), RUNS[run]
    cell, current, times = isothermal(cell), rate * one_c(cell), 5.0 * np.arange(_STEPS + 1)
    history = rate if form == "current sigmoid" else -rate
    state = sj.equilibrium(cell, soc=soc, temperature=cell.reference_temperature, history=history)
    values.update(start_values(cell, state) | {"Current function [A]": -current})
    built = getattr(pybamm.lithium_ion, MODELS[model])(composite_options(cell, form))
    radial = {f"r_{side}{phase}": 24 for side in "np" for phase in ("", "_prim", "_sec")}
    simulation = pybamm.Simulation(built, parameter_values=values, var_pts=built.default_var_pts | radial)
    theirs = simulation.solve([0, times[-1]], t_interp=times)
    times = times[1:][times[1:] < theirs.t[-1]]
    ours = sj.simulate(cell, state, np.full(_STEPS, current))
    valid = np.where(np.asarray(ours.fault)[: len(times)] == sj.Fault.NONE, 1e3, np.nan)
    face = "Negative electrode surface potential difference at separator interface [V]"
    voltage, at_face = (
        rms(valid * (np.asarray(own)[: len(times)] - theirs[name](times)))
        for own, name in ((ours.voltage, "Voltage [V]"), (ours.face_potential, face))
    )
    return voltage, at_face


def with_decay_rate(values: Any, rate: float) -> Any:
    """`Chen2020_composite` gives its silicon none."""
    values = values.copy()
    side = ELECTRODES["anode"].split()[0]
    ways = ("lithiation", "delithiation")
    values.update({f"{PHASES[1]}{side} particle {way} hysteresis decay rate": rate for way in ways})
    return values


def cases(folder: Path | None) -> Iterator[tuple[str, Any, Any, str]]:
    """A name, what we read, what PyBaMM reads, and its form of hysteresis."""
    composite = import_pybamm().ParameterValues("Chen2020_composite")
    yield "Chen2020_composite", composite, composite, "current sigmoid"
    slow = with_decay_rate(composite, 20.0)
    yield "The same, with one state and γ = 20", slow, slow, "one-state hysteresis"
    for file in (file for pattern in _FILES for file in (folder.glob(pattern) if folder else ())):
        yield file.stem, file, bpx_values(file), "current sigmoid"


def table(folder: Path | None = None) -> Iterator[list[Any]]:
    """For each model, the worse of a discharge and a charge."""
    for name, source, values, form in cases(folder):
        row: list[Any] = [name]
        for model in MODELS:
            cell = sj.load_cell(source, model=model)
            row += np.max([errors_at_1c(cell, values, model, run, form) for run in RUNS], axis=0).tolist()
        yield row
