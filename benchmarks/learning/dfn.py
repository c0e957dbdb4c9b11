"""Closed loops with PyBaMM's DFN as the cell: aged, read through real sensors, and with no gauge."""

import argparse
import dataclasses
import functools
import multiprocessing
import warnings
from typing import NamedTuple

import jax
import numpy as np

import spmet_jax as sj
from benchmarks.learning import trials
from spmet_agents import Policy, load_policy
from spmet_agents.evaluation.cohort import ROOM_IN_THE_FIELD
from spmet_agents.evaluation.fleet import Fleet
from spmet_jax.control.bench import Bench
from spmet_jax.control.scenario import Scenario
from spmet_jax.control.sensors import Accuracy, Instruments, Measurement, draw_noise, measure
from spmet_jax.peer import PeerCell
from spmet_jax.solver.cpu import usable_cores
from spmet_scripts import output, runtime


class Loop(NamedTuple):
    least_face_potential: float  # V
    highest_voltage: float
    highest_temperature: float  # K
    soc_error: float
    filtered_share: float  # of all steps
    sei_loss: float  # C
    fault: str | None
    readings: Measurement  # all that the charger was given


def charge_dfn(
    policy: Policy, cell: sj.Cell, state: sj.State, request: sj.Request, seed: int, sensor_seed: int
) -> Loop:
    """`seed` draws the noise, and `sensor_seed` the sensors' fixed errors."""
    bench, key = Bench.of(policy.charger.task), jax.random.key(seed)
    controller = policy.controller(float(request.deadline), float(request.target_soc))
    instruments, dfn = (
        bench.instruments(cell, state, jax.random.key(sensor_seed)),
        PeerCell(cell, state, "dfn"),
    )
    noise = np.asarray(draw_noise(key, int(request.deadline / controller.period) + 1))
    reading, steps, readings = sj.observe(cell, state), [], []
    while controller.time_left > 0:
        plain = sj.Reading(**{name: getattr(reading, name) for name in sj.Reading.__annotations__})
        instruments, now = _read(cell, bench.accuracy, instruments, plain, noise[len(steps)])
        reading = dfn.step(
            controller.step(current=now.current, voltage=now.voltage, temperature=now.temperature)
        )
        steps.append(reading)
        readings.append(now)
    trace, log = (jax.tree.map(lambda *values: np.array(values), *each) for each in (steps, readings))
    return Loop(
        float(min(trace.face_potential.min(), trace.onset.face_potential.min())),
        float(max(trace.voltage.max(), trace.onset.voltage.max())),
        float(trace.core_temperature.max()),
        float(trace.soc[-1] - request.target_soc),
        controller.filtered_steps / len(steps),
        float(trace.sei_loss[-1]),
        "PyBaMM's solver gave up" if trace.fault.any() else controller.fault,
        log,
    )


@jax.jit
def _read(
    cell: sj.Cell, accuracy: Accuracy, instruments: Instruments, reading: sj.Reading, noise: jax.Array
) -> tuple[Instruments, Measurement]:
    instruments = instruments.after(reading.can_temperature, 5.0)
    return instruments, measure(cell, accuracy, instruments, reading, noise)


@functools.cache
def _setting(source: str, count: int, seed: int) -> tuple[Policy, Scenario]:
    runtime.configure()
    warnings.simplefilter("ignore", sj.ModelWarning)
    policy = load_policy(source)
    # A DFN starts from rest, and has its own differences from the SPMe in place of the field's.
    fleet = Fleet(dataclasses.replace(policy.charger, field=None), count, seed)
    return policy, trials.hurried(fleet, ROOM_IN_THE_FIELD, 3.0)


def _one(source: str, count: int, seed: int, index: int) -> Loop:
    policy, scenarios = _setting(source, count, seed)
    each = jax.tree.map(lambda leaf: leaf[index], scenarios)
    return charge_dfn(policy, each.cell(policy.cell), each.state, each.request, index, index)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.dfn", description=__doc__)
    parser.add_argument("policy", nargs="?", default="default")
    parser.add_argument("--loops", type=int, default=200)
    parser.add_argument("--seed", type=int, default=trials.SEED)
    parser.add_argument("--processes", type=int, default=usable_cores())
    options = parser.parse_args()
    one = functools.partial(_one, options.policy, options.loops, options.seed)
    with multiprocessing.get_context("spawn").Pool(options.processes) as pool:
        loops = pool.map(one, range(options.loops), chunksize=1)
    face, voltage, temperature, error, filtered = np.array([each[:5] for each in loops]).T
    facts = {
        "Face potential, mV": "least {:.1f}, 5% {:.1f}, median {:.1f}".format(
            *np.percentile(1e3 * face, [0, 5, 50])
        ),
        "Below 0 V": f"{np.sum(face < 0)} of {len(loops)}",
        "Highest voltage": f"{voltage.max():.4f} V",
        "Highest temperature": f"{temperature.max() - 273.15:.1f} °C",
        "SOC error": f"{100 * error.mean():+.2f} ± {100 * error.std():.2f} points",
        "Within 2 points": f"{np.mean(np.abs(error) <= 0.02):.1%}",
        "Within 3 points": f"{np.mean(np.abs(error) <= 0.03):.1%}",
        "Steps filtered": f"{filtered.mean():.1%}",
        "Faults": ", ".join(each.fault for each in loops if each.fault) or "none",
    }
    output.report({}, output.facts(facts), as_json=False)


if __name__ == "__main__":
    main()
