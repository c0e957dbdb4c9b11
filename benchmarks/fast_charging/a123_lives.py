"""How well the ageing law predicts the life of an A123 cell under a protocol that it was not fitted to.

Each protocol of a batch is left out in turn. The rival is a straight line from the mean square of the current
to the logarithm of life, fitted with each protocol weighing the same and with each cell. All are scored on
each protocol's mean life.

That takes 120 fits, which would take hours through `fit_ageing`. So the simulator runs once on a grid of the
law's two parameters, and the fits interpolate its lives. The first batch is also fitted in full, as a check.

Batches differ in life by a factor. So a later one is scored twice: fitted alone, and with the law's exponent
and the rival's slope taken from the first, which leaves one factor to fit.
"""

import argparse
import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import least_squares
from scipy.stats import spearmanr

import spmet_jax as sj
from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.measured.cycling import CyclingTest
from spmet_scripts import output, runtime

Weighing = Callable[[Sequence[CyclingTest]], np.ndarray]

_RATE, _EXPONENT = (f"mechanisms.charge_cracks.{name}" for name in ("rate", "stress_exponent"))
_EXPONENTS = np.linspace(0.1, 6.5, 5)
_LEVELS = np.array([-0.7, 0.2, 1.1])  # the rate's logarithm, less that which gives the first batch's lives
_SEARCHES = 6
_JITTER = 0.02  # the most that a search may miss by: more steps can still leave it 1% off


def lives(cell: sj.Cell, tests: Sequence[CyclingTest]) -> np.ndarray:
    """The cycles after which each has lost what it had at its last check-up."""
    cycles, wanted = np.array([(test.use[-1], test.losses["capacity"][-1]) for test in tests]).T
    for _ in range(_SEARCHES):
        tried = [
            dataclasses.replace(t, cycles=t.use * n / t.use[-1]) for t, n in zip(tests, cycles, strict=True)
        ]
        lost = np.array([each["capacity"][-1] for each in sj.simulate_cycling(cell, tried)])
        cycles = cycles * np.nan_to_num(wanted / lost, nan=0.6)  # NaN: worn out, so try fewer cycles
    if not (error := np.max(np.abs(wanted / lost - 1))) < _JITTER:
        raise RuntimeError(f"The search for the lives ended {error:.1%} off.")
    return cycles


def equal_weights(tests: Sequence[CyclingTest]) -> np.ndarray:
    """Weights on the cells' errors by which each protocol counts the same, as in `fit_ageing`."""
    conditions = [test.condition for test in tests]
    return np.array([conditions.count(each) for each in conditions]) ** -0.5


class LifeSurface:
    """Each protocol's simulated life, interpolated over the law's exponent and the level of its rate."""

    def __init__(self, fitted: sj.Cell, tests: Sequence[CyclingTest]) -> None:
        self.cell, self.tests = fitted, list({test.condition: test for test in tests}.values())
        rate, exponent = (float(parameters(fitted)[path]) for path in (_RATE, _EXPONENT))
        # A higher exponent multiplies the loss by the stress again, which a lower rate must offset.
        self.start, self.log_rate, self.log_stress = np.array([exponent, 0.0]), np.log(rate), 0.0
        self.log_stress = np.median(np.log(self.simulated(exponent, 0) / self.simulated(exponent + 1, 0)))
        grid = np.log([[self.simulated(each, level) for level in _LEVELS] for each in _EXPONENTS])
        self.splines = {
            test.condition: RectBivariateSpline(_EXPONENTS, _LEVELS, grid[..., at], ky=2)
            for at, test in enumerate(self.tests)
        }

    def simulated(self, exponent: float, level: float) -> np.ndarray:
        rate = np.exp(self.log_rate + level - self.log_stress * (exponent - self.start[0]))
        return lives(with_parameters(self.cell, {_RATE: rate, _EXPONENT: exponent}), self.tests)

    def at(self, point: np.ndarray, tests: Sequence[CyclingTest]) -> np.ndarray:
        return np.exp([self.splines[test.condition].ev(*point) for test in tests])

    def fit(self, tests: Sequence[CyclingTest], exponent: float | None = None) -> np.ndarray:
        """The exponent and the level that best give these lives."""
        cycles, weights = [test.use[-1] for test in tests], equal_weights(tests)

        def whole(point: np.ndarray) -> np.ndarray:
            return point if exponent is None else np.array([exponent, point[1]])

        def errors(point: np.ndarray) -> np.ndarray:
            return weights * (cycles / self.at(whole(point), tests) - 1)

        bounds = np.transpose([_EXPONENTS[[0, -1]], _LEVELS[[0, -1]]])
        found = least_squares(errors, self.start, bounds=tuple(bounds))
        if found.active_mask.any():
            output.note(f"A fit stopped at the grid's edge: {np.round(whole(found.x), 2)}")
        return whole(found.x)


def mean_square(test: CyclingTest) -> float:
    rates, socs = np.array(test.charge_steps).T
    return float(np.average(rates**2, weights=np.diff(socs, prepend=0.0)))


def rival(seen: Sequence[CyclingTest], shaped_by: Sequence[CyclingTest], weigh: Weighing) -> np.poly1d:
    """The logarithm of life by the mean square, with the slope that `shaped_by` gives."""

    def points(tests: Sequence[CyclingTest]) -> np.ndarray:
        return np.array([(mean_square(test), np.log(test.use[-1])) for test in tests]).T

    slope, (squares, logs) = np.polyfit(*points(shaped_by), 1, w=weigh(shaped_by))[0], points(seen)
    return np.poly1d([slope, np.average(logs - slope * squares, weights=weigh(seen) ** 2)])


def left_out(surface: LifeSurface, tests: Sequence[CyclingTest], first: Sequence[CyclingTest]) -> np.ndarray:
    """By protocol: its mean life, ours, and the two rivals'. `first`, unless empty, fixes the shapes."""
    rows, exponent = [], surface.fit(first)[0] if first else None
    for condition in dict.fromkeys(test.condition for test in tests):
        seen, unseen = ([t for t in tests if (t.condition == condition) == out] for out in (False, True))
        ours = surface.at(surface.fit(seen, exponent), unseen)[0]
        lines = (rival(seen, first or seen, weigh) for weigh in (equal_weights, lambda t: np.ones(len(t))))
        theirs = [np.exp(line(mean_square(unseen[0]))) for line in lines]
        rows.append([np.mean([t.use[-1] for t in unseen]), ours, *theirs])
    return np.array(rows)


def checks(surface: LifeSurface, batches: Sequence[Sequence[CyclingTest]]) -> str:
    points = [surface.fit(tests) for tests in batches]
    errors = [surface.at(point, surface.tests) / surface.simulated(*point) - 1 for point in points]
    return (
        f"Exponent and level by batch: {np.round(points, 2).tolist()}. "
        f"`fit_ageing` gives {np.round(surface.start, 2).tolist()} for the first.\n"
        f"There the interpolated lives are {np.sqrt(np.mean(np.square(errors))):.1%} RMS from simulated ones."
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.fast_charging.a123_lives", description=__doc__)
    parser.add_argument("cell", help="fitted to the pulses, and to no life")
    parser.add_argument("tables", nargs="+", type=Path, help="one for each batch, from a123_tables")
    options = parser.parse_args()
    runtime.configure()
    batches = [sj.read_cycling(table) for table in options.tables]
    fitted = sj.fit_ageing(sj.load_cell(options.cell), batches[0], parameters=["fast_charging"]).cell
    surface = LifeSurface(fitted, [test for tests in batches for test in tests])
    designs = {"Alone": [], "One factor": batches[0]}
    rows = []
    for number, (table, tests) in enumerate(zip(options.tables, batches, strict=True)):
        for design, first in list(designs.items())[: 2 if number else 1]:
            measured, *predictions = left_out(surface, tests, first).T
            scores = [
                f"{spearmanr(life, measured).statistic:.2f}, {np.mean(np.abs(life / measured - 1)):.1%}"
                for life in predictions
            ]
            rows.append([table.name, design, len(measured), *scores])
    header = ["Batch", "Fitted", "Protocols", "Our rank and mean error", "Line by protocol", "By cell"]
    output.report({}, output.table(header, rows), checks(surface, batches), as_json=False)


if __name__ == "__main__":
    main()
