"""Measure a GPU or TPU in under 8 minutes, with no PyBaMM and no network. It writes one JSON file.

The charges are those of `benchmarks.speed`, so the rates compare with a CPU's. The file is written again
after each part. A part that fails or runs out of memory is recorded, and the others still run. When
the time is up the process ends, and the file marks the parts that are left.
"""

import argparse
import functools
import json
import os
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import spmet_jax as sj
from benchmarks.speed import ours
from benchmarks.speed.showing import machine, print_tables
from benchmarks.speed.starting import prepare_jax, run_command
from benchmarks.speed.timing import Entry, cost_ratio, take_turns
from benchmarks.speed.workload import DT, Workload, currents, start
from spmet_agents import load_config, train
from spmet_jax.formats.atomic import write_text
from spmet_scripts import output

WORK = Workload(cells=16_384, rounds=3, checked=256, batches=(1000, 10_000, 100_000, 1_000_000))
MINUTES = 8.0
_START_UP = 20.0  # s, for imports and the driver

Part = Callable[[Workload], dict[str, Any]]


def batch(size: int, work: Workload, model: str = "spme") -> dict[str, Any]:
    """Only each charge's end is kept, which spares the card's memory."""
    cell = sj.with_model(work.default_cell(), model)
    ends = sj.batched(functools.partial(_end_of_charge, cell, work.steps), (None, 0))
    arguments = start(cell), currents(cell, size)
    return _timed(work, ours.compiled(f"{size:,} charges", ends, arguments, size * work.steps))


def adaptive(work: Workload) -> dict[str, Any]:
    return _timed(work, ours.solved_charges(f"{work.cells:,} charges", work.default_cell(), work.cells, work))


def gradient(work: Workload) -> dict[str, Any]:
    value, both = ours.value_and_gradient(work.default_cell(), work.cells, work.steps, by_parameters=False)
    return _timed(work, value, both) | {"ratios": {"gradient": cost_ratio(both, value)}}


def agreement(work: Workload) -> dict[str, Any]:
    """The same charges in float32, here and on the CPU."""
    cell = work.default_cell()
    arguments = jax.device_get((start(cell), currents(cell, work.checked)))
    ends = jax.jit(jax.vmap(functools.partial(_end_of_charge, cell, work.steps), (None, 0)))
    here, there = (
        np.array(ends(*jax.device_put(arguments, device)), float)
        for device in (jax.local_devices()[0], jax.local_devices(backend="cpu")[0])
    )
    volts, kelvins, _ = np.abs(here - there).max(axis=1)
    facts = {
        "most_voltage_difference_mv": 1e3 * volts,
        "most_temperature_difference_k": kelvins,
        "most_sei_difference_percent": 100 * np.abs(here[2] / there[2] - 1).max(),
    }
    return {"entries": [], "facts": facts}


def training(work: Workload) -> dict[str, Any]:
    """The `quick` preset, from its start to its saved policy."""
    begun, rows = time.perf_counter(), []
    with tempfile.TemporaryDirectory() as folder:
        train(load_config("quick"), Path(folder) / "run", progress=lambda _, row: rows.append(row))
    returns = [float(row["return_mean"]) for row in rows if np.isfinite(row["return_mean"])]
    facts = {"seconds": time.perf_counter() - begun, "first_return": returns[0], "last_return": returns[-1]}
    return {"entries": [], "facts": facts}


def parts(work: Workload) -> dict[str, Part]:
    """The most telling first, in case time runs out."""
    return {
        "agreement_with_the_cpu": agreement,
        **{f"spme_{size}": functools.partial(batch, size) for size in work.batches},
        "gradient": gradient,
        "dfn": functools.partial(batch, work.cells, model="dfn"),
        "adaptive_steps": adaptive,
        "training": training,
    }


def measure(chosen: dict[str, Part], work: Workload, path: Path) -> None:
    begun, results = time.perf_counter(), {"format_version": 1, "machine": machine()}
    results |= dict.fromkeys(chosen, _failed("not finished"))
    for name, part in chosen.items():
        write_text(path, json.dumps(results, indent=1) + "\n")
        try:
            results[name] = part(work)
        except Exception as error:  # no one can list what an untried device may raise
            output.note(f"{name}: {error}")
            results[name] = _failed(type(error).__name__)  # its message could hold a path
        results["seconds"] = time.perf_counter() - begun
        print_tables({name: results[name]})
    write_text(path, json.dumps(results, indent=1) + "\n")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.accelerator", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/gpu/speed.json"), help="the file to write")
    parser.add_argument("--only", nargs="+", choices=parts(WORK), help="the parts to run")
    parser.add_argument("--minutes", type=float, default=MINUTES, help="the time that it may take")
    parser.add_argument("--cpu", action="store_true", help="run even where there is no accelerator")
    options = parser.parse_args(arguments)
    prepare_jax(needs_accelerator=not options.cpu)
    jax.config.update("jax_enable_compilation_cache", False)  # so that compile times are real
    options.out.parent.mkdir(parents=True, exist_ok=True)
    chosen = {name: part for name, part in parts(WORK).items() if name in (options.only or [name])}
    # A compilation cannot be interrupted, so only ending the process keeps to the time.
    limit = threading.Timer(60 * options.minutes - _START_UP, _time_is_up, [options.out])
    limit.daemon = True
    limit.start()
    measure(chosen, WORK, options.out)
    limit.cancel()
    print(f"\nThe results are in {options.out}. It names no user, host or path.")


def _time_is_up(path: Path) -> None:
    print(f"\nThe time is up. {path} marks the parts that are left: run them with --only.", flush=True)
    os._exit(0)


def _failed(reason: str) -> dict[str, Any]:
    return {"entries": [], "facts": {"failure": reason}}


def _end_of_charge(cell: sj.Cell, steps: int, state: sj.State, current: jax.Array) -> tuple[jax.Array, ...]:
    end = sj.observe(cell, sj.simulate(cell, state, jnp.full(steps, current), DT).final_state)
    return end.voltage, end.temperature, end.sei_loss


def _timed(work: Workload, *entries: Entry) -> dict[str, Any]:
    take_turns(list(entries), work.rounds)
    return {"entries": [entry.summary() for entry in entries]}


if __name__ == "__main__":
    run_command(main)
