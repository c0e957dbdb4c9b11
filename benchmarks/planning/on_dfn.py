"""Plans made on our DFN with a small margin, beside the SPMe's, both judged by PyBaMM's DFN."""

import time
from typing import Any

import spmet_jax as sj
from benchmarks.planning.requests import seeded
from spmet_jax.planning.cell_setup import with_limits
from spmet_jax.units import ZERO_CELSIUS

MARGIN = 0.003  # V


def plans(count: int = 50) -> list[dict[str, Any]]:
    return [compare(seed) for seed in range(count)]


def compare(seed: int) -> dict[str, Any]:
    cell, state, request = seeded(seed)
    dfn = with_limits(sj.with_model(cell, "dfn"), plating_margin=MARGIN)
    begun = time.perf_counter()
    ours = sj.plan(dfn, dfn.model.at_rest(dfn, state), request)
    seconds, reduced = time.perf_counter() - begun, sj.plan(cell, state, request)
    verdict, other = (
        sj.verify(cell, state, each.currents, each.dt, judge="pybamm") for each in (ours, reduced)
    )
    return {
        "seed": seed,
        "ambient_c": float(state.ambient_temperature) - ZERO_CELSIUS,
        "feasible": ours.feasible,
        "dfn_agrees": verdict.agrees,
        "face_mv": 1e3 * float(verdict.outcome.min_anode_potential),
        "sei_over_spmes": float(verdict.outcome.sei_loss / other.outcome.sei_loss),
        "shortest_over_spmes": ours.shortest_deadline / reduced.shortest_deadline,
        "seconds": seconds,
    }
