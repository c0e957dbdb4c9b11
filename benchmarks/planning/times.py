"""How long plans take."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import spmet_jax as sj
from benchmarks.planning.quality import Rows
from benchmarks.planning.requests import seeded, standard


def seconds(job: Callable[[], object]) -> float:
    begun = time.perf_counter()
    job()
    return time.perf_counter() - begun


def plans(singly: int = 50, together: int = 256) -> Rows:
    """After compiling. Each time includes the three baselines and the check in 5 s steps."""
    cases = [seeded(seed) for seed in range(max(singly, together))]
    sj.plan(*cases[0])
    each = [seconds(lambda case=case: sj.plan(*case)) for case in cases[:singly]]
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *cases[:together])
    times = {
        f"one plan, median of {singly}": float(np.median(each)),
        f"one plan, slowest of {singly}": max(each),
        "one plan, 24 h deadline": seconds(lambda: sj.plan(*standard(24 * 3600.0))),
        f"{together} plans at once": seconds(lambda: sj.plan_many(*batch)),
    }
    return [{"job": job, "seconds": taken} for job, taken in times.items()]


def command() -> Rows:
    """`spmet charge` from start to exit: with an empty cache, then for three other requests."""
    script = Path(__file__).parents[2] / "scripts" / "charge.py"
    lines = ("90min", "2h", "45min --start 20% --ambient 35C", "8h --target 100% --ambient 10C")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
        for line in lines:
            words = [sys.executable, str(script), "--deadline", *line.split()]
            begun = time.perf_counter()
            subprocess.run(words, env=environment, check=True, capture_output=True)
            cache = "warm" if rows else "cold"
            rows.append({"deadline": line, "cache": cache, "seconds": time.perf_counter() - begun})
    return rows
