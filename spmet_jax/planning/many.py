"""Many requests at once, on every core."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from spmet_jax.charging.arrival import Arrival
from spmet_jax.charging.outcome import Outcome
from spmet_jax.charging.request import Request
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.curves import Table
from spmet_jax.physics.state import State
from spmet_jax.planning.descent import single_threaded_blas
from spmet_jax.planning.planner import compile_ahead, make_problem, plan
from spmet_jax.solver.cpu import usable_cores


@dataclass(frozen=True)
class Plans:
    """The main fields of `Plan`, with a leading axis.

    Attributes:
        currents: For each step of 5 s, in A; zero after each deadline.
        feasible: Whether each is on target by its deadline, with any reserve met, within every limit.
        outcome: An `Outcome` of arrays.
        shortest_deadline: In s.
        baselines: The `Outcome` of "cc", "cccv" and "wait-cc".
        earliest_reserve: In s; None if the requests have no reserve.
    """

    currents: np.ndarray
    feasible: np.ndarray
    outcome: Outcome
    shortest_deadline: np.ndarray
    baselines: dict[str, Outcome]
    earliest_reserve: np.ndarray | None = None


def plan_many(
    cells: Cell,
    states: State | Arrival,
    requests: Request,
    *,
    weights: Mapping[str, float] | None = None,
    progress: Callable[[int], None] | None = None,
) -> Plans:
    """`plan` for many cells or requests, on every core.

    Each number in the first three arguments has one leading axis or, if all plans share it, none.

    Args:
        cells: A `Cell`, or a batch of them.
        states: A `State` or an `Arrival`, or a batch.
        requests: A `Request`, or a batch. Either all have a reserve or none has; one of SOC 0 asks nothing.
        weights: As in `plan`.
        progress: Called with the count of plans done.

    Returns:
        The `Plans` along that axis.

    Example:
        >>> plans = sj.plan_many(cell, state, sj.Request(deadline=np.array([900.0, 5400.0])))
        >>> plans.feasible.tolist()
        [False, True]
    """
    batch = jax.device_get((cells, states, requests))
    ranks = _ranks(*batch)
    axes = jax.tree.map(
        lambda leaf, rank: np.empty(np.shape(leaf)[: np.ndim(leaf) - rank], bool), batch, ranks
    )
    sizes = {each.shape for each in jax.tree.leaves(axes)} - {()}
    if len(sizes) != 1 or len(size := next(iter(sizes))) != 1 or size == (0,):
        raise InputError(f"plan_many got arrays of shapes {sorted(sizes)}. Give them one axis of one length.")

    def pick(index: int) -> tuple[Cell, State | Arrival, Request]:
        return jax.tree.map(lambda leaf, axis: leaf[index] if axis.ndim else leaf, batch, axes)

    def solve(index: int) -> tuple[np.ndarray, Any]:
        one = plan(*pick(index), weights=weights)
        baselines = {name: each.outcome for name, each in one.baselines.items()}
        return one.currents, (
            one.feasible,
            one.outcome,
            one.shortest_deadline,
            baselines,
            one.earliest_reserve,
        )

    for index in range(size[0]):  # a bad request is refused before any work is done
        make_problem(*pick(index), weights)
    compile_ahead(make_problem(*pick(0), weights))
    results = []
    # Threads share the compiled functions, which processes would each have to trace and load.
    pool = ThreadPoolExecutor(usable_cores())
    try:
        with single_threaded_blas():  # around all the threads, so that the setting is restored only once
            for result in pool.map(solve, range(size[0])):
                results.append(result)
                if progress is not None:
                    progress(len(results))
    finally:
        pool.shutdown(cancel_futures=True)
    currents, summaries = zip(*results, strict=True)
    steps = max(map(len, currents))
    padded = np.array([np.pad(each, (0, steps - len(each))) for each in currents], np.float32)
    return Plans(padded, *jax.tree.map(lambda *leaves: np.stack(leaves), *summaries))


def _ranks(cells: Cell, states: State | Arrival, requests: Request) -> Any:
    """How many axes each leaf has for one cell: a table has one, and a model's state may have any."""

    def of_cell(part: Any) -> Any:
        return Table(1, 1) if isinstance(part, Table) else 0  # type: ignore[arg-type]

    def of_state(leaf: Any) -> int:
        return 0 if isinstance(states, Arrival) else max(np.ndim(leaf) - np.ndim(states.time), 0)

    return (
        jax.tree.map(of_cell, cells, is_leaf=lambda part: isinstance(part, Table)),
        jax.tree.map(of_state, states),
        jax.tree.map(lambda _: 0, requests),
    )
