"""A plan that keeps the limits in every one of the cells that its cell might be.

The planner is given the cell that comes nearest to plating. Its charge is then run in all of them, and each
margin is widened by what any of them misses, until none does.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.cells.uncertain import sample_cell
from spmet_jax.charging.fastest import MOST_STEPS
from spmet_jax.charging.limits import Margins, broken_names, margins
from spmet_jax.charging.request import STEP, Request, grid
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import check_at_rest, equilibrium
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.planning.cell_setup import with_limits
from spmet_jax.planning.charge import run_charge
from spmet_jax.planning.coarse import UPPER_LIMITS
from spmet_jax.planning.planner import Plan, fastest_for, make_problem, plan
from spmet_jax.solver.arrays import on_device, on_host
from spmet_jax.solver.batch import batched
from spmet_jax.solver.stepping import step_and_read

MOST_CELLS = 4096

_MOST_ROUNDS, _GROWTH, _HALVINGS = 10, 1.5, 4
_LEAST_WIDENING = np.array([2e-4, 5e-4, 0.05])  # V, V and K
_FAULTED = -0.02  # V, the plating margin of a cell that has left the model's range
_STEADY = 1e-6  # of SOC


class Robust(NamedTuple):
    """The result of `plan_robust`.

    Attributes:
        plan: The `Plan`, as it runs in the cell itself. Its `shortest_deadline` is the shortest that is safe
            in all the cells.
        usual: That of `plan`, for the cell alone.
        margins: The least of each of the `Margins`, over all the cells.
        cells: How many they were.
    """

    plan: Plan
    usual: Plan
    margins: Margins
    cells: int

    @property
    def extra_time(self) -> float:
        """By how much the shortest deadline has grown, in s."""
        return self.plan.shortest_deadline - self.usual.shortest_deadline


def plan_robust(
    cell: Cell,
    state: State,
    request: Request,
    *,
    weights: Mapping[str, float] | None = None,
    cells: int = 256,
    seed: int = 0,
) -> Robust:
    """Plan a charge that keeps the limits over the fit's uncertainty and the spread as made.

    The cells are drawn by `sample_cell`. All start at the same SOC, and get the same currents, so one that
    holds less ends fuller. Near 100%, that leaves no current safe for all.

    Args:
        cell: The `Cell`, with the limits to keep.
        state: A `State` from `equilibrium`.
        request: The `Request`.
        weights: As in `plan`.
        cells: How many to draw, up to 4,096. About one in that many of the rest would pass a limit.
        seed: For the draws.

    Returns:
        The plan and what it costs, as `Robust`.

    Example:
        >>> robust = sj.plan_robust(cell, state, sj.Request(7200.0))
        >>> robust.plan.feasible, robust.extra_time > 0
        (True, True)
    """
    check_at_rest(state, "plan_robust")
    if not isinstance(cells, int | np.integer) or not 1 <= cells <= MOST_CELLS:
        raise InputError(f"cells={cells!r} must be a whole number from 1 to {MOST_CELLS:,}.")
    usual, cell = plan(cell, state, request, weights=weights), on_device(cell)
    keys = jax.random.key_data(jax.random.split(jax.random.key(seed), cells))

    def in_all(currents: np.ndarray, dt: np.ndarray) -> Margins:
        charging = np.flatnonzero(currents)
        first, end = (charging[0], charging[-1] + 1) if charging.size else (0, 1)
        rows = (np.pad(np.asarray(each, float), (0, MOST_STEPS - len(each))) for each in (currents, dt))
        return on_host(_least_margins(keys, cell, on_device(state), *on_device(tuple(rows)), first, end))

    def fastest_in(stand_in: Cell) -> tuple[Any, np.ndarray]:
        return fastest_for(make_problem(stand_in, state, request)).currents, np.full(MOST_STEPS, STEP)

    def planned_in(stand_in: Cell) -> tuple[np.ndarray, np.ndarray]:
        found = plan(stand_in, state, request, weights=weights)
        return found.currents, found.dt

    nearest = keys[np.argmin(in_all(*fastest_in(cell)).plating)]
    stand_in, fastest = _widened(_with_same_capacity(cell, nearest), fastest_in, in_all)
    wary = plan(stand_in, state, request, weights=weights)
    currents, dt = wary.currents, grid(float(request.deadline))
    if wary.feasible:
        currents = _widened(stand_in, planned_in, in_all)[1]
        if currents @ dt < wary.currents @ dt - _STEADY * float(state.origin.capacity):
            # Very near the shortest deadline, only the fastest charge is left.
            currents = fastest[: len(dt)]
    least = Margins(*(each.min() for each in in_all(currents, dt)))
    result = dataclasses.replace(
        wary, **vars(run_charge(cell, state, request, currents)), baselines=usual.baselines
    )
    if broken := broken_names(least):
        result = dataclasses.replace(result, binding_limit=broken[0], shortest_deadline=math.inf)
    return Robust(result, usual, least, int(cells))


def _with_same_capacity(cell: Cell, key: jax.Array) -> Cell:
    """That draw, but for what sets its SOC window, so that it shares the cell's state and its target."""
    own = {
        path: value
        for path, value in parameters(cell).items()
        if path.endswith(
            ("lithium", "area", "max_concentration", "active_fraction", "thickness", "hysteresis.scale")
        )
    }
    return on_device(with_parameters(sample_cell(cell, jax.random.wrap_key_data(key)), own))


def _widened(
    stand_in: Cell,
    charge_in: Callable[[Cell], tuple[np.ndarray, np.ndarray]],
    in_all: Callable[[np.ndarray, np.ndarray], Margins],
) -> tuple[Cell, np.ndarray]:
    """The stand-in with limits under which its charge is safe in all, and the currents of that charge."""

    def tried(widths: np.ndarray) -> tuple[Cell, np.ndarray, np.ndarray]:
        limits = stand_in.limits
        cell = with_limits(
            stand_in,
            plating_margin=limits.plating_margin + widths[0],
            max_voltage=limits.max_voltage - widths[1],
            max_temperature=limits.max_temperature - widths[2],
        )
        currents, dt = charge_in(cell)
        least = Margins(*(each.min() for each in in_all(currents, dt)))
        missing = [-getattr(least, name) * (name in broken_names(least)) for name in UPPER_LIMITS]
        return cell, np.asarray(currents, float), np.array(missing)

    too_narrow = widths = np.zeros(len(UPPER_LIMITS))
    for rounds in range(_MOST_ROUNDS):
        cell, currents, missing = tried(widths)
        if not missing.any():
            break
        # The strides grow, since the stand-in may not yet feel a limit that another cell passes.
        too_narrow, widths = widths, widths + _GROWTH**rounds * (missing + _LEAST_WIDENING * (missing > 0))
    for _ in range(_HALVINGS if rounds and not missing.any() else 0):
        middle = (too_narrow + widths) / 2
        if (found := tried(middle))[2].any():
            too_narrow = middle
        else:
            widths, (cell, currents, _) = middle, found
    return cell, currents


def _least_in_one(
    key: jax.Array, cell: Cell, like: State, currents: Any, dt: Any, first: Any, end: Any
) -> Margins:
    """Over the steps that charge. A rest before them leaves an equilibrium as it is."""
    own, origin = sample_cell(cell, jax.random.wrap_key_data(key)), like.origin
    history = 0.0 if origin.history is None else origin.history
    start = equilibrium(own, soc=origin.soc, temperature=like.ambient_temperature, history=history)

    def advance(step: jax.Array, carry: tuple[State, Margins]) -> tuple[State, Margins]:
        after, onset, reading = step_and_read(own, carry[0], currents[step], dt[step])
        now = jax.tree.map(jnp.minimum, margins(cell.limits, onset), margins(cell.limits, reading))
        now = now._replace(plating=jnp.where(reading.fault == Fault.NONE, now.plating, _FAULTED))
        return after, jax.tree.map(jnp.minimum, carry[1], now)

    unmet = Margins(*[jnp.full_like(start.time, jnp.inf)] * len(Margins._fields))
    return jax.lax.fori_loop(first, end, advance, (start, unmet))[1]


_least_margins = batched(_least_in_one, (0, *[None] * 6))
