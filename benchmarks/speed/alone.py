"""Measurements that need no peer."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

from benchmarks.speed import ours
from benchmarks.speed.timing import Entry, cost_ratio, take_turns
from benchmarks.speed.workload import START_SOC, Workload, currents
from spmet_jax.formats import bdf


def gradient(work: Workload) -> dict[str, Any]:
    """For one cell, also by every parameter, as a fit needs."""
    cell = work.default_cell()
    pairs = {
        f"batch_of_{count}": ours.value_and_gradient(cell, count, work.steps, by_parameters=count == 1)
        for count in work.gradient_cells
    }
    entries = [entry for pair in pairs.values() for entry in pair]
    take_turns(entries, work.rounds)
    return {
        "entries": [entry.summary() for entry in entries],
        "ratios": {name: cost_ratio(both, value) for name, (value, both) in pairs.items()},
    }


def scaling(work: Workload) -> dict[str, Any]:
    """The default cell, with its heat of mixing: other batches, ten times the duration, and varied cells."""
    cell = work.default_cell()
    sizes = {size: ours.charges(f"batch of {size}", cell, size, work.steps) for size in work.batches}
    for size, entry in sizes.items():
        entry.facts = {"batch": size}
    usual = sizes[work.cells]
    long = ours.charges(f"batch of {work.cells}, ten times as long", cell, work.cells, 10 * work.steps)
    varied = ours.varied_charges(f"{work.cells} varied cells", cell, work.cells, work.steps)
    entries = [*sizes.values(), long, varied]
    take_turns(entries, work.rounds)
    return {
        "entries": [entry.summary() for entry in entries],
        "ratios": {
            "largest_batch": cost_ratio(sizes[max(sizes)], usual),
            "ten_times_as_long": cost_ratio(long, usual),
            "varied_cells": cost_ratio(varied, usual),
        },
    }


def without_tuning(part: Callable[[Workload], dict[str, Any]], work: Workload) -> dict[str, Any]:
    """In a process that has not called `tune_cpu`."""
    with mock.patch.dict(os.environ), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        os.environ.pop("XLA_FLAGS", None)
        return process.submit(part, work).result()


def plain_jit(work: Workload) -> dict[str, Any]:
    """Under a user's own `jit` and `vmap`."""
    cell = work.default_cell()

    def plain(function: Callable[..., Any], in_axes: Any = 0) -> Callable[..., Any]:
        return jax.jit(jax.vmap(function, in_axes))

    entries = [
        ours.one_charge("one cell", cell, work.steps),
        ours.charges(f"batch of {work.cells}", cell, work.cells, work.steps, plain),
        ours.varied_charges(f"{work.cells} varied cells", cell, work.cells, work.steps, plain),
    ]
    take_turns(entries, work.rounds)
    return {"entries": [entry.summary() for entry in entries]}


def command(work: Workload) -> dict[str, Any]:
    """`spmet simulate` from start to exit. Its first run, which fills an empty cache, is the set-up."""
    script = Path(__file__).parents[2] / "scripts" / "simulate.py"
    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder) / "profile.csv"
        current = np.full(len(work.times), currents(work.default_cell(), 2).mean())
        bdf.write_bdf(profile, {bdf.TIME: work.times, bdf.CURRENT: current})
        line = [sys.executable, str(script), str(profile), "--start", f"{START_SOC:.0%}", "--json"]
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(folder) / "cache")}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode

        def run() -> None:
            subprocess.run(line, env=environment, check=True, stdout=subprocess.DEVNULL)

        begun = time.perf_counter()
        run()
        entry = Entry("spmet simulate", run, work.steps, time.perf_counter() - begun, memory_mb=None)
        take_turns([entry], work.rounds)
    return {"entries": [entry.summary()]}
