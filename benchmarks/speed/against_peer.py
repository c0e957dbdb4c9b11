"""Three races with PyBaMM: a batch of charges, one charge, and a closed loop."""

import contextlib
import dataclasses
import multiprocessing
import os
import shutil
import statistics
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import jax
import numpy as np
import psutil

import spmet_jax as sj
from benchmarks.speed import ours, peer
from benchmarks.speed.timing import Entry, cost_ratio, take_turns
from benchmarks.speed.workload import DT, TOLERANCE_MV, Workload, currents, error_mv, spread, start
from spmet_jax.physics.cell import Mesh
from spmet_jax.solver.cpu import usable_cores

COARSE_MESHES = (Mesh(3, 1, 3, modes=4), Mesh(2, 1, 2, modes=4))
STEPPERS = (
    peer.Setting("idaklu", (5, 2, 5), 5, 1e-3),
    peer.Setting("idaklu", (5, 3, 5), 6, 1e-4),
    peer.Setting("diffsol", (5, 2, 5), 5, 1e-3),
)


def constant_current(
    work: Workload,
    candidates: Sequence[peer.Setting] = peer.CANDIDATES,
    meshes: Sequence[Mesh] = COARSE_MESHES,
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

    def our_entry(mesh: Mesh) -> Entry:
        name = f"spmet-jax, {mesh.anode}/{mesh.separator}/{mesh.cathode}, {mesh.modes} modes"
        entry = ours.charges(name, dataclasses.replace(cell, mesh=mesh), work.cells, work.steps)
        entry.facts = error_mv(np.asarray(entry.run())[checked], converged)
        return entry

    part = np.union1d(checked, spread(work.cells // 32, work.cells))
    heat = {setting: peer_entry(setting, part) for setting in _usable(candidates)}
    take_turns(list(heat.values()), work.rounds)

    def winner(tolerance: float) -> peer.Setting:
        best = fastest_within(list(heat.values()), tolerance)
        return next(setting for setting, entry in heat.items() if entry is best)

    own = [our_entry(mesh) for mesh in (work.mesh, *meshes)]
    default = own[0]
    loose, tight = winner(TOLERANCE_MV), winner(default.facts["error_mv"])
    finalists = {
        setting: peer_entry(setting, np.arange(work.cells)) for setting in dict.fromkeys([loose, tight])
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
            },
        },
    }


def one_cell(work: Workload, candidates: Sequence[peer.Setting] = peer.CANDIDATES) -> dict[str, Any]:
    """`simulate` as the README calls it, with its checks and its whole trace."""
    cell = work.shared_cell()
    state, level = start(cell), currents(cell, 1)
    converged = peer.voltages(peer.Peer(cell, state, peer.CONVERGED).charges(level, work.times))[0]
    profile = np.full(work.steps, level[0])

    def simulate() -> np.ndarray:
        return np.asarray(sj.simulate(cell, state, profile, dt=DT).voltage)

    begun = time.perf_counter()
    errors = error_mv(simulate(), converged)
    own, rivals = Entry("spmet-jax", simulate, work.steps, time.perf_counter() - begun, None, errors), []
    for setting in _usable(candidates):
        entry, solutions = peer.charges(cell, state, setting, level, work.times, threads=1)
        entry.facts = error_mv(peer.voltages(solutions)[0], converged)
        rivals.append(entry)
    take_turns([own, *rivals], work.rounds)
    near, equal = (fastest_within(rivals, error) for error in (TOLERANCE_MV, errors["error_mv"]))
    return {
        "entries": [entry.summary() for entry in (own, equal, near)],
        "ratios": {"at_our_error": cost_ratio(equal, own), "to_coarser_peer": cost_ratio(near, own)},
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

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, JAX_PLATFORMS="cpu"))  # or each worker takes a GPU
        spawn = multiprocessing.get_context("spawn")
        workers = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in levels]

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
        own.facts = error_mv(np.asarray(own.run())[checked], converged)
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
