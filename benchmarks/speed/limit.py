"""How near a step comes to what one core could do, from the count of its distinct operations."""

import collections
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, subjaxprs
from threadpoolctl import threadpool_limits

import spmet_jax as sj
from benchmarks.speed import ours
from benchmarks.speed.timing import Entry, take_turns
from benchmarks.speed.workload import DT, Workload, start
from spmet_jax.compiler import shared_body

_FUNCTIONS: dict[str, Callable[[jax.Array], jax.Array]] = {
    "exp": jnp.exp,
    "log": jnp.log,
    "tanh": jnp.tanh,
    "sqrt": jnp.sqrt,
    "div": jnp.reciprocal,
}
_FREE = {"stored", "stop_gradient", "convert_element_type", "custom_jvp_call"}
_LANES, _TURNS, _MATRIX = 1024, 20_000, 1024


def limit(work: Workload) -> dict[str, Any]:
    """Plain arithmetic is priced at BLAS's rate, and each function at XLA's rate for it alone, in cache."""
    cell = work.shared_cell()
    counts = operations(cell)
    batch = ours.charges("the step, in a batch", cell, work.cells, work.steps)
    matrix = np.ones((_MATRIX, _MATRIX), np.float32)
    prices = {"arithmetic": Entry("arithmetic", lambda: matrix @ matrix, 2 * _MATRIX**3, 0.0, None)}
    prices |= {name: _alone(name) for name in _FUNCTIONS}
    with threadpool_limits(1):
        take_turns([batch, *prices.values()], work.rounds)
    each = {name: min(entry.seconds) / entry.cell_steps for name, entry in prices.items()}
    least = sum(count * each[name] for name, count in counts.items())
    taken = min(batch.seconds) * jax.local_device_count() / batch.cell_steps
    return {
        "entries": [batch.summary()],
        "facts": {
            "operations": dict(counts),
            "least_ns": 1e9 * least,
            "taken_ns": 1e9 * taken,
            "share": least / taken,
        },
    }


def operations(cell: sj.Cell) -> collections.Counter[str]:
    """Those of a step and its voltage, leaving out what is the same in every step."""

    def body(state: sj.State, current: jax.Array) -> tuple[sj.State, jax.Array]:
        return sj.step(cell, state, current, DT), sj.observe(cell, state).voltage

    def count(jaxpr: Jaxpr) -> collections.Counter[str]:
        names = (each.primitive.name for each in jaxpr.eqns)
        own = collections.Counter(
            name if name in _FUNCTIONS else "arithmetic" for name in names if name not in _FREE
        )
        return sum(map(count, subjaxprs(jaxpr)), own)

    state, currents = start(cell), jnp.ones(1)
    return count(jax.make_jaxpr(shared_body(body, state, currents))(state, currents[0]).jaxpr)


def _alone(name: str) -> Entry:
    def repeated(values: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(0, _TURNS, lambda _, each: 0.5 + 1e-3 * _FUNCTIONS[name](each), values)

    return ours.compiled(name, jax.jit(repeated), (np.ones(_LANES, np.float32),), _LANES * _TURNS)
