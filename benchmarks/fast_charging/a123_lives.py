"""How well a fit predicts the life of an A123 cell under a protocol that it has not seen.

Each protocol of a batch is left out in turn, and every fit starts afresh. The rival is a straight line from
the mean square of the current to the logarithm of life. Both are scored on each protocol's mean life.

Batches differ in life by a factor. So a later one is scored twice: fitted alone, and with the shape of the
law and the rival's slope taken from the first, which leaves one factor to fit.
"""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

import spmet_jax as sj
from spmet_jax.measured.cycling import CyclingTest
from spmet_scripts import output, runtime

_LAW, _FACTOR = "fast_charging", "mechanisms.charge_cracks.rate"
_SEARCHES = 5


def lives(cell: sj.Cell, tests: Sequence[CyclingTest]) -> np.ndarray:
    """The cycles after which each has lost what it had at its last check-up."""
    cycles, wanted = np.array([(test.use[-1], test.losses["capacity"][-1]) for test in tests]).T
    for _ in range(_SEARCHES):
        tried = [
            dataclasses.replace(t, cycles=t.use * n / t.use[-1]) for t, n in zip(tests, cycles, strict=True)
        ]
        lost = np.array([each["capacity"][-1] for each in sj.simulate_cycling(cell, tried)])
        cycles = cycles * np.nan_to_num(wanted / lost, nan=0.6)
    return cycles


def mean_square(test: CyclingTest) -> float:
    rates, socs = np.array(test.charge_steps).T
    return float(np.average(rates**2, weights=np.diff(socs, prepend=0.0)))


def line_through(tests: Sequence[CyclingTest], slope: float | None = None) -> tuple[float, float]:
    squares, logs = np.array([(mean_square(test), np.log(test.use[-1])) for test in tests]).T
    slope = np.polyfit(squares, logs, 1)[0] if slope is None else slope
    return slope, np.mean(logs - slope * squares)


def left_out(cell: sj.Cell, tests: Sequence[CyclingTest], fitted: str, slope: float | None) -> np.ndarray:
    """By protocol: its mean life, ours, and the rival's."""
    rows = []
    for condition in dict.fromkeys(test.condition for test in tests):
        seen, unseen = ([t for t in tests if (t.condition == condition) == out] for out in (False, True))
        done = sj.fit_ageing(cell, seen, parameters=[fitted], held_out=unseen)
        rival = np.exp(np.polyval(line_through(seen, slope), mean_square(unseen[0])))
        rows.append([np.mean([t.use[-1] for t in unseen]), lives(done.cell, [*seen, *unseen])[-1], rival])
        output.note(f"{condition}: {np.round(rows[-1])}")
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.fast_charging.a123_lives", description=__doc__)
    parser.add_argument("cell", help="fitted to the pulses, and to no life")
    parser.add_argument("tables", nargs="+", type=Path, help="one for each batch, from a123_tables")
    options = parser.parse_args()
    runtime.configure()
    start, first = sj.load_cell(options.cell), sj.read_cycling(options.tables[0])
    shaped = sj.fit_ageing(start, first, parameters=[_LAW]).cell
    designs = {"Alone": (start, _LAW, None), "One factor": (shaped, _FACTOR, line_through(first)[0])}
    rows = []
    for number, table in enumerate(options.tables):
        for design, (cell, fitted, slope) in list(designs.items())[: 2 if number else 1]:
            measured, *predictions = left_out(cell, sj.read_cycling(table), fitted, slope).T
            scores = [
                f"{spearmanr(life, measured).statistic:.2f}, {np.mean(np.abs(life / measured - 1)):.1%}"
                for life in predictions
            ]
            rows.append([table.name, design, len(measured), *scores])
            output.note(str(rows[-1]))
    header = ["Batch", "Fitted", "Protocols", "Our rank and mean error", "The mean square's"]
    output.report({}, output.table(header, rows), as_json=False)


if __name__ == "__main__":
    main()
