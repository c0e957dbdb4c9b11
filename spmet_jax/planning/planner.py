"""The best charge for one request."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import jax
import numpy as np

from spmet_jax.charging.baselines import BASELINES, Method
from spmet_jax.charging.fastest import MOST_STEPS, Ride, charge_to_deliver, fastest_charge
from spmet_jax.charging.request import MAX_DEADLINE, STEP, Request
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.planning.profile import Profile
from spmet_jax.planning.refine import optimise
from spmet_jax.planning.replay import Charge, grid, on_device, replay
from spmet_jax.planning.sketch import UPPER_LIMITS, Task

_STARTING_SHARE = 0.8  # of the fastest charge's current


@dataclass(frozen=True)
class Plan(Charge):
    """The best charge or, if the request cannot be met, as much as the limits allow by the deadline."""

    shortest_deadline: float  # s; infinite if the target is out of reach within 24 h
    reachable_soc: float  # by the deadline, and no higher than the target
    binding_limit: str | None  # if the request cannot be met, the field of `Margins` that is most to blame
    baselines: dict[str, Charge]  # the same request by CC, CC-CV and wait-then-CC


def plan(cell: Cell, state: State, request: Request, *, weights: Mapping[str, float] | None = None) -> Plan:
    """The currents that reach the target by the deadline, within `cell.limits`, with the least ageing.

    Ageing is the lithium lost to each mechanism by the deadline, times its entry in `weights`; by default,
    the SEI alone. The plan is `feasible` exactly when the deadline is at least `shortest_deadline`.
    """
    task = make_task(cell, state, request, weights)
    baselines, fastest = _baselines(task), fastest_ride(task)
    candidates = []
    if _shortest(fastest) <= task.deadline:
        candidates = [*_candidates(task, np.asarray(fastest.currents, float)), *baselines.values()]
    if feasible := [each for each in candidates if each.feasible]:
        best = min(feasible, key=lambda each: task.cost(each.outcome.lithium_loss))
    else:
        best = _replay(task, np.asarray(fastest.currents))
    return _explained(task, best, fastest, baselines)


def charge_by(method: str | Method, cell: Cell, state: State, request: Request) -> Plan:
    """A baseline by its name, or any function of the same form, in the same terms as `plan`."""
    task = make_task(cell, state, request)
    baselines = _baselines(task)
    charge = baselines[method] if isinstance(method, str) else _follow(task, method)
    return _explained(task, charge, fastest_ride(task), baselines)


def make_task(cell: Cell, state: State, request: Request, weights: Mapping[str, float] | None = None) -> Task:
    """Check a request, and bring it into the one form that is compiled for."""
    leaves = jax.tree.leaves((cell.limits, state, request))
    if any(isinstance(leaf, jax.core.Tracer) or np.ndim(leaf) for leaf in leaves):
        raise InputError(
            "plan takes one cell and one request, outside jit and vmap. For many, use plan_many."
        )
    if not 0 < request.deadline <= MAX_DEADLINE:
        raise InputError(f"deadline={request.deadline} is outside 0 to {MAX_DEADLINE:g}. Give it in seconds.")
    if not 0 <= request.target_soc <= 1:
        raise InputError(
            f"target_soc={request.target_soc} is outside 0 to 1. Give it as a fraction: 80% is 0.8."
        )
    if weights is None:
        weights = {"sei": 1.0} if "sei" in cell.mechanisms else dict.fromkeys(cell.mechanisms, 1.0)
    for name, weight in weights.items():
        if name not in cell.mechanisms:
            raise InputError(
                f"weights names {name!r}, but the cell's mechanisms are {list(cell.mechanisms)}."
            )
        if not 0 <= weight < math.inf:
            raise InputError(f"The weight of {name!r} is {weight}. Give a finite number, zero or more.")
    every_weight = {name: weights.get(name, 0.0) for name in cell.mechanisms}
    cell, state, request, every_weight = on_device((cell, state, request, every_weight))
    return Task(cell, state, request, every_weight, float(charge_to_deliver(state, request.target_soc)))


def fastest_ride(task: Task) -> Ride:
    return jax.device_get(fastest_charge(task.cell, task.state, task.request.target_soc, MOST_STEPS))


def free_profile(task: Task, fastest: np.ndarray) -> Profile:
    """The shape to optimise, given the currents of the fastest charge."""
    return Profile(task, time_unit=math.sqrt(STEP * np.count_nonzero(fastest) * task.deadline))


def _candidates(task: Task, fastest: np.ndarray) -> Iterator[Charge]:
    steps = len(grid(task.deadline))
    if fastest.any():
        shape = free_profile(task, fastest)
        if optimum := optimise(task, shape, shape.following(fastest, _STARTING_SHARE)):
            yield optimum
            return
        # Very near the shortest deadline, only the fastest charge itself is left.
        spare = int(task.deadline // STEP) - np.count_nonzero(fastest)
        yield _replay(task, np.roll(fastest[:steps], spare))
    yield _replay(task, fastest)


def _baselines(task: Task) -> dict[str, Charge]:
    return {name: _follow(task, method) for name, method in BASELINES.items()}


def _follow(task: Task, method: Method) -> Charge:
    return _replay(task, np.asarray(method(task.cell, task.state, task.request, MOST_STEPS)))


def _shortest(fastest: Ride) -> float:
    return math.inf if fastest.shortfall > 0 else float(fastest.finish)


def _explained(task: Task, charge: Charge, fastest: Ride, baselines: dict[str, Charge]) -> Plan:
    shortest, binding = _shortest(fastest), None
    if charge.feasible:
        # A charge may be on target a moment before the fastest has delivered all of its charge.
        shortest = min(shortest, task.deadline)
    elif shortest > task.deadline or not _replay(task, np.asarray(fastest.currents)).feasible:
        # If the time suffices, it is the rest that breaks a limit.
        shortest, binding = shortest if shortest > task.deadline else math.inf, _binding_limit(task, fastest)
    reached = np.dot(fastest.currents[: len(charge.dt)], charge.dt) / float(task.state.origin.capacity)
    return Plan(
        **vars(charge),
        shortest_deadline=shortest,
        reachable_soc=float(task.state.soc) + float(reached),
        binding_limit=binding,
        baselines=baselines,
    )


def _replay(task: Task, currents: np.ndarray) -> Charge:
    return replay(task.cell, task.state, task.request, currents)


def _binding_limit(task: Task, fastest: Ride) -> str:
    """A limit that even rest breaks; else the one at which the charge stalls, or that it rides longest."""
    dt = grid(max(float(fastest.finish), STEP))
    ridden = replay(task.cell, task.state, task.request, fastest.currents, dt)
    if ridden.broken_limits:
        return ridden.broken_limits[0]
    names = ("max_current", *UPPER_LIMITS)
    nearest = np.argmin([getattr(ridden.scaled_margins, name) for name in names], axis=0)
    return names[nearest[-1] if fastest.shortfall > 0 else np.bincount(nearest).argmax()]
