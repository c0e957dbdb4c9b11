"""Train the runs that are missing, score them, and draw the paper's figures."""

import argparse
import warnings
from pathlib import Path

import numpy as np

from benchmarks.learning.paper import figures
from benchmarks.learning.paper.logged import train_from_logs
from benchmarks.learning.paper.scoring import Trained, assess
from benchmarks.learning.paper.variants import VARIANTS, Variant
from spmet_agents import train
from spmet_agents.job.run_folder import Run
from spmet_jax.errors import ModelWarning
from spmet_scripts import output, runtime

_HEADER = [
    "",
    "Safe, of 40",
    "SEI / optimum",
    "SEI / CC",
    "SEI / CC-CV",
    "Under both",
    "Episodes needed",
    "Minutes",
]


def trained_folders(variant: Variant, folder: Path) -> list[Path]:
    if not variant.logged:
        return list(
            train(variant.config, folder, seeds=variant.seeds, devices=1, checkpoint_every=300).folders
        )
    folders = list(Run(folder, variant.config, tuple(range(variant.seeds))).folders)
    if not (folders[-1] / "policy.npz").exists():
        train_from_logs(variant.config, folders)
    return folders


def row(label: str, runs: list[Trained]) -> list[str]:
    columns = (
        [str(np.sum(run.outcome.feasible)) for run in runs],
        *([f"{run.ratio(name):.3f}" for run in runs] for name in ("optimal", "cc", "cccv")),
        [run.beats_baselines for run in runs],
        [str(run.episodes_needed or "never") for run in runs],
        [f"{max(run.history[-1]['seconds'] for run in runs) / 60:.1f}"],
    )
    return [label, *map(", ".join, columns)]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.paper", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=VARIANTS, default=list(VARIANTS), metavar="RUN")
    parser.add_argument("--out", type=Path, default=Path("runs/paper-claims"))
    options = parser.parse_args()
    runtime.configure()
    warnings.simplefilter("ignore", ModelWarning)  # the paper's 5C is more than an SPMe describes well
    runs = {}
    for name in options.only:
        variant = VARIANTS[name]
        runs[variant.label] = [assess(each) for each in trained_folders(variant, options.out / name)]
        output.note(" | ".join(row(variant.label, runs[variant.label])))
    rows = [row(label, each) for label, each in runs.items()]
    if revised := runs.get(VARIANTS["revised"].label):
        rows += [
            row(name, [revised[0]._replace(outcome=each)])[:6] + [""] * 2
            for name, each in revised[0].rivals.items()
        ]
        figures.draw_summary(runs, options.out / "paper.png")
        figures.draw_profiles(revised[0], options.out / "paper-profiles.png")
    output.report({}, output.table(_HEADER, rows), as_json=False)


if __name__ == "__main__":
    main()
