"""Measure, print the tables, and write speed.json and speed.png."""

import argparse
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax

from benchmarks.speed import against_peer, alone, compiling, cycling, dfn, figure, limit, reading, roots
from benchmarks.speed.showing import machine, print_tables
from benchmarks.speed.starting import prepare_jax, run_command
from benchmarks.speed.workload import Workload
from spmet_jax.formats.atomic import write_text
from spmet_jax.peer import import_pybamm

PARTS: dict[str, Callable[[Workload], dict[str, Any]]] = {
    "charges": against_peer.constant_current,
    "one-cell": lambda work: {"one_cell": alone.without_tuning(against_peer.one_cell, work)},
    "closed-loop": lambda work: {"closed_loop": against_peer.closed_loop(work)},
    "gradient": lambda work: {"gradient": alone.gradient(work)},
    "scaling": lambda work: {"scaling": alone.scaling(work)},
    "untuned": lambda work: {"untuned": alone.without_tuning(alone.plain_jit, work)},
    "command": lambda work: {"command": alone.command(work)},
    "reading": lambda work: {"reading": reading.logs(work)},
    "limit": lambda work: {"limit": limit.limit(work)},
    "roots": lambda work: {"roots": roots.searches(work)},
    "compiling": lambda work: {"compiling": compiling.commands()},
    "dfn": lambda work: {"dfn": dfn.charges(work)},
    "dfn-one-cell": lambda work: {"dfn_one_cell": alone.without_tuning(dfn.one_cell, work)},
    "dfn-closed-loop": lambda work: {"dfn_closed_loop": dfn.closed_loop(work)},
    "dfn-gradient": lambda work: {"dfn_gradient": dfn.gradient(work)},
    "cycling": cycling.against_experiment,
    "cycling-gradient": lambda work: {"cycling_gradient": cycling.gradient(work)},
}
ON_AN_ACCELERATOR = ("charges", "closed-loop", "gradient", "scaling")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, help="the parts to run")
    parser.add_argument(
        "--accelerator", action="store_true", help="insist on a GPU or TPU, and run its parts"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/speed"), help="the folder for the results")
    options = parser.parse_args(arguments)
    prepare_jax(needs_accelerator=options.accelerator)
    parts = options.only or (ON_AN_ACCELERATOR if options.accelerator else PARTS)
    if {"charges", "closed-loop", "dfn", "dfn-closed-loop", "cycling"} & set(parts):
        import_pybamm()
    options.out.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_compilation_cache", False)  # so that compile times are real
    results: dict[str, Any] = {"machine": machine()}
    for part in parts:
        measured = PARTS[part](Workload())
        print_tables(measured)
        results |= measured
        save(results, options.out)
    print(f"\nThe results are in {options.out / 'speed.json'}. It names no user, host or path.")


def save(results: dict[str, Any], folder: Path) -> None:
    write_text(folder / "speed.json", json.dumps({"format_version": 1} | results, indent=1) + "\n")
    if figure.can_draw(results):
        figure.save(results, folder / "speed.png")


if __name__ == "__main__":
    run_command(main)
