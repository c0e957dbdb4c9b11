"""How often a fit's 95% intervals hold the truth, on synthetic logs.

Each fit has its own hidden `lgm50`, and three logs of it: pulsed discharges at 10 and 40 °C, and a charge at
25 °C. They are simulated in steps of 1 s, and read every 10 s with 1 mV and 0.05 K of noise.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import spmet_jax as sj
from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.fitting.parameters import choose
from spmet_jax.measured.log import Log
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import output, runtime

GROUPS = ("capacity", "diffusion", "kinetics", "resistance", "thermal")

_TESTS = ((-5.0, 40, 0.95, 10), (3.5, 55, 0.12, 25), (-7.5, 26, 0.95, 40))  # A, rows of a pulse, SOC, °C
_STEPS_IN_A_ROW = 10


def hidden_cell(cell: sj.Cell, random: np.random.Generator) -> sj.Cell:
    """Capacities move by up to 3%, and the rest by up to a factor of 1.5."""
    changes = {
        each.path: each.initial
        * (1.03 if each.path.endswith(("lithium", "concentration")) else 1.5) ** random.uniform(-1, 1)
        for each in choose(cell, GROUPS)
    }
    return with_parameters(cell, changes | {"contact_resistance": random.uniform(0.003, 0.012)})


def measured(cell: sj.Cell, random: np.random.Generator) -> list[Log]:
    logs = []
    for amperes, rows, soc, celsius in _TESTS:
        current = np.tile(np.r_[np.zeros(12), np.full(rows, amperes), np.zeros(108 - rows)], 6)
        start = sj.equilibrium(cell, soc=soc, temperature=ZERO_CELSIUS + celsius)
        read = sj.simulate(cell, start, np.repeat(current, _STEPS_IN_A_ROW), dt=1.0).onset
        voltage, can = (
            np.asarray(each, float)[::_STEPS_IN_A_ROW] + random.normal(0, noise, len(current))
            for each, noise in ((read.voltage, 1e-3), (read.can_temperature, 0.05))
        )
        logs.append(Log(Path(f"{celsius}C"), 10.0 * np.arange(len(current)), current, voltage, can))
    return logs


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.intervals", description=__doc__)
    parser.add_argument("--fits", type=int, default=40)
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    runtime.configure()
    warnings.simplefilter("ignore", sj.ModelWarning)  # the logs come from the same SPMe, valid or not
    cell, holds, widths = sj.load_cell("lgm50"), [], []
    for number in range(options.fits):
        random = np.random.default_rng([options.seed, number])
        hidden = hidden_cell(cell, random)
        estimates, truth = (
            sj.fit(cell, measured(hidden, random), parameters=GROUPS).estimates,
            parameters(hidden),
        )
        holds.append([each.low <= truth[each.parameter.path] <= each.high for each in estimates])
        widths.append([(each.high - each.low) / 2 / each.value for each in estimates])
    names = [*(each.parameter.path for each in estimates), "All"]
    shares, halves = np.r_[np.mean(holds, 0), np.mean(holds)], np.r_[np.median(widths, 0), np.median(widths)]
    rows = [[name, f"{a:.0%}", f"{b:.1%}"] for name, a, b in zip(names, shares, halves, strict=True)]
    output.report(
        {}, output.table(["Parameter", "Holds the truth", "Median half-width"], rows), as_json=False
    )


if __name__ == "__main__":
    main()
