"""The same problem through PyBaMM's SPMe and SciPy's SLSQP, set up to be as fast as we could make it.

The model is built once, with the current's knots as inputs, a small mesh and no events. The deadline is an
hour, which needs no wait, so the rival has no discontinuity to place. Its clock stops at the first iterate
that is as good as our plan, converged or not, and neither its start nor that test is charged to it. Ours is
timed twice: under that same rule, and as the whole of `plan`, with its baselines and exact checks.
"""

import contextlib
import dataclasses
import functools
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

import spmet_jax as sj
from benchmarks.planning.quality import Rows
from benchmarks.planning.requests import Case, standard
from benchmarks.planning.times import seconds
from spmet_jax.charging.request import grid
from spmet_jax.peer import build_model, import_pybamm, parameter_values
from spmet_jax.physics.cell import Equations
from spmet_jax.physics.constants import FARADAY
from spmet_jax.planning.charge import run_charge
from spmet_jax.planning.current_curve import CurrentCurve
from spmet_jax.planning.descent import improve, single_threaded_blas
from spmet_jax.planning.planner import fastest_for, make_problem
from spmet_jax.solver.cpu import usable_cores

DEADLINE = 3600.0  # s
_KNOTS = np.linspace(0, DEADLINE, 31)
_CHECKED = np.linspace(0, DEADLINE, 121)
_NUDGE = 0.02  # A, for finite differences
_MOST_ITERATIONS = 40
_SCALE = 1000.0  # of the objective: the quickest of 100, 300, 1000 and 3000
# As good as ours, when replayed in our simulator. The two discretisations differ by about these margins.
_SEI_SLACK, _PLATING_SLACK, _VOLTAGE_SLACK = 0.005, 1e-3, 5e-3


class Setting(NamedTuple):
    solver: str  # "idaklu" or "diffsol"
    gradient: str  # "sensitivities" or "differences"
    rtol: float


SETTINGS = (
    Setting("idaklu", "sensitivities", 1e-4),
    Setting("idaklu", "differences", 1e-6),
    Setting("diffsol", "sensitivities", 1e-4),
    Setting("diffsol", "differences", 1e-6),
)


def race(settings: tuple[Setting, ...] = SETTINGS, rounds: int = 3) -> Rows:
    case = standard(DEADLINE)
    # PyBaMM's own form of heat, so that its model needs no additions.
    case = case._replace(cell=dataclasses.replace(case.cell, equations=Equations(bulk_heat=False)))
    least = float(sj.plan(*case).outcome.sei_loss)
    jobs = {"same_rule": _ours_until_as_good(case, least), "whole_plan": lambda: sj.plan(*case)}
    rows = []
    for setting in settings:
        model = Model(case, setting)
        runs = sorted((_optimise(case, model, least) for _ in range(rounds)), key=lambda run: run["seconds"])
        row = setting._asdict() | runs[rounds // 2]
        for name, job in jobs.items():
            ours = statistics.median(seconds(job) for _ in range(rounds))
            row |= {f"{name}_s": ours, f"{name}_ratio": row["seconds"] / ours}
        rows.append(row)
    return rows


def _judge(case: Case, currents: np.ndarray, least: float) -> dict[str, Any]:
    outcome = run_charge(*case, currents).outcome
    ratio = float(outcome.sei_loss) / least
    within = outcome.margins.plating >= -_PLATING_SLACK and outcome.margins.max_voltage >= -_VOLTAGE_SLACK
    return {"sei_over_ours": ratio, "as_good": bool(outcome.on_target and within and ratio <= 1 + _SEI_SLACK)}


def _ours_until_as_good(case: Case, least: float) -> Callable[[], np.ndarray]:
    """Our optimiser, given the fewest trials that pass the rival's test."""
    problem = make_problem(*case)
    fastest = np.asarray(fastest_for(problem).currents, float)
    shape = CurrentCurve.suiting(problem, fastest)
    for trials in range(1, _MOST_ITERATIONS):
        job = functools.partial(improve, problem, shape, shape.following(fastest, 0.8), evaluations=trials)
        if _judge(case, shape.laid_out(shape.snapped(job()))[0], least)["as_good"]:
            break
    return job


class Model:
    """Currents at the knots → SEI and the scaled margins, with their Jacobian."""

    def __init__(self, case: Case, setting: Setting) -> None:
        pybamm, limits = import_pybamm(), case.cell.limits
        model = pybamm.lithium_ion.SPMe(
            {**build_model(case.cell).options, "x-average side reactions": "true"}
        )
        model.events, known = [], model.variables
        under_film = (
            known["Negative electrode surface potential difference [V]"]
            + known["Negative electrode SEI film overpotential [V]"]
        )
        outputs = {
            "SEI": FARADAY * known["Loss of lithium to negative SEI [mol]"],
            "Plating": (pybamm.boundary_value(under_film, "right") - float(limits.plating_margin)) / 0.01,
            "Volts": (float(limits.max_voltage) - known["Voltage [V]"]) / 0.05,
            "Heat": (float(limits.max_temperature) - known["Volume-averaged cell temperature [K]"]) / 2,
        }
        known.update(outputs)
        self._inputs = [f"I{index:02}" for index in range(len(_KNOTS))]
        hats = (pybamm.maximum(1 - abs(pybamm.t - knot) / _KNOTS[1], 0) for knot in _KNOTS)
        current = sum(pybamm.InputParameter(name) * hat for name, hat in zip(self._inputs, hats, strict=True))
        values = parameter_values(case.cell, case.state)
        values.update({"Current function [A]": -current})
        points = model.default_var_pts | {"x_n": 5, "x_s": 2, "x_p": 5, "r_n": 5, "r_p": 5}
        simulation = pybamm.Simulation(
            model, parameter_values=values, submesh_types=model.default_submesh_types, var_pts=points
        )
        simulation.build()
        self._model, self._outputs, self._setting = simulation.built_model, list(outputs), setting
        self._model.convert_to_format = "rust"
        solver = pybamm.IDAKLUSolver if setting.solver == "idaklu" else pybamm.DiffsolSolver
        options = {"num_threads": usable_cores()}
        self._solver = solver(setting.rtol, 1e-6, output_variables=self._outputs, options=options)
        self.linearised(np.ones(len(_KNOTS)))

    def linearised(self, currents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._setting.gradient == "sensitivities":
            (solution,) = self._solve([currents], calculate_sensitivities=True)
            slopes = self._stack(np.asarray(solution[name].sensitivities["all"]) for name in self._outputs)
            return self._stack(solution[name].data for name in self._outputs), slopes
        solutions = self._solve([currents, *(currents + _NUDGE * np.eye(len(currents)))])
        values = np.array([self._stack(each[name].data for name in self._outputs) for each in solutions])
        return values[0], (values[1:] - values[0]).T / _NUDGE

    def _solve(self, batch: list[np.ndarray], **options: Any) -> list[Any]:
        inputs = [dict(zip(self._inputs, each.tolist(), strict=True)) for each in batch]
        # The solver stops at each knot, or it may step over one and miss its sensitivity.
        solved = self._solver.solve(self._model, _KNOTS, t_interp=_CHECKED, inputs=inputs, **options)
        return solved if isinstance(solved, list) else [solved]

    @staticmethod
    def _stack(outputs: Any) -> np.ndarray:
        sei, *margins = outputs
        return np.concatenate([sei[-1:], *margins])


def _optimise(case: Case, model: Model, least: float) -> dict[str, Any]:
    problem = make_problem(*case)
    weights = np.trapezoid(np.eye(len(_KNOTS)), _KNOTS) / problem.charge
    at = functools.lru_cache(2)(lambda key: model.linearised(np.frombuffer(key)))
    # The start that our planner takes, after a rest.
    fastest = fastest_for(problem).currents
    fastest = 0.8 * fastest[fastest > 0]
    start = np.interp(_KNOTS, DEADLINE - 5 / 0.8 * np.arange(len(fastest))[::-1], fastest, left=0.0)
    scale = _SCALE / least
    result: dict[str, Any] = {"iterations": 0, "seconds": 0.0}
    resumed = time.perf_counter()

    def check(currents: np.ndarray) -> None:
        nonlocal resumed
        result["seconds"] += time.perf_counter() - resumed
        result["iterations"] += 1
        middles = np.cumsum(grid(DEADLINE)) - 2.5
        result.update(_judge(case, np.interp(middles, _KNOTS, currents), least))
        if result["as_good"]:
            raise StopIteration
        resumed = time.perf_counter()

    constraints = (
        {"type": "eq", "fun": lambda x: 10 * (weights @ x - 1), "jac": lambda x: 10 * weights},
        {"type": "ineq", "fun": lambda x: at(x.tobytes())[0][1:], "jac": lambda x: at(x.tobytes())[1][1:]},
    )
    with single_threaded_blas(), contextlib.suppress(StopIteration):
        minimize(
            lambda x: tuple(scale * each[0] for each in at(x.tobytes())),
            start / (weights @ start),
            jac=True,
            method="SLSQP",
            bounds=[(0.0, float(case.cell.limits.max_current))] * len(_KNOTS),
            constraints=constraints,
            callback=check,
            options={"maxiter": _MOST_ITERATIONS},
        )
    return result
