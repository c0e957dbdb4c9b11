"""Our DFN beside a converged one of PyBaMM's.

PyBaMM's stripping is switched off, which makes its plating law ours. The aim is 1 mV RMS up to 1C, 3 mV up to
3C, and 2% of each loss.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import spmet_jax as sj
from benchmarks.validation.cases import Case, case, one_c, run
from benchmarks.validation.peers import rms
from spmet_jax.peer import replay
from spmet_jax.solver.chunks import simulate_on_host
from spmet_jax.units import ZERO_CELSIUS

REFINE = 3  # 60, 15 and 60 volumes; 40, 10 and 40 are within 0.15 mV of it on a cold 3C charge
SMALL = sj.DFN(4, 3)  # compiles fast
FINE = sj.DFN(16, 16)
_HARDEST = (
    ("lgm50", "discharge", 3),
    ("lgm50 at 80%", "discharge", 3),
    ("lgm50 at 80%", "charge", 2),
    ("lco", "discharge", 3),
    ("lco", "charge", 3),
)
CELSIUS = (0, 10, 25, 40)
PROFILES = ("charge", "discharge", "steps", "random")
_TELLING_PLATING = 1e-4  # of the capacity; less than this is set by the last microvolt


class Errors(NamedTuple):
    voltage_mv: float  # RMS, over both ends of every step
    face_mv: float
    temperature_k: float  # the largest
    sei_percent: float
    plating_percent: float  # NaN if hardly any plates


def comparable(cell: sj.Cell) -> sj.Cell:
    """With plated lithium that adds nothing to the film, as in PyBaMM."""
    law: Any = cell.mechanisms["plating"]
    plating = dataclasses.replace(law, molar_volume=1e-12)
    return dataclasses.replace(cell, mechanisms=cell.mechanisms | {"plating": plating})


def cells(model: Any = "dfn") -> dict[str, sj.Cell]:
    fresh = comparable(sj.load_cell("lgm50", model=model))
    aged = sj.age(fresh, sj.typical_ageing(fresh, 0.8))
    return {"lgm50": fresh, "lgm50 at 80%": aged, "lco": comparable(sj.load_cell("lco", model=model))}


def dfn_case(cell: sj.Cell, profile: str, rate: float, celsius: float) -> Case:
    """`case`, and "steps": a charge at half the rate, at the rate, and a rest, of four minutes each."""
    if profile != "steps":
        return case(cell, profile, rate, celsius)
    state = sj.equilibrium(cell, soc=0.07, temperature=ZERO_CELSIUS + celsius)
    return Case(state, rate * one_c(cell) * np.repeat([0.5, 1.0, 0.0], 48), np.full(144, 5.0))


def converged(cell: sj.Cell, given: Case, refine: int = REFINE) -> sj.Trace:
    return replay(cell, *given, model="dfn", plating=True, refine=refine)


def _in_substeps(cell: sj.Cell, given: Case, count: int) -> sj.Trace:
    if count == 1:
        return run(cell, *given)
    trace = simulate_on_host(
        cell, given.state, np.repeat(given.current, count), np.repeat(given.dt / count, count)
    )
    trace = dataclasses.replace(trace, final_state=None)
    onset = jax.tree.map(lambda leaf: leaf[::count], trace.onset)
    return dataclasses.replace(jax.tree.map(lambda leaf: leaf[count - 1 :: count], trace), onset=onset)


def errors(cell: sj.Cell, given: Case, theirs: sj.Trace, substeps: int = 1) -> Errors:
    """As far as PyBaMM got."""
    ours, solved = _in_substeps(cell, given, substeps), theirs.fault == sj.Fault.NONE
    last = np.flatnonzero(solved)[-1]

    def difference(name: str) -> np.ndarray:
        ends = ((ours, theirs), (ours.onset, theirs.onset))
        return np.concatenate([(getattr(a, name) - getattr(b, name))[solved] for a, b in ends])

    def percent(name: str, least: float = 0.0) -> float:
        own, other = (float(trace.lithium_loss[name][last]) for trace in (ours, theirs))
        return 100 * abs(own / other - 1) if other > least * cell.nominal_capacity else np.nan

    return Errors(
        1e3 * rms(difference("voltage")),
        1e3 * rms(difference("face_potential")),
        float(np.abs(difference("core_temperature")).max()),
        percent("sei"),
        percent("plating", _TELLING_PLATING),
    )


def refined() -> Iterator[list[Any]]:
    """The runs that miss most, on a finer mesh and with four steps in each of 5 s."""
    fine = cells(FINE)
    for name, profile, rate in _HARDEST:
        cell, given = fine[name], dfn_case(fine[name], profile, rate, 0)
        yield [name, f"{rate}C {profile}", *errors(cell, given, converged(cell, given), substeps=4)]


def table() -> Iterator[list[Any]]:
    """The worst of each error over the temperatures and profiles, and the runs that miss an aim."""
    for (name, cell), rate in itertools.product(cells().items(), (1, 2, 3)):
        found, misses = [], []
        for celsius, profile in itertools.product(CELSIUS, PROFILES):
            given = dfn_case(cell, profile, rate, celsius)
            theirs = converged(cell, given)
            found.append(errors(cell, given, theirs))
            aims = Errors(*[1.0 if rate <= 1 else 3.0] * 2, np.inf, 2.0, 2.0)
            if theirs.fault.any() or np.any(np.greater(found[-1], aims)):
                misses.append(f"{profile} at {celsius} °C")
        yield [name, f"{rate}C", *np.fmax.reduce(found), ", ".join(misses)]
