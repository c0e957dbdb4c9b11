"""Cells that are cycled until they have aged, against PyBaMM's `Experiment`; and the cost of a gradient.

Each cell has its own charging current. The SEI grows a hundred times faster than published, so 500 cycles
cost about 8% of the capacity. The error is that of the last cycle's discharge, in points of the capacity,
and only entries within 0.1 points get a ratio. PyBaMM cycles one cell on each core, and the rates are
compared. Its time leaves out its set-up.
"""

import dataclasses
import functools
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

import spmet_jax as sj
from benchmarks.speed import ours, peer
from benchmarks.speed.timing import Entry, cost_ratio, take_turns
from benchmarks.speed.workload import Workload, spread, start
from spmet_jax import protocols
from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.peer import import_pybamm, parameter_values
from spmet_jax.physics.cell import Mesh
from spmet_jax.solver.cpu import usable_cores
from spmet_jax.units import AMP_HOUR

TOLERANCE_POINTS = 0.1
PARAMETERS = (
    *(
        f"{side}.{name}"
        for side in ("anode", "cathode")
        for name in ("diffusivity", "reaction_rate", "particle_radius", "porosity", "transport_efficiency")
    ),
    *(f"mechanisms.sei.{name}" for name in ("rate_constant", "solvent_diffusivity", "activation_energy")),
    *(f"thermal.{name}" for name in ("core_heat_capacity", "core_to_can", "can_to_ambient")),
    *(f"electrolyte.{name}" for name in ("diffusivity_scale", "conductivity_scale", "transference_number")),
    "film.resistivity",
)

_AFTER_THE_CHARGE = (
    "Hold at 4.2 V until 0.1 A",
    "Rest for 10 minutes",
    "Discharge at 5 A until 3 V",
    "Rest for 1 hour",
)
_HEAT_CYCLES = 25


class Rival(NamedTuple):
    """A way to run PyBaMM's `Experiment`."""

    setting: peer.Setting
    mode: str  # "unified" builds one model for all steps
    few_outputs: bool = False

    def __str__(self) -> str:
        return f"{self.setting}, {self.mode}{', few outputs' * self.few_outputs}"


CONVERGED = Rival(peer.Setting("idaklu", (20, 5, 20), 12, 1e-6), "legacy")
CANDIDATES = (
    *(
        Rival(peer.Setting(solver, volumes, radial, 1e-3), mode, few)
        for volumes, radial in (((3, 2, 3), 3), ((3, 2, 3), 4), ((5, 2, 5), 5))
        for solver, mode, few in (("idaklu", "legacy", False), ("diffsol", "unified", True))
    ),
    Rival(peer.Setting("idaklu", (3, 2, 3), 4, 1e-2), "legacy"),
    Rival(peer.Setting("idaklu", (3, 2, 3), 4, 1e-3), "unified"),
    Rival(peer.Setting("diffsol", (3, 2, 3), 4, 1e-3), "legacy"),
)
COARSE = Mesh(3, 1, 3, modes=4), 1e-3  # with its tolerance, in V


def against_experiment(work: Workload, candidates: Sequence[Rival] = CANDIDATES) -> dict[str, Any]:
    """PyBaMM's candidates run a short heat. The fastest that is accurate enough then runs every cycle."""
    cell, levels = jax.device_get(_ageing_cell(work)), _currents(work)
    state, checked = jax.device_get(start(cell)), spread(usable_cores(), len(levels))

    def error(discharged: Any, converged: np.ndarray) -> dict[str, float]:
        return {"error_points": float(100 * np.abs(discharged - converged).max() / cell.nominal_capacity)}

    own = {
        "default": _ours(work, "spmet-jax"),
        "coarse": _ours(dataclasses.replace(work, mesh=COARSE[0]), "spmet-jax, coarse", tolerance=COARSE[1]),
        "skipping": _ours(work, "spmet-jax, skipping", skip=TOLERANCE_POINTS / 100),
    }
    with peer.workers(len(checked)) as workers:

        def cycled(rival: Rival, cycles: int) -> np.ndarray:
            """For each cell: the last discharge, the seconds of cycling, and those of the set-up."""
            jobs = [
                worker.submit(_experiment, cell, state, rival, float(level), cycles)
                for worker, level in zip(workers, levels[checked], strict=True)
            ]
            return np.array([job.result() for job in jobs]).T

        def peer_entry(rival: Rival, cycles: int, converged: np.ndarray) -> Entry:
            discharged, seconds, setup = cycled(rival, cycles)
            facts, again = error(discharged, converged), functools.partial(cycled, rival, cycles)
            return Entry(str(rival), again, len(checked) * cycles, setup.max(), None, facts, [seconds.mean()])

        briefly = min(_HEAT_CYCLES, work.cycles)
        converged = cycled(CONVERGED, briefly)[0]
        heat = {rival: peer_entry(rival, briefly, converged) for rival in candidates}
        converged = cycled(CONVERGED, work.cycles)[0]
        ranked = sorted(heat, key=lambda rival: (not _is_accurate(heat[rival]), heat[rival].seconds))
        winner = next(filter(_is_accurate, (peer_entry(each, work.cycles, converged) for each in ranked)))
        winner.seconds.clear()
        for _ in range(work.slow_rounds):
            take_turns(list(own.values()), 1)
            winner.seconds.append(winner.run()[1].mean())

    results = {name: jax.device_get(entry.run()) for name, entry in own.items()}
    for name, (_, discharged) in results.items():
        own[name].facts |= error(discharged[checked, -1], converged)
    capacity, skipped = results["default"][0], results["skipping"][0]
    return {
        "cycling_heat": {"entries": [entry.summary() for entry in heat.values()]},
        "cycling": {
            "entries": [entry.summary() for entry in (*own.values(), winner)],
            "facts": {
                "capacity_lost_points": float(100 * np.mean(1 - capacity[:, -1] / capacity[:, 0])),
                "most_error_of_skipping_points": float(100 * np.abs(skipped / capacity - 1).max()),
            },
            "ratios": {name: cost_ratio(winner, entry) for name, entry in own.items() if _is_accurate(entry)},
        },
    }


def gradient(work: Workload) -> dict[str, Any]:
    """Of each cell's last capacity, by twenty parameters, with every cycle simulated."""
    cell, levels = _ageing_cell(work), _currents(work)

    def capacity(values: dict[str, Any], current: jax.Array) -> jax.Array:
        return _cycled(with_parameters(cell, values), current, work.cycles).capacity[-1]

    arguments = {path: parameters(cell)[path] for path in PARAMETERS}, levels
    value, both = (
        ours.compiled(name, sj.batched(function, (None, 0)), arguments, len(levels) * work.cycles)
        for name, function in (("value", capacity), ("with its gradient", jax.value_and_grad(capacity)))
    )
    take_turns([value, both], work.slow_rounds)
    return {"entries": [value.summary(), both.summary()], "ratios": {"gradient": cost_ratio(both, value)}}


def _is_accurate(entry: Entry) -> bool:
    return entry.facts["error_points"] <= TOLERANCE_POINTS


def _ageing_cell(work: Workload) -> sj.Cell:
    return sj.age(work.shared_cell(), sj.Ageing(sei_rate=100.0, sei_diffusivity=100.0))


def _currents(work: Workload) -> np.ndarray:
    return np.linspace(1.5, 3.5, work.cycled_cells)


def _cycled(cell: sj.Cell, current: jax.Array, cycles: int, **how: Any) -> protocols.Cycles:
    charge = protocols.constant_current(current, until=protocols.above("voltage", 4.2))
    return protocols.cycle(cell, start(cell), [charge, *_AFTER_THE_CHARGE], cycles, **how)


def _ours(work: Workload, name: str, **how: Any) -> Entry:
    cell, levels = _ageing_cell(work), _currents(work)

    def life(current: jax.Array) -> tuple[jax.Array, jax.Array]:
        result = _cycled(cell, current, work.cycles, **how)
        return result.capacity, result.discharged

    return ours.compiled(name, sj.batched(life), (levels,), len(levels) * work.cycles)


def _experiment(
    cell: sj.Cell, state: sj.State, rival: Rival, current: float, cycles: int
) -> tuple[float, float, float]:
    pybamm, begun = import_pybamm(), time.perf_counter()
    model, setting, passed = peer.model_of(cell), rival.setting, "Discharge capacity [A.h]"
    model.convert_to_format = "rust"
    outputs = [passed, "Voltage [V]", "Current [A]"] if rival.few_outputs else None
    simulation = pybamm.Simulation(
        model,
        pybamm.Experiment([(f"Charge at {current} A until 4.2 V", *_AFTER_THE_CHARGE)] * cycles),
        parameter_values=parameter_values(cell, state),
        var_pts=setting.points(model),
        solver=setting.build(outputs),
        experiment_model_mode=rival.mode,
    )
    # Its first cycle builds each step's solver, so the clock starts after that.
    ends: list[float] = []

    class Clock(pybamm.callbacks.Callback):
        def on_cycle_end(self, logs: Any) -> None:
            ends.append(time.perf_counter())

    solution = simulation.solve(save_at_cycles=[cycles], calc_esoh=False, callbacks=[Clock()])
    if len(ends) < cycles:  # its solver gave up
        return np.inf, np.inf, np.inf
    charge = solution.cycles[cycles - 1].steps[3][passed].entries
    return AMP_HOUR * (charge[-1] - charge[0]), (ends[-1] - ends[0]) * cycles / (cycles - 1), ends[0] - begun
