"""A saved cell in PyBaMM, against the whole cell in the same model of PyBaMM's."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import spmet_jax as sj
from benchmarks.validation.cases import one_c
from benchmarks.validation.peers import rms
from spmet_jax.formats.bpx.for_pybamm import pybamm_options
from spmet_jax.formats.cell_sources import BUILT_IN
from spmet_jax.peer import import_pybamm, parameter_values
from spmet_jax.peer.model import composite_options
from spmet_jax.peer.parameters import start_values

_TIMES = np.arange(0.0, 1801.0, 10.0)
_RUNS = ((0.9, -1.0), (0.1, 1.0))  # SOC at the start, and C
_WHOLE = {
    "transport efficiency": "tortuosity factor",
    "contact resistance": "true",
    "SEI": "constant",
    "SEI film resistance": "average",
}


def voltages(values: Any, options: dict[str, Any], cell: sj.Cell) -> np.ndarray:
    """PyBaMM's isothermal SPMe, for half an hour at 1C each way. NaN once it has reached a cut-off."""
    pybamm, kelvin, found = import_pybamm(), float(cell.reference_temperature), []
    for soc, rate in _RUNS:
        run = values.copy()
        run.update(start_values(cell, sj.equilibrium(cell, soc=soc, temperature=kelvin)))
        run["Current function [A]"] = -rate * one_c(cell)
        simulation = pybamm.Simulation(pybamm.lithium_ion.SPMe(options), parameter_values=run)
        solution = simulation.solve([0, _TIMES[-1]], t_interp=_TIMES)
        found.append(solution["Voltage [V]"](_TIMES))
    return np.array(found)


def saved_errors(cell: sj.Cell) -> tuple[float, float, str]:
    """In mV RMS, with the options that the file names and with no resistances; and the warnings on saving."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sj.ModelWarning)
        sj.save_cell(cell, path := Path(folder) / "cell.json")
        said = " ".join(str(each.message).partition(".json: ")[2] for each in caught)
        values = import_pybamm().ParameterValues.create_from_bpx(path)
    composite = composite_options(cell)
    whole = voltages(parameter_values(cell, sj.equilibrium(cell, soc=0.5)), _WHOLE | composite, cell)
    named, plain = (
        max(1e3 * rms(run[np.isfinite(run)]) for run in voltages(values, options, cell) - whole)
        for options in (pybamm_options(cell) | {"thermal": "isothermal"}, composite)
    )
    return named, plain, said


def table(folder: Path | None = None) -> Iterator[list[Any]]:
    files = sorted(folder.glob("*.json")) if folder else []
    sets = (f"pybamm:{name}" for name in sorted(import_pybamm().parameter_sets))
    for source in [*BUILT_IN, *map(str, files), *sets]:
        try:
            cell = sj.load_cell(source)
        except sj.InputError:
            continue
        yield [Path(source).stem, *saved_errors(cell)]
