"""Adapt the shipped policy to 20 logged charges of a cell outside its spread, with PyBaMM's DFN as that cell.

The logs are what the unadapted charger's own sensors read. The planner is handed the true cell. Each policy
then gets three other requests. Its shortest deadline is the least that it meets safely and within 2 points,
found to 3%. SEI is compared at twice the planner's shortest deadline, and at the SOC reached. Safe means
above 0 V and within the limits of voltage and temperature. The method was tuned on the two `tuning` cells.
"""

import argparse
import dataclasses
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import spmet_jax as sj
from benchmarks.learning.dfn import Loop, charge_dfn
from spmet_agents import Policy, adapt, load_policy
from spmet_agents.evaluation.charges import ESTIMATED_SOC_TOLERANCE
from spmet_jax.cells.mixed_ageing import sample_mixed_ageing
from spmet_jax.cells.variation import Variation
from spmet_jax.charging.fastest import shortest_deadline
from spmet_jax.charging.request import STEP
from spmet_jax.control.population import individual
from spmet_jax.formats import bdf
from spmet_jax.peer import replay
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import output, runtime

LOGS = 20
_BISECTIONS = 5


class Stranger(NamedTuple):
    """Factors on the rated cell's rates, its health, and the seed of its ageing, sensors and requests."""

    reaction: float
    transport: float
    cooling: float
    health: float
    seed: int

    def cell(self, rated: sj.Cell) -> sj.Cell:
        made = Variation(*[self.reaction] * 2, *[self.transport] * 4, self.cooling)
        return individual(rated, sample_mixed_ageing(rated, jax.random.key(self.seed), self.health), made)


CELLS = {
    "tuning-faster": Stranger(1.5, 1.2, 1.5, 0.99, 1),
    "tuning-slower": Stranger(0.65, 0.85, 0.8, 0.9, 2),
    "faster": Stranger(1.8, 1.3, 1.8, 0.96, 3),
    "slower": Stranger(0.5, 0.8, 0.7, 0.93, 4),
    "worn": Stranger(1.0, 1.0, 1.0, 0.74, 5),
}
TRIALS = ((0.1, 0.8, 25.0), (0.3, 0.9, 15.0), (0.05, 0.65, 32.0))  # start, target and ambient in °C


def write_logs(policy: Policy, stranger: Stranger, folder: Path) -> list[Path]:
    cell, random = stranger.cell(policy.cell), np.random.default_rng(stranger.seed)
    paths = [folder / f"charge-{number:02}.csv" for number in range(LOGS)]
    for number, path in enumerate(paths):
        start, target, ambient, room = random.uniform((0.0, 0.6, 10, 1.2), (0.4, 0.95, 35, 2.0))
        if path.exists():
            continue
        state = sj.equilibrium(cell, soc=start, temperature=ZERO_CELSIUS + ambient)
        request = sj.Request(_whole(room * _shortest(cell, state, target)), target)
        read = charge_dfn(policy, cell, state, request, number, stranger.seed).readings
        columns = {
            bdf.TIME: STEP * np.arange(np.size(read.current)),
            bdf.CURRENT: read.current,
            bdf.VOLTAGE: read.voltage,
            bdf.SURFACE_TEMPERATURE: read.temperature - ZERO_CELSIUS,
        }
        bdf.write_bdf(path, columns)
    return paths


def is_safe(cell: sj.Cell, loop: Loop) -> bool:
    limits = cell.limits
    too_hot, too_high = (
        loop.highest_temperature > limits.max_temperature,
        loop.highest_voltage > limits.max_voltage,
    )
    return not (loop.fault or loop.least_face_potential < 0 or too_hot or too_high)


def try_out(policy: Policy, cell: sj.Cell, sensor_seed: int) -> dict[str, Any]:
    """Over the planner's, on average: the shortest deadline met, and the SEI when there is twice the time."""
    loops, deadlines, losses = [], [], []
    for start, target, ambient in TRIALS:
        state = sj.equilibrium(cell, soc=start, temperature=ZERO_CELSIUS + ambient)
        shortest = _shortest(cell, state, target - ESTIMATED_SOC_TOLERANCE)
        missed, met = 0.9, 2.1
        for _ in range(_BISECTIONS):
            middle = float(np.sqrt(missed * met))
            request = sj.Request(_whole(middle * shortest), target)
            loops.append(charge_dfn(policy, cell, state, request, LOGS, sensor_seed))
            succeeded = is_safe(cell, loops[-1]) and abs(loops[-1].soc_error) <= ESTIMATED_SOC_TOLERANCE
            missed, met = (missed, middle) if succeeded else (middle, met)
        deadlines.append(met if met < 2.1 else np.inf)

        request = sj.Request(_whole(2 * shortest), target)
        loops.append(charge_dfn(policy, cell, state, request, LOGS, sensor_seed))
        plan = sj.plan(cell, state, sj.Request(request.deadline, target + loops[-1].soc_error))
        losses.append(loops[-1].sei_loss / float(replay(cell, state, plan.currents, plan.dt).sei_loss[-1]))
    return {
        "Shortest deadline": ", ".join(f"{each:.2f}" for each in deadlines),
        "Mean": f"{np.mean(deadlines):.3f}",
        "SEI": f"{np.mean(losses):.3f}",
        "Unsafe": f"{sum(not is_safe(cell, each) for each in loops)} of {len(loops)}",
        "Least face potential, mV": f"{1e3 * min(each.least_face_potential for each in loops):.1f}",
        "Highest voltage": f"{max(each.highest_voltage for each in loops):.3f}",
        "SOC error with time": ", ".join(
            f"{100 * each.soc_error:+.1f}" for each in loops[_BISECTIONS :: _BISECTIONS + 1]
        ),
    }


def _shortest(cell: sj.Cell, state: sj.State, target: float) -> float:
    return float(jax.jit(shortest_deadline)(cell, state, target))


def _whole(seconds: float) -> float:
    return float(STEP * np.ceil(seconds / STEP))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.adaptation", description=__doc__)
    parser.add_argument("cells", nargs="*", default=["faster", "slower", "worn"], help=", ".join(CELLS))
    parser.add_argument("--out", type=Path, default=Path("runs/adaptation"))
    options = parser.parse_args()
    runtime.configure()
    warnings.simplefilter("ignore", sj.ModelWarning)
    shipped, rows = load_policy(), []
    for name in options.cells:
        stranger, folder = CELLS[name], options.out / name
        logs = [sj.read_log(path) for path in write_logs(shipped, stranger, folder / "logs")]
        adapted = load_policy(adapt("default", logs, folder / "run", devices=1, say=output.note).path)
        policies = {
            "unadapted": shipped,
            "fitted, network unchanged": dataclasses.replace(adapted, actor=shipped.actor),
            "adapted": adapted,
        }
        for kind, policy in policies.items():
            rows.append(
                {"Cell": name, "Policy": kind} | try_out(policy, stranger.cell(shipped.cell), stranger.seed)
            )
            output.note(str(rows[-1]))
    output.report({}, output.table(list(rows[0]), [list(row.values()) for row in rows]), as_json=False)


if __name__ == "__main__":
    main()
