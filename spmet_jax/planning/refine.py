"""From the best coarse charge to a charge that keeps the limits in true 5 s steps."""

from typing import Protocol

import numpy as np

from spmet_jax.planning.charge import Charge, run_charge
from spmet_jax.planning.coarse import CHARGING_STEPS, UPPER_LIMITS, Point, Problem, Shape, evaluate
from spmet_jax.planning.descent import improve

_CLEARANCES = (0.002, 0.004, 0.01, 0.03, 0.1)  # scaled margin kept in each round; 0.002 is 0.02 mV of plating
_REST_STEPS = 128


class GridShape(Shape, Protocol):
    """A shape that can be laid on the true steps."""

    def snapped(self, variables: np.ndarray) -> np.ndarray:
        """The nearest variables that suit the true steps."""

    def laid_out(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For snapped variables, the current and the length of each true step."""


def optimise(problem: Problem, shape: GridShape, start: np.ndarray) -> Charge | None:
    """The best charge of that shape, or None if none was found that keeps the limits.

    Long steps misjudge each margin a little. So the error is measured against the true steps, and the
    optimiser runs again from where it stopped, with that error taken off: a defect correction.
    """
    variables = shape.snapped(improve(problem, shape, start))
    best, tried, least_cost = None, None, np.inf
    for done, clearance in enumerate((*_CLEARANCES, None)):
        charge = _run_with_short_rest(problem, *shape.laid_out(variables))
        if charge.feasible and (cost := problem.cost(charge)) < least_cost:
            best, tried, least_cost = variables, charge, cost
        if clearance is None or (done and charge.feasible):
            break
        offsets = _errors(shape.steps(variables), evaluate(problem, shape, variables), charge) - clearance
        bounds, waits = shape.bounds, [leg.wait for leg in shape.legs]
        bounds[waits, 1] = variables[waits]
        variables = improve(problem, shape, variables, offsets=offsets, bounds=bounds, evaluations=12)
        variables = shape.snapped(variables)
    if best is None or tried is None:
        return None
    currents, dt = shape.laid_out(best)
    if np.array_equal(dt, tried.dt):  # its rest was not shortened
        return tried
    charge = run_charge(problem.cell, problem.state, problem.request, currents, dt)
    return charge if charge.feasible else None


def _run_with_short_rest(problem: Problem, currents: np.ndarray, dt: np.ndarray) -> Charge:
    rests = np.flatnonzero(np.diff(currents == 0, prepend=False, append=False)).reshape(-1, 2)
    for first, end in rests[::-1]:
        if end - first > _REST_STEPS:
            currents = np.delete(currents, slice(first + _REST_STEPS, end))
            dt = np.concatenate(
                [dt[:first], np.full(_REST_STEPS, dt[first:end].sum() / _REST_STEPS), dt[end:]]
            )
    return run_charge(problem.cell, problem.state, problem.request, currents, dt)


def _errors(steps: np.ndarray, point: Point, charge: Charge) -> np.ndarray:
    """The coarse margins' errors.

    For each limit and coarse step, this is the least margin of the true steps that it overlaps, less its own.
    """
    _, currents, dt = np.split(steps, (1, 1 + CHARGING_STEPS))
    edges, delivered = np.append(0.0, np.cumsum(currents * dt)), np.cumsum(charge.currents * charge.dt)
    rounding = 1e-7 * edges[-1]
    firsts = np.searchsorted(delivered, edges[:-1] + rounding)
    lasts = np.searchsorted(delivered[:-1], edges[1:] - rounding)
    true = np.array([getattr(charge.scaled_margins, name) for name in UPPER_LIMITS])
    spans = np.column_stack([np.minimum(firsts, lasts), lasts + 1]).ravel()
    least = np.minimum.reduceat(np.pad(true, ((0, 0), (0, 1))), spans, axis=1)[:, ::2]
    with np.errstate(invalid="ignore"):  # a limit that is switched off has an infinite margin
        # A pause overlaps no charge, and comes no nearer to a limit than the step before it.
        return np.where(currents > 0, np.nan_to_num(least - point.margins), 1.0)
