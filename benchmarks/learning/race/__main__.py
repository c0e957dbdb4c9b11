"""Tune each side on the same grid and one seed, then race their best settings on other seeds.

Each run of the race has a process of its own, and no compilation cache.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.learning.race.problem import GRID, Setting
from benchmarks.learning.race.timing import (
    CONTENDERS,
    LEVELS,
    TUNED_AS,
    TUNING_SEED,
    judge,
    result_of,
    time_to,
)
from spmet_jax.display.style import COLOURS, label_logarithmic, style, subplots
from spmet_jax.formats.figure_file import save_figure
from spmet_scripts import output, runtime


def _row(result: dict[str, Any]) -> list[Any]:
    seconds, excess = result["curve"][-1]
    times = [result["setup_s"], *(time_to(level, result) for level in LEVELS), seconds]
    setting = "{:g}, {}, {}".format(*result["setting"])
    return [result["name"], setting, result["seed"], *(f"{each:.1f}" for each in times), f"{excess:+.1%}"]


def draw(results: list[dict[str, Any]], path: Path) -> None:
    with style():
        figure, axes = subplots(panel=(7.0, 3.4))
        panel, colours = axes[0, 0], dict(zip(CONTENDERS, ("policy", "cc", "no-network"), strict=True))
        for result in results:
            seconds, excess = np.transpose(result["curve"])
            label = result["name"] if result["seed"] == results[0]["seed"] else None
            panel.plot(seconds, 100 * excess, color=COLOURS[colours[result["name"]]], label=label)
        for level in LEVELS:
            panel.axhline(100 * level, color=COLOURS["limit"], linestyle="--")
        panel.set(xscale="log", yscale="log", xlabel="Seconds of training, after set-up")
        panel.set(title="Cost above the planner's, %")
        label_logarithmic(panel.xaxis, panel.yaxis)
        figure.legend(loc="outside right upper")
        save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.race", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--seeds", nargs="*", type=int, default=[0, 1, 2], help="none: only tune")
    parser.add_argument("--out", type=Path, default=Path("runs/race"))
    options = parser.parse_args()
    runtime.configure()
    tuning, results = {}, []
    for name in dict.fromkeys(TUNED_AS.get(name, name) for name in options.only):
        tuning[name] = [result_of(name, setting, TUNING_SEED, options.out) for setting in GRID]
    for name in options.only:
        best = min(
            tuning[TUNED_AS.get(name, name)],
            key=lambda each: (*(time_to(level, each) for level in LEVELS[::-1]), each["curve"][-1][1]),
        )
        results += [result_of(name, Setting(*best["setting"]), seed, options.out) for seed in options.seeds]
    if results:
        draw(results, options.out / "race.png")
    header = ["", "Rate, steps, data", "Seed", "Set-up, s", *(f"Within {each:.0%}, s" for each in LEVELS)]
    header += ["All updates, s", "At the end"]
    tried = [_row(each) for grid in tuning.values() for each in grid]
    waiting = judge().excess(lambda observations: -np.ones(len(observations)))
    tables = (
        output.table(header, tried, title="Tuning"),
        output.table(header, list(map(_row, results)), title="Race"),
    )
    output.report({}, *tables, f"Always waiting costs {waiting:+.0%}.", as_json=False)


if __name__ == "__main__":
    main()
