"""Three races with PyBaMM: a batch of charges, one charge, and a closed loop."""

import dataclasses
import shutil
import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import psutil

import spmet_jax as sj
from benchmarks.speed import ours, peer
from benchmarks.speed.timing import Entry, cost_ratio, take_turns
from benchmarks.speed.workload import DT, TOLERANCE_MV, Workload, currents, error_mv, spread, start
from spmet_jax.physics.cell import Mesh
from spmet_jax.protocols.method import TOLERANCE
from spmet_jax.solver.cpu import usable_cores

COARSE = ((Mesh(3, 1, 3, modes=4), 3e-4), (Mesh(2, 1, 2, modes=4), 3e-4))  # each with its tolerance, in V
STEPPERS = (
    peer.Setting("idaklu", (5, 2, 5), 5, 1e-3),
    peer.Setting("idaklu", (5, 3, 5), 6, 1e-4),
    peer.Setting("diffsol", (5, 2, 5), 5, 1e-3),
)


def constant_current(
    work: Workload,
    candidates: Sequence[peer.Setting] = peer.CANDIDATES,
    coarse: Sequence[tuple[Mesh, float]] = COARSE,
) -> dict[str, Any]:
    """PyBaMM's candidates run a heat on part of the batch. The winners then meet ours on all of it."""
    cell, cores = work.shared_cell(), usable_cores()
    state, levels = start(cell), currents(cell, work.cells)
    checked = spread(work.checked, work.cells)
    converged = peer.voltages(
        peer.Peer(cell, state, peer.CONVERGED, cores).charges(levels[checked], work.times)
    )

    def peer_entry(setting: peer.Setting, cells: np.ndarray) -> Entry:
        entry, solutions = peer.charges(cell, state, setting, levels[cells], work.times, cores)
        known = [solutions[index] for index in np.flatnonzero(np.isin(cells, checked))]
        entry.facts = error_mv(peer.voltages(known), converged[np.isin(checked, cells)])
        return entry

    def our_entry(mesh: Mesh, tolerance: float | None) -> Entry:
        name = f"spmet-jax, {mesh.anode}/{mesh.separator}/{mesh.cathode}, {mesh.modes} modes"
        own = dataclasses.replace(cell, mesh=mesh)
        if tolerance is None:
            entry = ours.charges(f"{name}, fixed steps", own, work.cells, work.steps)
        else:
            entry = ours.solved_charges(
                f"{name}, {tolerance:g} V", own, work.cells, work, tolerance=tolerance
            )
        entry.facts |= error_mv(np.asarray(entry.run())[checked], converged)
        return entry

    part = np.union1d(checked, spread(work.cells // 32, work.cells))
    heat = {setting: peer_entry(setting, part) for setting in _usable(candidates)}
    take_turns(list(heat.values()), work.rounds)

    def winner(tolerance: float) -> peer.Setting:
        best = fastest_within(list(heat.values()), tolerance)
        return next(setting for setting, entry in heat.items() if entry is best)

    own = [our_entry(*each) for each in ((work.mesh, TOLERANCE), (work.mesh, None), *coarse)]
    default, fixed = own[:2]
    loose, tight, tightest = map(winner, (TOLERANCE_MV, default.facts["error_mv"], fixed.facts["error_mv"]))
    finalists = {
        each: peer_entry(each, np.arange(work.cells)) for each in dict.fromkeys([loose, tight, tightest])
    }
    for setting, entry in finalists.items():
        entry.setup_s = heat[setting].setup_s  # before PyBaMM had cached anything
    take_turns([*own, *finalists.values()], work.rounds)

    return {
        "heat": {"entries": [entry.summary() for entry in heat.values()]},
        "batch": {
            "entries": [entry.summary() for entry in (*own, *finalists.values())],
            "ratios": {
                "at_tolerance": cost_ratio(finalists[loose], fastest_within(own, TOLERANCE_MV)),
                "at_our_default_error": cost_ratio(finalists[tight], default),
                "our_default_to_coarser_peer": cost_ratio(finalists[loose], default),
                "fixed_steps_at_their_error": cost_ratio(finalists[tightest], fixed),
            },
        },
    }


def one_cell(
    work: Workload,
    candidates: Sequence[peer.Setting] = peer.CANDIDATES,
    cell: sj.Cell | None = None,
    reference: peer.Setting = peer.CONVERGED,
) -> dict[str, Any]:
    """`solve` and `simulate` as the README calls them, with their checks and their whole traces."""
    cell = cell or work.shared_cell()
    state, level = start(cell), currents(cell, 1)
    converged = peer.voltages(peer.Peer(cell, state, reference).charges(level, work.times))[0]
    profile = np.full(work.steps, level[0])

    def our_entry(name: str, run: Callable[[], sj.Trace]) -> Entry:
        begun = time.perf_counter()
        errors = error_mv(run().voltage, converged)
        setup = time.perf_counter() - begun
        return Entry(name, lambda: np.asarray(run().voltage), work.steps, setup, None, errors)

    solved = our_entry("spmet-jax, solve", lambda: ours.solved_charge(cell, state, level[0], work))
    fixed, rivals = our_entry("spmet-jax, simulate", lambda: sj.simulate(cell, state, profile, dt=DT)), []
    for setting in _usable(candidates):
        entry, solutions = peer.charges(cell, state, setting, level, work.times, threads=1)
        entry.facts = error_mv(peer.voltages(solutions)[0], converged)
        rivals.append(entry)
    take_turns([solved, fixed, *rivals], work.rounds)
    errors = solved.facts["error_mv"], fixed.facts["error_mv"], TOLERANCE_MV
    equal, equal_to_fixed, near = (fastest_within(rivals, error) for error in errors)
    return {
        "entries": [entry.summary() for entry in (solved, fixed, equal, equal_to_fixed, near)],
        "ratios": {
            "at_our_error": cost_ratio(equal, solved),
            "to_coarser_peer": cost_ratio(near, solved),
            "fixed_steps_at_their_error": cost_ratio(equal_to_fixed, fixed),
        },
    }


def closed_loop(
    work: Workload,
    candidates: Sequence[peer.Setting] = STEPPERS,
    cell: sj.Cell | None = None,
    reference: peer.Setting = peer.CONVERGED,
) -> dict[str, Any]:
    """Ours steps the whole batch. PyBaMM steps one cell on each core, and the rates are compared."""
    cell, cores = cell or work.shared_cell(), usable_cores()
    state = jax.device_get(start(cell))
    rest = float(sj.observe(cell, state).voltage)
    checked = spread(cores, work.cells)
    levels = currents(cell, work.cells)[checked]

    with peer.workers(len(levels)) as workers:

        def stepped(setting: peer.Setting, steps: int = work.steps) -> np.ndarray:
            jobs = [
                worker.submit(peer.step_in_worker, cell, state, setting, level, rest, steps)
                for worker, level in zip(workers, levels, strict=True)
            ]
            return np.array([job.result() for job in jobs])

        def resident_mb() -> float:
            return sum(child.memory_info().rss for child in psutil.Process().children()) / 1e6

        def peer_entry(setting: peer.Setting) -> Entry:
            begun, before = time.perf_counter(), resident_mb()
            stepped(setting, steps=1)
            setup = time.perf_counter() - begun
            errors = error_mv(stepped(setting), converged)
            memory = max(resident_mb() - before, 0.0)
            return Entry(str(setting), lambda: stepped(setting), converged.size, setup, memory, errors)

        converged = stepped(reference)
        own = ours.closed_loop("spmet-jax", cell, work.cells, work.steps)
        own.facts |= error_mv(np.asarray(own.run())[checked], converged)
        rivals = [peer_entry(setting) for setting in candidates]
        take_turns([own, *rivals], work.rounds)
    return {
        "entries": [entry.summary() for entry in (own, *rivals)],
        "ratios": {"speed_up": cost_ratio(min(rivals, key=_median_seconds), own)},
    }


def fastest_within(entries: list[Entry], tolerance_mv: float) -> Entry:
    """The most accurate entry stands in if none is accurate enough."""
    tolerance_mv = max(tolerance_mv, min(entry.facts["error_mv"] for entry in entries))
    return min((entry for entry in entries if entry.facts["error_mv"] <= tolerance_mv), key=_median_seconds)


def _usable(candidates: Sequence[peer.Setting]) -> list[peer.Setting]:
    return [each for each in candidates if each.solver != "idaklu-c" or shutil.which("cc")]


def _median_seconds(entry: Entry) -> float:
    return statistics.median(entry.seconds)
