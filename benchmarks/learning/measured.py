"""The observer's SOC along measured charges that end in a voltage hold, in shadow mode.

The reference is counted back from the end of each charge, which is taken as full, against `--capacity`. In
the cold a hold ends short of full, so there the reference itself is a few points high.
"""

import argparse
from pathlib import Path

import numpy as np

import spmet_jax as sj
from spmet_agents import load_policy
from spmet_agents.shadow import charges_in, shadow
from spmet_jax.measured.log import Log
from spmet_scripts import output, runtime

_LEAST_CHARGE = 0.5  # of the capacity


def soc_errors(policy: str, log: Log, capacity: float) -> list[np.ndarray]:
    """For each whole charge, at every point of SOC above 50%."""
    estimated, held = shadow(load_policy(policy), log).soc, np.cumsum(np.r_[0.0, log.charge_steps]) / capacity
    levels, errors = np.linspace(0.5, 1.0, 51), []
    for first, last in charges_in(log, capacity):
        if held[last] - held[first] > _LEAST_CHARGE:
            rows = slice(first, last + 1)
            errors.append(np.interp(levels, 1 - held[last] + held[rows], estimated[rows]) - levels)
    return errors


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.measured", description=__doc__)
    parser.add_argument("logs", nargs="+", type=Path)
    parser.add_argument("--policies", nargs="+", default=["default", "lgm50t"])
    parser.add_argument("--capacity", type=float, default=4.94, help="in Ah; an LG M50's at 0.1C and 25 °C")
    options = parser.parse_args()
    runtime.configure()
    errors = {
        path.name: [
            soc_errors(policy, sj.read_log(path), 3600 * options.capacity) for policy in options.policies
        ]
        for path in options.logs
    }
    errors["All"] = [
        [each for part in parts for each in part] for parts in zip(*errors.values(), strict=True)
    ]
    rows = [
        [name, *(f"{100 * np.sqrt(np.mean(np.square(each))):.1f}" for each in by_policy)]
        for name, by_policy in errors.items()
    ]
    output.report(
        {}, output.table(["", *options.policies], rows, title="SOC error, points RMS"), as_json=False
    )


if __name__ == "__main__":
    main()
