"""Simulation of current profiles of any length, in chunks through one compiled function."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from spmet_jax.compiler import one_kernel
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.solver.arrays import on_device
from spmet_jax.solver.rollout import Trace, simulate

_CHUNK = 384  # steps


def simulate_on_host(
    cell: Cell,
    state: State,
    current: np.ndarray,
    dt: np.ndarray,
    ambient: np.ndarray | None = None,
    profiles: bool = False,
) -> Trace:
    """`simulate`, without its warnings or a compilation for each length. The readings are NumPy's."""
    advance = functools.partial(_advance, on_device(cell), profiles=profiles)
    state, whole = in_chunks(advance, state, current, dt, ambient)
    return dataclasses.replace(whole, final_state=state)


def in_chunks(
    advance: Callable[..., tuple[State, Any]],
    state: State,
    demand: np.ndarray,
    dt: np.ndarray,
    ambient: np.ndarray | None,
) -> tuple[State, Any]:
    """Scan `advance(state, demand, dt, ambient)` over chunks of one length, padded with steps of no time."""
    steps, padding = len(dt), (0, -len(dt) % _CHUNK)
    rows = (
        np.pad(demand, padding, "edge"),
        np.pad(dt, padding),
        None if ambient is None else np.pad(ambient, padding, "edge"),
    )
    chunks = []
    for first in range(0, steps, _CHUNK):
        state, chunk = advance(
            state, *(None if each is None else each[first : first + _CHUNK] for each in rows)
        )
        chunks.append(chunk)
    return state, jax.tree.map(lambda *parts: np.concatenate(parts)[:steps], *chunks)


@one_kernel("profiles")
def _advance(
    cell: Cell, state: State, current: Any, dt: Any, ambient: Any, profiles: bool
) -> tuple[State, Trace]:
    trace = simulate(cell, state, current, dt, ambient=ambient, profiles=profiles)
    return trace.final_state, dataclasses.replace(trace, final_state=None)  # type: ignore[arg-type]
