"""PyBaMM's own parameter sets and published BPX files, read by each side for itself.

Each runs an isothermal charge and discharge at 1C to the cut-off, without ageing, against PyBaMM's same
model. A figure is the worse of the two.
"""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import spmet_jax as sj
from benchmarks.validation.cases import one_c
from benchmarks.validation.peers import rms
from spmet_jax.cells.paths import with_parameters
from spmet_jax.formats.text import read_json
from spmet_jax.peer import import_pybamm
from spmet_jax.peer.model import MODELS

_STEPS = 800
RUNS = {"discharge": (0.95, -1.0), "charge": (0.05, 1.0)}  # SOC at the start, and C


def sources(folder: Path | None) -> Iterator[tuple[str, Any]]:
    """The name and PyBaMM's values of each that we accept. The rest are in `composites`."""
    pybamm = import_pybamm()
    files = sorted(folder.glob("*.json")) if folder else []
    for source in [*(f"pybamm:{name}" for name in sorted(pybamm.parameter_sets)), *map(str, files)]:
        try:
            if sj.load_cell(source).is_composite:
                continue
        except sj.InputError:
            continue
        if source.startswith("pybamm:"):
            yield source, pybamm.ParameterValues(source.removeprefix("pybamm:"))
        else:
            yield source, bpx_values(Path(source))


def bpx_values(path: Path) -> Any:
    document = read_json(path)
    # PyBaMM asks for these two, which BPX leaves optional and an isothermal run does not use.
    for key in ("External surface area [m2]", "Volume [m3]"):
        document["Parameterisation"]["Cell"].setdefault(key, 1.0)
    return import_pybamm().ParameterValues.create_from_bpx_obj(document)


def isothermal(cell: sj.Cell) -> sj.Cell:
    """And without ageing or a name, as PyBaMM's stock models are."""
    cell = with_parameters(
        cell, {"thermal.core_to_can": 1e4, "thermal.can_to_ambient": 1e4, "film.resistivity": 0.0}
    )
    return dataclasses.replace(cell, mechanisms={}, provenance=type(cell.provenance)())


def stock_simulation(values: Any, model: str, kelvin: float, current: Any) -> Any:
    """`current` is PyBaMM's: positive on discharge."""
    pybamm, values = import_pybamm(), values.copy()
    values.update({"Ambient temperature [K]": kelvin, "Initial temperature [K]": kelvin})
    values["Current function [A]"] = current
    has_contact = "Contact resistance [Ohm]" in values and values["Contact resistance [Ohm]"] > 0
    built = getattr(pybamm.lithium_ion, MODELS[model])({"contact resistance": str(has_contact).lower()})
    points = built.default_var_pts | {"r_n": 24, "r_p": 24}
    return pybamm.Simulation(built, parameter_values=values, var_pts=points)


def errors_at_1c(cell: sj.Cell, values: Any, model: str, run: str = "discharge") -> tuple[float, float]:
    """Voltage and face potential, in mV RMS, from rest to PyBaMM's cut-off. NaN if ours stops before."""
    (soc, rate), kelvin = RUNS[run], float(cell.reference_temperature)
    current, times = rate * one_c(cell), 5.0 * np.arange(_STEPS + 1)
    simulation = stock_simulation(values, model, kelvin, -current)
    theirs = simulation.solve([0, times[-1]], t_interp=times, initial_soc=soc)
    times = times[1:][times[1:] < theirs.t[-1]]
    cell = isothermal(cell)
    state = sj.equilibrium(
        cell, voltage=float(theirs["Bulk open-circuit voltage [V]"](0.0)), temperature=kelvin
    )
    ours = sj.simulate(cell, state, np.full(_STEPS, current))
    valid = np.where(np.asarray(ours.fault)[: len(times)] == sj.Fault.NONE, 1e3, np.nan)
    names = {
        "voltage": "Voltage [V]",
        "face_potential": "Negative electrode surface potential difference at separator interface [V]",
    }
    voltage, face = (
        rms(valid * (np.asarray(getattr(ours, own))[: len(times)] - theirs[name](times)))
        for own, name in names.items()
    )
    return voltage, face


def table(folder: Path | None = None) -> Iterator[list[Any]]:
    """For each model, the worse of a discharge and a charge."""
    for source, values in sources(folder):
        row: list[Any] = [Path(source).stem]
        for model in MODELS:
            cell = sj.load_cell(source, model=model)
            row += np.max([errors_at_1c(cell, values, model, run) for run in RUNS], axis=0).tolist()
        yield row


def varying_diffusivity_errors(model: str) -> tuple[float, float]:
    """A charge of `Chen2020` with `ORegan2022`'s graphite, whose diffusivity has two narrow peaks."""
    pybamm, key = import_pybamm(), "Negative particle diffusivity [m2.s-1]"
    values = pybamm.ParameterValues("Chen2020")
    values[key] = pybamm.ParameterValues("ORegan2022")[key]
    return errors_at_1c(sj.load_cell(values, model), values, model, "charge")


def drive_cycle_errors(cell_file: Path, log_file: Path, model: str) -> tuple[float, float]:
    """Ours and PyBaMM's against a measured log that starts at rest, in mV RMS, as far as both get."""
    log, cell = sj.read_log(log_file), isothermal(sj.load_cell(cell_file, model=model))
    assert log.voltage is not None
    pybamm, kelvin, time = import_pybamm(), float(cell.reference_temperature), log.time - log.time[0]
    current = pybamm.Interpolant(time, -log.current, pybamm.t)
    theirs = stock_simulation(bpx_values(cell_file), model, kelvin, current).solve(time, initial_soc=1.0)
    state = sj.equilibrium(
        cell, voltage=float(theirs["Bulk open-circuit voltage [V]"](0.0)), temperature=kelvin
    )
    # Each row is the middle of its own step, so that both sides pass the same charge.
    ours = sj.simulate(cell, state, np.repeat(log.current, 2)[1:-1], np.repeat(np.diff(time) / 2, 2))
    rows = np.flatnonzero(time[1:] <= theirs.t[-1])
    voltages = np.asarray(ours.voltage)[1::2][rows], theirs["Voltage [V]"](time[1:][rows])
    own, other = (1e3 * rms(each - log.voltage[1:][rows]) for each in voltages)
    return own, other
