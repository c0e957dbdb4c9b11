"""Simulation of current profiles of any length, in chunks through one compiled function."""

import dataclasses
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
    cell, steps, padding = on_device(cell), len(dt), (0, -len(dt) % _CHUNK)
    rows = (
        np.pad(current, padding, "edge"),
        np.pad(dt, padding),
        None if ambient is None else np.pad(ambient, padding, "edge"),
    )
    chunks = []
    for first in range(0, steps, _CHUNK):
        amperes, lengths, air = (None if each is None else each[first : first + _CHUNK] for each in rows)
        state, trace = _advance(cell, state, amperes, lengths, air, profiles)
        chunks.append(trace)
    whole = jax.tree.map(lambda *parts: np.concatenate(parts)[:steps], *chunks)
    return dataclasses.replace(whole, final_state=state)


@one_kernel("profiles")
def _advance(
    cell: Cell, state: State, current: Any, dt: Any, ambient: Any, profiles: bool
) -> tuple[State, Trace]:
    trace = simulate(cell, state, current, dt, ambient=ambient, profiles=profiles)
    return trace.final_state, dataclasses.replace(trace, final_state=None)  # type: ignore[arg-type]
