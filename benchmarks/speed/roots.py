"""Each root search in its own job, against the nearest that Optimistix has."""

import contextlib
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx

import spmet_jax as sj
from benchmarks.speed.ours import compiled
from benchmarks.speed.timing import cost_ratio, take_turns
from benchmarks.speed.workload import DT, Workload
from spmet_jax import protocols

_CELLS = 256


def _elementwise(
    function: Callable[..., Any], solver: Any, start: Any, low: Any, high: Any, most: int
) -> Any:
    """Optimistix takes one number, or a coupled system. An array of searches is so many of the first."""
    start, low, high = jnp.broadcast_arrays(start, low, high)

    def one(start: jax.Array, low: jax.Array, high: jax.Array, own: jax.Array) -> jax.Array:
        def alone(x: jax.Array, _: None) -> jax.Array:
            return jnp.where(own, function(jnp.full(own.shape, x)), 0.0).sum()

        bounds = {"lower": low, "upper": high}
        return optx.root_find(alone, solver, start, options=bounds, max_steps=most, throw=False).value

    if start.ndim:
        return jax.vmap(one)(start, low, high, jnp.eye(len(start), dtype=bool))
    return one(start, low, high, jnp.asarray(True))


def _bisect(function: Callable[..., Any], low: Any, high: Any) -> Any:
    return _elementwise(function, optx.Bisection(1e-7, 1e-6, flip=False), (low + high) / 2, low, high, 27)


def _newton(function: Callable[..., Any], guess: Any, low: Any, high: Any, *_: Any) -> Any:
    solver = optx.Newton(1e-3, 1e-3, cauchy_termination=False)
    return _elementwise(function, solver, jnp.clip(guess, low, high), low, high, 30)


def searches(work: Workload) -> dict[str, Any]:
    cell, blend = sj.load_cell("lgm50"), sj.load_cell("lgm50t")
    state, mixed = sj.equilibrium(cell, soc=0.6), sj.equilibrium(blend, soc=0.1)

    def at_rest(level: jax.Array) -> Any:
        return sj.equilibrium(sj.age(cell, sj.Ageing(level / 30)), soc=level / 5).origin.anode_stoichiometry

    def held(level: jax.Array) -> Any:
        stage = protocols.constant_voltage(4.2, max_current=level, until=protocols.after(work.steps * DT))
        return protocols.run(cell, state, [stage], work.steps).current

    def blended(level: jax.Array) -> Any:
        return sj.simulate(blend, mixed, jnp.full(work.steps, level), DT).voltage

    jobs = {
        "equilibrium": (at_rest, "spmet_jax.physics.equilibrium.bisect", _bisect),
        "voltage_hold": (held, "spmet_jax.solver.hold._newton", _newton),
        "blend": (blended, "spmet_jax.physics.composite.newton", _newton),
    }
    entries, ratios = [], {}
    for name, (job, place, rival) in jobs.items():
        pair = []
        for who, patch in (("ours", contextlib.nullcontext()), ("Optimistix", mock.patch(place, rival))):
            jax.clear_caches()
            with patch:
                pair.append(
                    compiled(f"{name}, {who}", jax.jit(jax.vmap(job)), (np.linspace(1, 4, _CELLS),), _CELLS)
                )
        pair[1].facts = {"largest_difference": float(np.abs(pair[0].run() - pair[1].run()).max())}
        take_turns(pair, work.rounds)
        entries, ratios[name] = [*entries, *pair], cost_ratio(pair[1], pair[0])
    jax.clear_caches()
    return {"entries": [entry.summary() for entry in entries], "ratios": ratios}
