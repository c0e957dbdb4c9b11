"""Our DFN against PyBaMM's: each of our settings meets PyBaMM's fastest that is no less accurate."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

import spmet_jax as sj
from benchmarks.speed import against_peer, ours, peer
from benchmarks.speed.timing import cost_ratio, take_turns
from benchmarks.speed.workload import Workload, currents, error_mv, spread, start
from spmet_jax.physics.cell import Mesh
from spmet_jax.solver.cpu import usable_cores

CELLS = 1024
COARSE = sj.DFN(4, 3), Mesh(separator=1, modes=4)
_PEER_CELLS = 128  # PyBaMM solves one after another, so its rate does not depend on the batch
_CONVERGED = peer.Setting("idaklu", (60, 15, 60), 16, 1e-7)
CANDIDATES = (
    *(
        peer.Setting("idaklu", (n, 2, n), r, 1e-3)
        for n, r in ((3, 4), (5, 4), (6, 5), (8, 4), (8, 5), (10, 5))
    ),
    *(peer.Setting("idaklu", (n, 3, n), 6, 1e-4) for n in (12, 16, 24, 32)),
    peer.Setting("idaklu", (40, 8, 40), 8, 1e-5),
    peer.Setting("diffsol", (8, 2, 8), 5, 1e-3),
)
_STEPPERS = (peer.Setting("idaklu", (8, 2, 8), 5, 1e-3), peer.Setting("idaklu", (5, 2, 5), 4, 1e-3))


def charges(work: Workload, candidates: Sequence[peer.Setting] = CANDIDATES) -> dict[str, Any]:
    default, coarse = _cells(work)
    state, levels, cores = start(default), currents(default, CELLS), usable_cores()
    checked = spread(work.checked, CELLS)
    converged = peer.voltages(
        peer.Peer(default, state, _CONVERGED, cores).charges(levels[checked], work.times)
    )
    part, rivals = np.union1d(checked, spread(_PEER_CELLS, CELLS)), []
    for setting in candidates:
        entry, solutions = peer.charges(default, state, setting, levels[part], work.times, cores)
        entry.facts = error_mv(peer.voltages(solutions)[np.isin(part, checked)], converged)
        rivals.append(entry)
    own = {
        "default": ours.solved_charges("spmet-jax DFN", default, CELLS, work),
        "coarse": ours.solved_charges("spmet-jax DFN, 4/3 nodes", coarse, CELLS, work, tolerance=3e-4),
        "fixed_steps": ours.charges("spmet-jax DFN, fixed steps", default, CELLS, work.steps),
    }
    for entry in own.values():
        entry.facts |= error_mv(np.asarray(entry.run())[checked], converged)
    take_turns([*own.values(), *rivals], work.rounds)
    return {
        "entries": [entry.summary() for entry in (*own.values(), *rivals)],
        "ratios": {
            name: cost_ratio(against_peer.fastest_within(rivals, entry.facts["error_mv"]), entry)
            for name, entry in own.items()
        },
    }


def one_cell(work: Workload) -> dict[str, Any]:
    return against_peer.one_cell(work, CANDIDATES, _cells(work)[0], _CONVERGED)


def closed_loop(work: Workload) -> dict[str, Any]:
    work = dataclasses.replace(work, cells=CELLS)
    return against_peer.closed_loop(work, _STEPPERS, _cells(work)[1], _CONVERGED)


def gradient(work: Workload) -> dict[str, Any]:
    cell = _cells(work)[0]
    pairs = {
        f"batch_of_{n}": ours.value_and_gradient(cell, n, work.steps, by_parameters=False) for n in (1, 256)
    }
    entries = [entry for pair in pairs.values() for entry in pair]
    take_turns(entries, work.rounds)
    return {
        "entries": [entry.summary() for entry in entries],
        "ratios": {name: cost_ratio(both, value) for name, (value, both) in pairs.items()},
    }


def _cells(work: Workload) -> tuple[sj.Cell, sj.Cell]:
    default = sj.with_model(work.shared_cell(), "dfn")
    return default, dataclasses.replace(default, model=COARSE[0], mesh=COARSE[1])
