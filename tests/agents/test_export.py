import json
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import spmet_jax as sj
from spmet_agents import load_policy
from spmet_agents.export import export_controller
from spmet_jax.control.status import SensorFault

USER = """
import json, sys
for name in ("spmet_jax", "spmet_agents", "diffrax", "equinox", "flax"):
    sys.modules[name] = None
import jax, numpy as np

exported = jax.export.deserialize(bytearray(sys.stdin.buffer.read()))
step, results = jax.jit(exported.call), []
for hands_on, readings in json.loads(sys.argv[1]):
    memory = np.append(np.float32(0), memory[1:]) if hands_on else np.zeros(exported.in_avals[0].shape, "f")
    steps = []
    for reading in readings:
        memory, current, accepted = step(memory, deadline=1800.0, target_soc=0.8, **{"soc": np.nan} | reading)
        steps.append([float(current), bool(accepted)])
    results.append([steps, memory[:6].tolist()])
print(json.dumps([exported.platforms, results]))
"""


@pytest.mark.parametrize(
    "source", ["default", Path(__file__).with_name("format-2")], ids=["learned", "kalman"]
)
def test_the_artefact_steps_as_the_controller_does_without_this_package(source):
    policy = load_policy(source)
    cell = sj.age(policy.cell, sj.typical_ageing(policy.cell, 0.9))

    def drive(controller, steps, gauged=False):
        state, readings, currents = sj.equilibrium(cell, soc=0.2), [], []
        for _ in range(steps):
            now = sj.observe(cell, state)
            reading = {"current": now.current, "voltage": now.voltage, "temperature": now.can_temperature}
            readings.append(jax.tree.map(float, reading | ({"soc": now.soc + 0.55} if gauged else {})))
            currents.append(controller.step(**readings[-1]))
            state = sj.step(cell, state, currents[-1], 5.0)
        return readings, [[pytest.approx(each, abs=0.02), True] for each in currents]

    first = policy.controller(1800.0)
    readings, currents = drive(first, 120)
    for place, refused in ((0, {"temperature": 25.0}), (9, {"voltage": float("nan")})):
        readings.insert(place, readings[place] | refused)
        currents.insert(place, [0.0, False])
    runs, expected, estimates = [[False, readings]], [currents], [first.estimate]
    for hands_on, controller, options in (
        (True, policy.controller(1800.0, earlier=first.estimate), {}),
        (False, policy.controller(1800.0), {"gauged": True}),
    ):
        readings, currents = drive(controller, 14, **options)
        runs.append([hands_on, readings])
        expected.append(currents)
        estimates.append(controller.estimate)
    # The estimate that is handed on shows in the status, and the gauge in the currents.
    assert estimates[1].capacity_std < 0.9 * estimates[2].capacity_std
    assert expected[2][-1][0].expected != expected[1][-1][0]
    runs.append([False, [{"current": 0.0, "voltage": 0.0, "temperature": 298.0}, runs[1][1][0]]])
    expected.append([[0.0, False]] * 2)

    command = [sys.executable, "-c", USER, json.dumps(runs)]
    done = subprocess.run(command, input=export_controller(policy).serialize(), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    platforms, results = json.loads(done.stdout)
    assert platforms == ["cpu", "cuda", "tpu"]
    assert [steps for steps, _ in results] == expected
    for known, (_, status) in zip(estimates, results, strict=False):
        assert status == pytest.approx(
            [1, 0, known.soc, known.soc_std, known.capacity, known.capacity_std], rel=0.02
        )
    assert results[-1][1][1] == SensorFault.VOLTAGE_OUT_OF_RANGE
