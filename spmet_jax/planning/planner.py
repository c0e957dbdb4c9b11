"""The best charge for one request."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from spmet_jax.charging.arrival import Arrival, state_of
from spmet_jax.charging.baselines import BASELINES, Method, capped_charge
from spmet_jax.charging.fastest import MOST_STEPS, LimitedCharge, charge_to_deliver
from spmet_jax.charging.outcome import SOC_TOLERANCE
from spmet_jax.charging.request import MAX_DEADLINE, STEP, Request, Reserve, check_reserve, grid
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.state import State, check_weighable, default_weights
from spmet_jax.planning.cell_setup import objective_of, with_limits
from spmet_jax.planning.charge import Charge, run_charge
from spmet_jax.planning.coarse import MOST_VARIABLES, UPPER_LIMITS, Problem, evaluate
from spmet_jax.planning.current_curve import CurrentCurve
from spmet_jax.planning.legs import best_curve, legs_of, without_reserve
from spmet_jax.planning.result import Plan
from spmet_jax.solver.arrays import on_device, on_host
from spmet_jax.solver.background import in_background

_STARTING_SHARE = 0.8  # of the fastest charge's current
_MOST_WEIGHT = 1e30  # single precision holds little more
_ROUNDING = 1e-5  # of SOC
_OVERNIGHT = 4 * 3600.0  # s
_CLEARANCE, _ROUNDING_OF_POTENTIAL = 0.02, 5e-5  # V
_WORTH_THE_RISK = 0.03  # of the loss
_ROOMY = 1.1  # times the shortest deadline, from which the optimiser should find a curve
_LIFT_TIME, _LIFTS = 60.0, (0.001, 0.005)  # s, and the SOCs to try
_compiled: set[Hashable] = set()


def plan(
    cell: Cell, state: State | Arrival, request: Request, *, weights: Mapping[str, float] | None = None
) -> Plan:
    """Find the currents that reach the target by the deadline, within `cell.limits`, with the least ageing.

    On a cell whose damage has prices, such as `lgm50t`, that is the least life lost. On any other, and after
    `without_prices`, it is the least capacity lost by the deadline.

    With 4 h or more, it stays a further 20 mV clear of the plating margin, unless coming nearer saves 3%.
    To meet a reserve it may charge, wait, and charge again.

    It calls SciPy, so it runs outside `jit` and `vmap`; `plan_many` takes many requests. The first call
    compiles, and later ones reuse that for any deadline.

    Args:
        cell: The `Cell`, with the limits to keep.
        state: Where it starts: any `State`, or an `Arrival`. This also gives the ambient temperature.
        request: The `Request`: a deadline in s, of at most 24 h, a target SOC from 0 to 1, and any reserve.
        weights: By mechanism, the weight on the lithium that it takes by the deadline, and on its penalty
            if it has one. A mechanism that is left out counts for nothing. By default each has 1, except
            plating, which the limits rule out.

    Returns:
        A `Plan`. It is `feasible` exactly when the deadline is at least its `shortest_deadline`, and the time
        of any reserve at least its `earliest_reserve`.

    Raises:
        InputError: If the request or a weight is out of range, or is a batch; or if the reserve is above
            the target or after the deadline. A request that merely cannot be met is no error.

    Example:
        >>> plan = sj.plan(cell, state, sj.Request(deadline=5400.0, target_soc=0.8))
        >>> sei = [each.outcome.sei_loss / 3.6 for each in (plan, plan.baselines["cc"])]
        >>> print(plan.feasible, f"{sei[0]:.3f} mAh of SEI, against {sei[1]:.3f} at constant current")
        True 0.036 mAh of SEI, against 0.047 at constant current
    """
    problem = make_problem(cell, state, request, weights)
    compile_ahead(problem)
    baselines, fastest = _baselines(problem), fastest_for(problem)
    best = None
    if _in_time(problem, fastest):
        best = _best(problem, fastest, baselines.values(), warns=True)
    if best is not None and problem.deadline >= _OVERNIGHT and best.outcome.margins.plating < _CLEARANCE:
        best = _clear_of_plating(problem, best, baselines.values())
    charge = best or _run(problem, fastest.currents)
    return _explained(problem, charge, fastest, baselines, can_be_met=best is not None)


def charge_by(
    method: str | Method,
    cell: Cell,
    state: State | Arrival,
    request: Request,
    weights: Mapping[str, float] | None = None,
) -> Plan:
    """The optimum, a baseline by its name, or any function of the same form, in the same terms as `plan`."""
    if method == "optimal":
        return plan(cell, state, request, weights=weights)
    if isinstance(method, str) and method not in BASELINES:
        raise InputError(f"There is no method {method!r}. Choose one of: optimal, {', '.join(BASELINES)}.")
    problem = make_problem(cell, state, request, weights)
    compile_ahead(problem, optimiser=False)
    baselines, fastest = _baselines(problem), fastest_for(problem)
    charge = baselines[method] if isinstance(method, str) else _follow(problem, method)
    can_be_met = charge.feasible or (_in_time(problem, fastest) and _run(problem, fastest.currents).feasible)
    return _explained(problem, charge, fastest, baselines, can_be_met)


def make_problem(
    cell: Cell, state: State | Arrival, request: Request, weights: Mapping[str, float] | None = None
) -> Problem:
    """Check a request, and bring it into the one form that is compiled for."""
    state = state_of(cell, state)
    leaves = jax.tree.leaves((cell.limits, state.origin, state.time, state.core_temperature, request))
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
    check_reserve(request)
    if weights is None:
        weights = default_weights(cell)
    else:
        check_weighable(state.damage, weights)
    for name, weight in weights.items():
        if not 0 <= weight <= _MOST_WEIGHT:
            raise InputError(
                f"The weight of {name!r} is {weight}. Give zero or more, up to {_MOST_WEIGHT:g}."
            )
    every_weight: dict[str, Any] = {name: weights.get(name, 0.0) for name in cell.mechanisms}
    cell, state, request, every_weight = on_device((cell, state, request, every_weight))
    return Problem(cell, state, request, every_weight, float(charge_to_deliver(state, request.target_soc)))


def compile_ahead(problem: Problem, *, optimiser: bool = True) -> None:
    """On first meeting a form of cell, compile what a plan needs two at a time, the slowest first."""
    problem = without_reserve(problem)
    optimiser = optimiser and problem.charge > 0  # a rest has no curve of current
    float64 = jax.dtypes.canonicalize_dtype(float).itemsize == 8
    if (form := (jax.tree.structure((problem.cell, problem.state)), float64, optimiser)) in _compiled:
        return
    shape = CurrentCurve.suiting(problem, np.ones(1))
    jobs: list[Callable[[], object]] = [
        lambda: evaluate(problem, shape, np.zeros(MOST_VARIABLES)) if optimiser else None,
        lambda: fastest_for(problem),
        lambda: BASELINES["wait-cc"](problem.cell, problem.state, problem.request, MOST_STEPS),
        lambda: run_charge(problem.cell, problem.state, problem.request, [0.0], np.ones(1)),
        lambda: BASELINES["cc"](problem.cell, problem.state, problem.request, MOST_STEPS),
    ]
    with in_background(*jobs, threads=2):
        pass
    _compiled.add(form)


def baseline(problem: Problem, name: str) -> Charge:
    """One of `BASELINES`, simulated and judged."""
    return _follow(problem, BASELINES[name])


def fastest_for(problem: Problem) -> LimitedCharge:
    """`fastest_charge`, by the function that is compiled for CC-CV anyway."""
    whole_day, at_once = on_device((Request(MAX_DEADLINE, problem.request.target_soc), 0.0))
    return on_host(capped_charge(problem.cell, problem.state, whole_day, at_once, False, MOST_STEPS))


def _best(
    problem: Problem, fastest: LimitedCharge, others: Iterable[Charge], *, warns: bool = False
) -> Charge | None:
    currents = np.asarray(fastest.currents, float)
    optima = [each for each in _optima(problem, currents) if each.feasible]
    candidates = [*(optima or _at_the_limits(problem, currents)), *others]
    best = min((each for each in candidates if each.feasible), key=problem.cost, default=None)
    if warns and best and not optima and currents.any() and problem.deadline > _ROOMY * fastest.finish:
        warnings.warn(
            "The optimiser found no curve of current that keeps the limits. This plan is the best of the "
            "simple charges, and a better one may exist.",
            ModelWarning,
            stacklevel=3,
        )
    return best


def _clear_of_plating(problem: Problem, near: Charge, others: Iterable[Charge]) -> Charge:
    """The best charge that keeps `_CLEARANCE`, unless there is none, or `near` saves enough over it."""
    margin = problem.cell.limits.plating_margin + (_CLEARANCE + _ROUNDING_OF_POTENTIAL)
    wary = dataclasses.replace(problem, cell=with_limits(problem.cell, plating_margin=margin))
    fastest, clear = (
        fastest_for(wary),
        [each for each in others if each.outcome.margins.plating >= _CLEARANCE],
    )
    best = _best(wary, fastest, clear) if _in_time(wary, fastest) else None
    if best is None or problem.cost(best) - problem.cost(near) > _WORTH_THE_RISK * abs(problem.cost(best)):
        return near
    return _run(problem, best.currents)


def _optima(problem: Problem, fastest: np.ndarray) -> Iterator[Charge]:
    if not fastest.any():
        return
    optimum, legs = best_curve(problem, fastest, _STARTING_SHARE), legs_of(problem)
    if legs and (not optimum or _just_meets(optimum, legs[0].request.target_soc)):
        yield _leg_by_leg(problem, legs[0].request)
    if optimum := optimum or _after_a_lift(problem):
        yield optimum


def _at_the_limits(problem: Problem, fastest: np.ndarray) -> Iterator[Charge]:
    """The fastest charge, late and then at once. Very near the shortest deadline, no other is left."""
    if fastest.any():
        spare = max(int(problem.deadline // STEP) - int(np.count_nonzero(fastest)), 0)
        yield _run(problem, np.roll(fastest[: len(grid(problem.deadline))], spare))
    yield _run(problem, fastest)


def _after_a_lift(problem: Problem) -> Charge | None:
    """The best charge that begins with a small lift, if one is needed.

    An empty cell sinks under its lower cut-off while it waits, unless it is first charged a little.
    """
    resting = _run(problem, 0 * grid(problem.deadline))
    if problem.deadline < 2 * _LIFT_TIME or "min_voltage" not in resting.broken_limits:
        return None
    dt, later = grid(_LIFT_TIME), Request(problem.deadline - _LIFT_TIME, problem.request.target_soc)
    for soc in _LIFTS:
        lift = np.full(len(dt), soc * float(problem.state.origin.capacity) / _LIFT_TIME)
        lifted = run_charge(problem.cell, problem.state, problem.request, lift, dt).trace.final_state
        rest = make_problem(problem.cell, lifted, later, problem.plain_weights)
        fastest = np.asarray(fastest_for(rest).currents, float)
        if fastest.any() and (optimum := best_curve(rest, fastest, _STARTING_SHARE)):
            return _run(problem, np.concatenate([lift, optimum.currents]))
    return None


def _just_meets(charge: Charge, reserve_soc: Scalar) -> bool:
    return charge.outcome.reserve_soc is not None and bool(
        charge.outcome.reserve_soc < reserve_soc + SOC_TOLERANCE
    )


def _leg_by_leg(problem: Problem, first: Request) -> Charge:
    """The best charge to the reserve, then the best from there: blind to each other, but with more knots."""
    state, currents = problem.state, []
    for request in (first, Request(problem.deadline - first.deadline, problem.request.target_soc)):
        leg = make_problem(problem.cell, state, request, problem.plain_weights)
        fastest = np.asarray(fastest_for(leg).currents, float)
        tried = list(_optima(leg, fastest)) or _at_the_limits(leg, fastest)
        charge = min(tried, key=lambda each: not each.feasible)
        state = charge.trace.final_state
        currents.append(charge.currents)
    return _run(problem, np.concatenate(currents))


def _baselines(problem: Problem) -> dict[str, Charge]:
    return {name: baseline(problem, name) for name in BASELINES}


def _follow(problem: Problem, method: Method) -> Charge:
    return _run(problem, np.asarray(method(problem.cell, problem.state, problem.request, MOST_STEPS)))


def earliest_reserve(problem: Problem, fastest: LimitedCharge) -> float | None:
    """When the fastest charge passes the reserve's SOC, at the end of a step; infinite if it never does."""
    if (reserve := problem.request.reserve) is None:
        return None
    added = np.append(0.0, np.cumsum(STEP * np.asarray(fastest.currents, float)))
    steps = np.searchsorted(
        added / float(problem.state.origin.capacity), _needed(problem, reserve) - _ROUNDING
    )
    return float(STEP * steps) if steps < len(added) else math.inf


def reserve_in_time(problem: Problem, fastest: LimitedCharge) -> bool:
    reserve = problem.request.reserve
    return reserve is None or _reached(problem, fastest, reserve.by) >= _needed(problem, reserve) - _ROUNDING


def _needed(problem: Problem, reserve: Reserve) -> float:
    return float(charge_to_deliver(problem.state, reserve.soc)) / float(problem.state.origin.capacity)


def _reached(problem: Problem, fastest: LimitedCharge, by: Scalar | None = None) -> float:
    """The SOC that the fastest charge has added by that time, or by the deadline."""
    dt = grid(problem.deadline if by is None else float(by))
    return float(np.dot(fastest.currents[: len(dt)], dt)) / float(problem.state.origin.capacity)


def _in_time(problem: Problem, fastest: LimitedCharge) -> bool:
    needed = problem.charge / float(problem.state.origin.capacity)
    return _reached(problem, fastest) >= needed - _ROUNDING and reserve_in_time(problem, fastest)


def _explained(
    problem: Problem, charge: Charge, fastest: LimitedCharge, baselines: dict[str, Charge], can_be_met: bool
) -> Plan:
    shortest = math.inf if fastest.shortfall > 0 else float(fastest.finish)
    if can_be_met:
        shortest = min(shortest, problem.deadline)
    elif _in_time(problem, fastest):  # so it is the rest that breaks a limit
        shortest = math.inf
    return Plan(
        **vars(charge),
        shortest_deadline=shortest,
        reachable_soc=float(problem.state.soc) + _reached(problem, fastest),
        binding_limit=None if can_be_met else _binding_limit(problem, fastest),
        baselines=baselines,
        weights=problem.plain_weights,
        objective=objective_of(problem.cell),
        reserve=jax.tree.map(float, problem.request.reserve),
        earliest_reserve=earliest_reserve(problem, fastest),
    )


def _run(problem: Problem, currents: ArrayLike) -> Charge:
    return run_charge(problem.cell, problem.state, problem.request, currents)


def _binding_limit(problem: Problem, fastest: LimitedCharge) -> str:
    """The limit to blame: one that even rest breaks, else where the charge stalls, or that binds longest."""
    finish, stalls = float(fastest.finish), bool(fastest.shortfall > 0)
    if (
        not reserve_in_time(problem, fastest)
        and (earliest := earliest_reserve(problem, fastest) or 0) < finish
    ):
        finish, stalls = earliest, False
    dt = grid(max(finish, STEP))
    tracked = run_charge(problem.cell, problem.state, problem.request, fastest.currents, dt)
    if tracked.broken_limits:
        return tracked.broken_limits[0]
    names = ("max_current", *UPPER_LIMITS)
    nearest = np.argmin([getattr(tracked.scaled_margins, name) for name in names], axis=0)
    return names[nearest[-1] if stalls else np.bincount(nearest).argmax()]
