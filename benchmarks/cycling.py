"""How well a fit predicts cycling conditions that it has not seen, and what long steps cost."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

import spmet_jax as sj
from spmet_jax.fitting.ageing_scores import cycling_error, rank_correlation
from spmet_jax.fitting.ageing_tests import cycling_model
from spmet_jax.fitting.cycling import loss_names
from spmet_jax.formats.cycling import is_cycling
from spmet_jax.measured.cycling import CyclingTest
from spmet_jax.reports import ageing
from spmet_scripts import output, runtime

_REFINE = 4


def held_out(source: str, tests: Sequence[CyclingTest], stored: Sequence[Any]) -> None:
    """Each condition in turn. Every fit starts afresh, from the cell that has seen no ageing test."""
    cell, ours, rival = sj.load_cell(source), {}, {}
    for condition in dict.fromkeys(test.condition for test in tests):
        seen, unseen = (
            [test for test in tests if (test.condition == condition) == out] for out in (False, True)
        )
        done = sj.fit_ageing(cell, [*stored, *seen], held_out=unseen)
        ours |= {each.test: each.after for each in done.cycling if each.held_out}
        rival |= dict(zip(unseen, _power_law(seen, unseen), strict=True))
        output.note(f"{condition}: {cycling_error(unseen, [ours[test] for test in unseen]):.2f}")
    predicted = [ours[test] for test in tests]
    overall, each = ageing.cycling_errors(tests, predicted), ageing.by_condition(tests, predicted)
    table = ageing.cycling_table([*((one.condition, one) for one in each), ("All", overall)], "Held out")
    fitted, unseen_too = (
        cycling_error(tests, each) for each in (_power_law(tests, tests), [rival[t] for t in tests])
    )
    law = f"A power law in throughput: {fitted:.2f} fitted, {unseen_too:.2f} held out."
    output.report({}, table, overall.notes(rank_correlation(tests, predicted)), law, as_json=False)


def _power_law(seen: Sequence[CyclingTest], wanted: Sequence[CyclingTest]) -> list[dict[str, np.ndarray]]:
    def law(throughput: np.ndarray, size: float, power: float) -> np.ndarray:
        return size * (throughput / 1e7) ** power

    passed = np.concatenate([test.throughput[test.in_life] for test in seen])
    lost = np.concatenate([test.losses["capacity"][test.in_life] for test in seen])
    best = curve_fit(law, passed, lost, p0=(0.1, 0.5))[0]
    return [{"capacity": law(test.throughput, *best)} for test in wanted]


def steps(source: str, tests: Sequence[CyclingTest]) -> None:
    """Against shorter steps, both within a cycle and from cycle to cycle."""
    cell = sj.load_cell(source)
    fine = cycling_model(cell, tests, _REFINE)(cell)
    usual, rows = sj.simulate_cycling(cell, tests), []
    for index, name in enumerate(loss_names(cell)):
        parts = zip(tests, usual, fine, strict=True)
        errors = 100 * np.concatenate(
            [(own[name] - row[index, : len(t.time)])[t.in_life] for t, own, row in parts]
        )
        rows.append([name, f"{np.sqrt(np.mean(errors**2)):.2f}", f"{np.abs(errors).max():.2f}"])
    title = f"Against steps {_REFINE} times shorter, in points"
    output.report({}, output.table(["Loss", "RMS", "Largest"], rows, title=title), as_json=False)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.cycling", description=__doc__)
    parser.add_argument("what", choices=["held-out", "steps"])
    parser.add_argument("tables", nargs="+", type=Path, help="cycling tables, and any of storage")
    parser.add_argument("--cell", help="by default lgm50-blend-fitted to fit from, or lgm50t for steps")
    options = parser.parse_args()
    runtime.configure()
    tests = [each for table in options.tables if is_cycling(table) for each in sj.read_cycling(table)]
    stored = [each for table in options.tables if not is_cycling(table) for each in sj.read_storage(table)]
    if options.what == "steps":
        steps(options.cell or "lgm50t", tests)
    else:
        held_out(options.cell or "lgm50-blend-fitted", tests, stored)


if __name__ == "__main__":
    main()
