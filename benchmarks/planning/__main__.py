"""Measure the planner, print each table, and write it as JSON."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import spmet_jax as sj
from spmet_jax.formats.atomic import write_text
from spmet_scripts import output

PARTS = ("table", "starts", "shortest", "dfn", "on-dfn", "criteria", "times", "command", "rival")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.planning", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    parser.add_argument("--out", type=Path, default=Path("runs/planning"), help="the folder for the results")
    options = parser.parse_args(arguments)
    sj.tune_cpu()
    from benchmarks.planning import on_dfn, picture, quality, rival, times

    parts = {
        "table": quality.table,
        "starts": quality.starts,
        "shortest": quality.shortest,
        "dfn": quality.dfn,
        "on-dfn": on_dfn.plans,
        "criteria": lambda: picture.criteria(options.out / "plating-criteria.png"),
        "times": times.plans,
        "command": times.command,
        "rival": rival.race,
    }
    for name in options.only:
        rows = output.jsonable(parts[name]())
        write_text(options.out / f"{name}.json", json.dumps(rows, indent=2))
        cells = (
            [f"{each:.4g}" if isinstance(each, float) else each for each in row.values()] for row in rows
        )
        output.report({}, output.table(list(rows[0]), cells, title=name), "", as_json=False)


if __name__ == "__main__":
    main()
