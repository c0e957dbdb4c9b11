"""What skipping days costs in accuracy, and how well a fit predicts storage tests that it has not seen."""

import argparse
import dataclasses
from pathlib import Path

import numpy as np

import spmet_jax as sj
from spmet_agents import load_policy
from spmet_jax.charging.baselines import BASELINES
from spmet_jax.fitting.ageing import StorageComparison
from spmet_jax.physics.cell import Provenance
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import output, runtime

_FOLDS = 3
_TRACE = 3.6  # C: a mechanism that takes less has no relative error to speak of


def skipping(names: list[str], only: list[str] | None, cells: int, days: int) -> None:
    """The largest relative error over the cells, against a run of every day in steps of 5 s."""
    policy, rows = load_policy(), []
    study = sj.LifeStudy(methods={"policy": policy.currents})
    for name in names:
        cell = dataclasses.replace(sj.load_cell(name), provenance=Provenance())  # without the fit's draws
        methods = only or [*BASELINES, "at-once", *["policy"] * policy.was_trained_for(cell)]
        quick, plain = (
            study.run(cell, days=days, cells=cells, only=methods, every_day=every_day, horizon=days)
            for every_day in (False, True)
        )
        for method, life in quick.items():
            exact = plain[method]
            fade = np.max(np.abs((1 - life.final_health) / (1 - exact.final_health) - 1))
            lithium = max(
                np.max(np.abs(life.lithium_loss[mechanism] / lost - 1))
                for mechanism, lost in exact.lithium_loss.items()
                if lost.min() > _TRACE
            )
            rows.append([name, method, life.simulated_days, f"{fade:.3%}", f"{lithium:.3%}"])
    header = ["Cell", "Method", "Days simulated", "Capacity lost", "Worst mechanism"]
    output.report({}, output.table(header, rows), as_json=False)


def held_out(tables: list[Path]) -> None:
    """Every third SOC in turn, then each temperature in turn."""
    series = [each for table in tables for each in sj.read_storage(table)]
    socs, temperatures = (sorted({getattr(each, name) for each in series}) for name in ("soc", "temperature"))
    splits = {
        ", ".join(f"{soc:.0%}" for soc in socs[fold::_FOLDS]): [
            s for s in series if s.soc in socs[fold::_FOLDS]
        ]
        for fold in range(_FOLDS)
    } | {
        f"{kelvin - ZERO_CELSIUS:.0f} °C": [s for s in series if s.temperature == kelvin]
        for kelvin in temperatures
    }
    rows, by_soc = [], []
    for index, (label, unseen) in enumerate(splits.items()):
        done = sj.fit_storage(sj.load_cell("lgm50"), [s for s in series if s not in unseen], held_out=unseen)
        scored = [each for each in done.comparisons if each.held_out and each.series.quantity == "capacity"]
        rows.append(_scores(label, scored))
        by_soc += scored if index < _FOLDS else []
    rows.insert(_FOLDS, _scores("Every SOC once", by_soc))
    output.report(
        {}, output.table(["Held out", "Tests", "The paper's law", "Calibrated"], rows), as_json=False
    )


def _scores(label: str, scored: list[StorageComparison]) -> list[object]:
    errors = (
        np.concatenate([getattr(c, when) - c.series.loss for c in scored]) for when in ("before", "after")
    )
    return [label, len(scored), *(f"{100 * np.sqrt(np.mean(each**2)):.2f}" for each in errors)]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.life", description=__doc__)
    parser.add_argument(
        "tables", nargs="*", type=Path, help="storage tables; without any, skipping is measured"
    )
    parser.add_argument("--cell", nargs="+", default=["lgm50t", "lgm50-storage", "lgm50"])
    parser.add_argument("--only", nargs="+", help="methods; by default all, which takes about half an hour")
    parser.add_argument("--cells", type=int, default=2)
    parser.add_argument("--days", type=int, default=1000)
    options = parser.parse_args()
    runtime.configure()
    if options.tables:
        held_out(options.tables)
    else:
        skipping(options.cell, options.only, options.cells, options.days)


if __name__ == "__main__":
    main()
