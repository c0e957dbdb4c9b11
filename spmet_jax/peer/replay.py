"""Currents run through PyBaMM, and read in the same terms as `simulate`'s."""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from spmet_jax.errors import InputError
from spmet_jax.peer.library import import_pybamm
from spmet_jax.peer.model import build_model, phase_names, without_stripping
from spmet_jax.peer.parameters import parameter_values, start_values
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import FARADAY
from spmet_jax.physics.reading import Fault, Reading
from spmet_jax.physics.state import State
from spmet_jax.solver.rollout import Trace

_CURRENT = "Current function [A]"
_AMBIENT = "Ambient temperature [K]"
_INSTANT = 1e-6  # s; PyBaMM cannot take a shorter step
_TOLERANCES = {"spme": 1e-8, "dfn": 1e-6}  # tight, because a charge adds so little to the film
_VOLTAGES = (1.0, 6.0)  # V; as in `simulate`, the cell's limits do not stop a run


class _Setup(NamedTuple):
    model: str
    plating: bool
    refine: int


class PeerCell:
    """A cell in PyBaMM, advanced by one call after another, as a controller would.

    The model is built once for each cell and shared, so a new one from another equilibrium costs little.

    Args:
        cell, state, model, plating, refine: As in `replay`.

    Example:
        >>> print(f"{sj.peer.PeerCell(cell, state).step(3.0, dt=5.0).voltage:.1f} V")
        3.5 V
    """

    def __init__(
        self, cell: Cell, state: State, model: str = "dfn", *, plating: bool = False, refine: int = 1
    ) -> None:
        self._inputs = start_values(cell, state)
        setup = _Setup(model.lower(), plating, refine)
        self._model, self._solver = _prepare(_Keyed(cell, state), setup)
        self._mechanisms = ("sei", "plating") if plating else ("sei",)
        self._origin = float(state.origin.soc), float(state.origin.capacity)
        self._solution: Any = None
        self._time = self._charge = 0.0
        self._last: np.ndarray | None = None
        self._failed = False

    def step(self, current: float, dt: float = 5.0) -> Trace:
        """Continue under `current` amperes for `dt` seconds. The `Trace` has no leading axis."""
        return jax.tree.map(lambda leaf: leaf[0], self.run([current], dt))

    def run(self, current: ArrayLike, dt: ArrayLike = 5.0, *, ambient: ArrayLike | None = None) -> Trace:
        """Continue under `current`. The arguments and the trace are `simulate`'s, but for `final_state`.

        If PyBaMM's solver gives up, the clock stops and the fault is `Fault.NOT_FINITE`.
        """
        current, dt, ambient = checked_steps(
            current, dt, self._inputs[_AMBIENT] if ambient is None else ambient
        )
        # Each change restarts PyBaMM's solver, so steps that are alike are solved as one.
        changes = np.flatnonzero((np.diff(current) != 0) | (np.diff(ambient) != 0)) + 1
        onsets, ends = [], []
        for first, last in itertools.pairwise([0, *changes, len(current)]):
            self._inputs[_AMBIENT] = float(ambient[first])
            rows = self._hold(float(current[first]), np.cumsum([0.0, *dt[first:last]]))
            onsets.append(rows[:-1])
            ends.append(rows[1:])
        onset, end = self._reading(np.concatenate(onsets)), self._reading(np.concatenate(ends))
        return Trace(**vars(end), onset=onset, final_state=None)  # type: ignore[arg-type]

    def _set_temperature(self, kelvin: float) -> None:
        """Set the core's and the can's temperature.

        PyBaMM scales its variables, so each is changed by a ratio.
        """
        last = self._solution.last_state
        values = np.array(last.all_ys[-1])
        for variable, (place, *_) in self._model.y_slices.items():
            if variable.name in ("Volume-averaged cell temperature [K]", "Surface temperature [K]"):
                values[place] *= kelvin / last[variable.name].data.item()
        self._solution = import_pybamm().Solution(last.t, values, self._model, last.all_inputs[-1])

    def _hold(self, current: float, times: np.ndarray) -> np.ndarray:
        """One row for each of `times`, which count from now, under one current."""
        rows = np.empty((0, 0))
        if not self._failed and (times[-1] >= _INSTANT or self._last is None):
            rows = self._solve(current, times)
            self._failed = len(rows) < len(times)
        if len(rows):
            self._last = rows[-1]
            self._time, self._charge = rows[-1, :2]
        elif self._last is None:
            self._failed = False
            self._last, self._failed = self._solve(0.0, np.zeros(1))[0], True
        assert self._last is not None
        rest = np.tile(np.append(self._last, self._failed * Fault.NOT_FINITE), (len(times) - len(rows), 1))
        return np.concatenate([np.column_stack([rows, np.zeros(len(rows))]), rest]) if len(rows) else rest

    def _solve(self, current: float, times: np.ndarray) -> np.ndarray:
        """The rows for those of `times` that the solver reaches."""
        length, inputs = max(times[-1], _INSTANT), {**self._inputs, _CURRENT: -current}
        try:
            solution = self._solver.step(
                self._solution,
                self._model,
                length,
                t_interp=np.unique([*times, length]),
                inputs=inputs,
                save=False,
            )
        except import_pybamm().SolverError:
            return np.empty((0, 0))
        self._solution = solution
        solved = solution.t - solution.t[0]
        times = times[times <= solved[-1] + _INSTANT]
        values = [np.interp(times, solved, solution[name].data) for name in _OUTPUTS]
        return np.column_stack(
            [self._time + times, self._charge + current * times, np.full(len(times), current), *values]
        )

    def _reading(self, rows: np.ndarray) -> Reading:
        time, charge, current, *values, sei, plated, fault = rows.T
        soc, capacity = self._origin
        losses = dict(zip(self._mechanisms, (sei, plated), strict=False))
        fields = dict(zip(_FIELDS, values, strict=True))
        return Reading(
            time, current, soc=soc + charge / capacity, **fields, lithium_loss=losses, fault=fault.astype(int)
        )


def replay(
    cell: Cell,
    state: State,
    current: ArrayLike,
    dt: ArrayLike = 5.0,
    *,
    model: str = "dfn",
    ambient: ArrayLike | None = None,
    plating: bool = False,
    refine: int = 1,
) -> Trace:
    """`simulate` by PyBaMM. Of the cell's mechanisms it carries only the SEI and, if asked, plating.

    Args:
        cell: The `Cell`.
        state: A `State` from `equilibrium`.
        current: For each step, in A; positive on charge.
        dt: In s: one value, or one a step.
        model: PyBaMM's "spme" or "dfn".
        ambient: In K: one value, or one a step. By default, the state's.
        plating: As in `build_model`. In the DFN, stripping is switched off, which makes the law ours.
        refine: A factor on the number of mesh points.

    Returns:
        A `Trace` without a final state.

    Example:
        >>> print(f"{sj.peer.replay(cell, state, np.full(720, 3.0)).voltage[-1]:.1f} V")
        4.1 V
    """
    return PeerCell(cell, state, model, plating=plating, refine=refine).run(current, dt, ambient=ambient)


def replay_after(
    cell: Cell,
    state: State,
    before: tuple[np.ndarray, np.ndarray],
    steps: tuple[np.ndarray, np.ndarray],
    ambient: float,
    temperature: float | None,
) -> Trace:
    """`replay` in the DFN, of `steps` that follow those `before`. Time and losses count from between them.

    There the surroundings change to `ambient`, and the cell is set to `temperature` if that is given.
    """
    peer = PeerCell(cell, state)
    earlier = peer.run(*before)
    if temperature is not None and not earlier.fault[-1]:
        peer._set_temperature(temperature)
    trace = peer.run(*steps, ambient=ambient)

    def since(now: Any) -> Any:
        losses = {name: lost - earlier.lithium_loss[name][-1] for name, lost in now.lithium_loss.items()}
        return dataclasses.replace(now, time=now.time - earlier.time[-1], lithium_loss=losses)

    return dataclasses.replace(since(trace), onset=since(trace.onset))


def checked_steps(current: ArrayLike, dt: ArrayLike, ambient: ArrayLike) -> list[np.ndarray]:
    given = [np.asarray(values, float) for values in (current, dt, ambient)]
    shape = given[0].shape
    if len(shape) != 1 or not given[0].size or any(each.shape not in ((), shape) for each in given):
        raise InputError("Give one current for each step, and dt and ambient as one value or one a step.")
    if not all(np.isfinite(each).all() for each in given) or given[1].min() < 0:
        raise InputError("current, dt and ambient must be finite, and dt must not be negative.")
    return [np.broadcast_to(each, shape) for each in given]


_FIELDS = (
    "voltage",
    "core_temperature",
    "can_temperature",
    "anode_potential",
    "face_potential",
    "heat",
    "film_thickness",
)
_OUTPUTS = (*_FIELDS, "sei", "plating")


def _outputs(model: Any) -> list[Any]:
    """`_OUTPUTS` as PyBaMM's expressions."""
    pybamm, variables = import_pybamm(), model.variables
    phases = phase_names(model)
    under_film = (
        variables["Negative electrode surface potential difference [V]"]
        + variables[f"Negative electrode {phases[0]}SEI film overpotential [V]"]
    )
    return [
        variables["Voltage [V]"],
        variables["Volume-averaged cell temperature [K]"],
        variables["Surface temperature [K]"],
        pybamm.yz_average(pybamm.x_average(under_film)),
        pybamm.yz_average(pybamm.boundary_value(under_film, "right")),
        variables["Total heating [W]"],
        variables[f"Volume-averaged negative {phases[0]}SEI thickness [m]"],
        *(
            FARADAY * sum(variables[f"Loss of lithium to negative {phase}{way} [mol]"] for phase in phases)
            for way in ("SEI", "lithium plating")
        ),
    ]


class _Keyed:
    """A cell that can be a cache's key. The state rides along, since any equilibrium serves."""

    def __init__(self, cell: Cell, state: State) -> None:
        self.cell, self.state = cell, state
        leaves, structure = jax.tree.flatten(cell)
        self._key = structure, b"".join(np.asarray(leaf, float).tobytes() for leaf in leaves)

    def __hash__(self) -> int:
        return hash(self._key[1])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Keyed) and self._key == other._key


@functools.lru_cache(maxsize=8)
def _prepare(keyed: _Keyed, setup: _Setup) -> tuple[Any, Any]:
    """The discretised model and its solver, with the start and the current as inputs."""
    pybamm = import_pybamm()
    model = build_model(keyed.cell, setup.model, plating=setup.plating)
    model.variables.update(dict(zip(_OUTPUTS, _outputs(model), strict=True)))
    inputs = [*start_values(keyed.cell, keyed.state), _CURRENT]
    values = parameter_values(keyed.cell, keyed.state)
    values.update(dict.fromkeys(inputs, "[input]"))
    if setup.plating and setup.model == "dfn":
        without_stripping(model, values)
    values.update({"Lower voltage cut-off [V]": _VOLTAGES[0], "Upper voltage cut-off [V]": _VOLTAGES[1]})

    points = {"x_n": 20, "x_s": 5, "x_p": 20, "r_n": 8, "r_p": 8}
    points |= {f"r_{side}_{phase}": 8 for side in "np" for phase in ("prim", "sec")}
    points = model.default_var_pts | {name: count * setup.refine for name, count in points.items()}
    simulation = pybamm.Simulation(
        model, parameter_values=values, submesh_types=model.default_submesh_types, var_pts=points
    )
    simulation.build()
    simulation.built_model.convert_to_format = "rust"  # restarts 20 times faster than CasADi's
    tolerance = _TOLERANCES[setup.model]
    solver = pybamm.IDAKLUSolver(
        rtol=tolerance,
        atol=tolerance,
        on_failure="ignore",
        options={"dt_init": 0.05, "silence_sundials_errors": True},
    )
    return simulation.built_model, solver
