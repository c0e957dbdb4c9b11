"""One timed run of a contender. Scoring is not timed, and a finished run is kept."""

import functools
import json
import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from jax.experimental.compilation_cache import compilation_cache

import spmet_jax as sj
from benchmarks.learning.race import ours, sbx_peer
from benchmarks.learning.race.problem import Judge, Predict, Setting
from spmet_jax.formats.atomic import write_text
from spmet_scripts import output, runtime

# Each yields its policy once it has compiled, and then after every 256 updates.
CONTENDERS: dict[str, Callable[[Setting, int], Iterator[Predict]]] = {
    "ours": ours.train,
    "SBX": sbx_peer.train,
    "ours without HER": functools.partial(ours.train, hindsight_goals=0),
}
TUNED_AS = {"ours without HER": "ours"}
LEVELS = (0.25, 0.1)  # of cost above the planner's
TUNING_SEED = 100
_SCORED_EVERY = 4


@functools.cache
def judge() -> Judge:
    return Judge()


def run(name: str, setting: Setting, seed: int) -> dict[str, Any]:
    policies, began = CONTENDERS[name](setting, seed), time.perf_counter()
    next(policies)
    setup, trained, curve = time.perf_counter() - began, 0.0, []
    _cache_compilations()
    began = time.perf_counter()
    for count, predict in enumerate(policies, 1):
        if count % _SCORED_EVERY == 0:
            trained += time.perf_counter() - began
            curve.append((trained, judge().excess(predict)))
            began = time.perf_counter()
    return {"name": name, "setting": setting, "seed": seed, "setup_s": setup, "curve": curve}


def _cache_compilations() -> None:
    """Once the set-up is timed, the judge need not compile anew for each run."""
    compilation_cache.reset_cache()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # JAX is tuned already
        runtime.configure()


def result_of(name: str, setting: Setting, seed: int, folder: Path) -> dict[str, Any]:
    path = folder / ("-".join(map(str, (name, *setting, seed))) + ".json")
    if not path.exists():
        if seed == TUNING_SEED:  # its set-up is not compared, so it may reuse what is compiled
            result = run(name, setting, seed)
        else:
            with multiprocessing.get_context("spawn").Pool(1, sj.tune_cpu) as pool:
                result = pool.apply(run, (name, setting, seed))
        write_text(path, json.dumps(result) + "\n")
        output.note(f"{path.stem}: {result['curve'][-1][1]:+.1%} after {result['curve'][-1][0]:.0f} s")
    return json.loads(path.read_text(encoding="utf-8"))


def time_to(level: float, result: dict[str, Any]) -> float:
    """Seconds of training after which it stays within that level."""
    curve = result["curve"]
    return next((when for i, (when, _) in enumerate(curve) if max(e for _, e in curve[i:]) <= level), np.inf)
