"""The same jobs in PyBaMM's SPMe or DFN, in each of the configurations that might be its fastest."""

import contextlib
import multiprocessing
import os
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np

import spmet_jax as sj
from benchmarks.speed.timing import Entry, memory_rise
from benchmarks.speed.workload import DT, controller, ripple
from spmet_jax.peer import build_model, import_pybamm, parameter_values

_CURRENT, _VOLTAGE = "Current function [A]", "Voltage [V]"


@dataclass(frozen=True)
class Setting:
    """A solver, a mesh and a tolerance."""

    solver: str  # "diffsol" and "idaklu" evaluate the model in Rust; "idaklu-c", as compiled C
    volumes: tuple[int, int, int]  # anode, separator, cathode
    particle: int
    rtol: float

    def __str__(self) -> str:
        mesh = "/".join(map(str, self.volumes))
        return f"PyBaMM {self.solver}, {mesh}, {self.particle} radial, rtol {self.rtol:g}"

    def points(self, model: Any) -> dict[str, int]:
        volumes = dict(zip(("x_n", "x_s", "x_p"), self.volumes, strict=True))
        return model.default_var_pts | volumes | {"r_n": self.particle, "r_p": self.particle}

    def build(self, outputs: list[str] | None, **options: Any) -> Any:
        """The solver. With `outputs` it keeps only those variables."""
        pybamm = import_pybamm()
        solver = pybamm.DiffsolSolver if self.solver == "diffsol" else pybamm.IDAKLUSolver
        options |= {"compile": True} if self.solver == "idaklu-c" else {}
        return solver(self.rtol, min(self.rtol, 1e-6), output_variables=outputs, options=options)


CONVERGED = Setting("idaklu", (80, 20, 80), 16, 1e-8)

# CasadiSolver and ScipySolver take ten times as long as these, and dense Jacobians are no faster.
CANDIDATES = (
    Setting("diffsol", (3, 2, 3), 4, 1e-3),
    Setting("diffsol", (4, 2, 4), 5, 1e-3),
    Setting("diffsol", (5, 2, 5), 4, 1e-3),
    Setting("diffsol", (5, 2, 5), 5, 1e-3),
    Setting("diffsol", (5, 3, 5), 6, 1e-4),
    Setting("diffsol", (8, 2, 8), 6, 1e-4),
    Setting("diffsol", (12, 2, 12), 6, 1e-4),
    Setting("diffsol", (14, 3, 14), 6, 1e-4),
    Setting("diffsol", (14, 3, 14), 6, 1e-5),
    Setting("idaklu", (5, 2, 5), 5, 1e-3),
    Setting("idaklu", (5, 3, 5), 6, 1e-4),
    Setting("idaklu", (14, 3, 14), 6, 1e-5),
    Setting("idaklu-c", (5, 2, 5), 5, 1e-3),
    Setting("idaklu-c", (5, 3, 5), 6, 1e-4),
)


def model_of(cell: sj.Cell) -> Any:
    if cell.model.resolves_electrodes:
        return build_model(cell, "dfn")
    # One rate of SEI growth for the whole anode, as in ours, is also PyBaMM's fastest form.
    options = {**build_model(cell).options, "x-average side reactions": "true"}
    return import_pybamm().lithium_ion.SPMe(options)


class Peer:
    """A built model and its solver. It has no stop events and no plating, and returns only the voltage."""

    def __init__(
        self, cell: sj.Cell, state: sj.State, setting: Setting, threads: int = 1, stepping: bool = False
    ) -> None:
        model = model_of(cell)
        model.events = []
        values = parameter_values(cell, state)
        values.update({_CURRENT: "[input]"})
        simulation = import_pybamm().Simulation(model, parameter_values=values, var_pts=setting.points(model))
        simulation.build()
        self._model = simulation.built_model
        self._model.convert_to_format = "casadi" if setting.solver == "idaklu-c" else "rust"
        # A restart is quicker from a long first step.
        restart = {"dt_init": 0.5, "calc_ic": False} if stepping and setting.solver != "diffsol" else {}
        self._solver = setting.build([_VOLTAGE], num_threads=threads, **restart)

    def charges(self, currents: np.ndarray, times: np.ndarray) -> list[Any]:
        inputs = [{_CURRENT: -current} for current in currents]
        solutions = self._solver.solve(self._model, [0, times[-1]], t_interp=times, inputs=inputs)
        return solutions if isinstance(solutions, list) else [solutions]

    def closed_loop(self, level: float, rest_voltage: float, steps: int) -> np.ndarray:
        solution, voltage, ends = None, [rest_voltage], np.array([0.0, DT])
        for factor in ripple(steps):
            inputs = {_CURRENT: -controller(level, factor, voltage[-1])}
            solution = self._solver.step(solution, self._model, DT, inputs=inputs, t_interp=ends, save=False)
            voltage.append(solution[_VOLTAGE].data[-1])
        return np.array(voltage[1:])


def voltages(solutions: list[Any]) -> np.ndarray:
    """After each step. Gathering them is not counted in PyBaMM's time."""
    return np.array([solution[_VOLTAGE].data[1:] for solution in solutions])


def charges(
    cell: sj.Cell, state: sj.State, setting: Setting, currents: np.ndarray, times: np.ndarray, threads: int
) -> tuple[Entry, list[Any]]:
    """The job, and the solutions of its first run. Memory is the rise of the resident set in that run."""
    begun = time.perf_counter()
    peer = Peer(cell, state, setting, threads)
    peer.charges(currents[:threads], times)
    setup = time.perf_counter() - begun
    with memory_rise() as risen:
        solutions = peer.charges(currents, times)
    cell_steps = len(currents) * (len(times) - 1)
    return Entry(str(setting), lambda: peer.charges(currents, times), cell_steps, setup, risen()), solutions


@contextlib.contextmanager
def workers(count: int) -> Iterator[list[ProcessPoolExecutor]]:
    """One process each, for the jobs in which PyBaMM is mostly Python."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, JAX_PLATFORMS="cpu"))  # or each worker takes a GPU
        spawn = multiprocessing.get_context("spawn")
        yield [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in range(count)]


_steppers: dict[Setting, Peer] = {}  # of this worker process


def step_in_worker(
    cell: sj.Cell, state: sj.State, setting: Setting, level: float, rest_voltage: float, steps: int
) -> np.ndarray:
    """Stepping is mostly Python, so it takes a process for each core."""
    if setting not in _steppers:
        _steppers[setting] = Peer(cell, state, setting, stepping=True)
    return _steppers[setting].closed_loop(level, rest_voltage, steps)
