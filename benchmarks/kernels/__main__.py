"""Compile for an A100, print the counts of kernels and the memory, and write them as JSON."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.kernels import job, steps
from benchmarks.kernels.a100 import A100
from spmet_jax.errors import InputError
from spmet_jax.formats.atomic import write_text
from spmet_scripts import output

PARTS = ("steps", "sac", "gradient", "million", "job")
_EIGHTH_OF_A_MILLION = {"cells": 2**17, "batch": 1024}  # with the preset's replay, an eighth of 128 million


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.kernels", description=__doc__)
    parser.add_argument("packages", type=Path, help="the folder that holds XLA's compiler for CUDA")
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run; job needs sac"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/kernels"), help="the folder for the results")
    options = parser.parse_args(arguments)
    gpu = A100(options.packages)

    def show(name: str, rows: list[dict[str, Any]]) -> None:
        rows = output.jsonable(rows)
        write_text(options.out / f"{name}.json", json.dumps(rows, indent=2))
        cells = (
            [f"{each:.3g}" if isinstance(each, float) else each for each in row.values()] for row in rows
        )
        output.report({}, output.table(list(rows[0]), cells, title=name), "", as_json=False)

    if "steps" in options.only:
        show("steps", steps.steps(gpu))
    if "gradient" in options.only:
        show("gradient", [job.iteration(gpu, "gradient")])
    if "million" in options.only:
        show("million", [job.iteration(gpu, "sac", sac=_EIGHTH_OF_A_MILLION)])
    if {"sac", "job"} & set(options.only):
        show("sac", [sac := job.iteration(gpu, "sac")])
    if "job" in options.only:
        show("job", job.shares(gpu, sac["launches_an_iteration"]))


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        output.report_error(str(error), as_json=False)
        sys.exit(output.EXIT_BAD_INPUT)
