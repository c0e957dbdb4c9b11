import json
import subprocess
import sys

import jax
import numpy as np
import pytest
from flax import nnx

import spmet_jax as sj
from spmet_agents.export import export_controller
from spmet_agents.networks import Actor
from spmet_agents.policy import Policy
from spmet_jax.control.environment import Environment
from spmet_jax.control.task import Task

USER = """
import json, sys
for name in ("spmet_jax", "spmet_agents", "diffrax", "equinox", "flax"):
    sys.modules[name] = None
import jax, numpy as np

exported = jax.export.deserialize(bytearray(sys.stdin.buffer.read()))
step, memory, results = jax.jit(exported.call), np.zeros(exported.in_avals[0].shape, np.float32), []
for reading in json.loads(sys.argv[1]):
    memory, current, accepted = step(memory, deadline=3600.0, target_soc=0.8, **reading)
    results.append([float(current), bool(accepted)])
print(json.dumps([exported.platforms, results]))
"""


def test_the_artefact_steps_as_the_controller_does_without_this_package():
    env = Environment.build(sj.load_cell("lgm50"), Task(safety_filter=False))
    actor = jax.jit(lambda: Actor(env.observation_size, (8,), nnx.Rngs(0)))()
    policy = Policy(actor, env.charger)
    readings = [
        {"soc": 0.2 + 7e-4 * n, "current": 2.4 * (n > 0), "voltage": 3.5 + 0.003 * n, "temperature": 298.0}
        for n in range(40)
    ]
    controller = policy.controller(3600.0, 0.8)
    expected = [[pytest.approx(controller.step(**reading), rel=1e-4), True] for reading in readings]
    assert np.ptp([each[0].expected for each in expected]) > 0.01
    for place, fault in ((0, {"temperature": 25.0}), (9, {"voltage": float("nan")})):
        readings.insert(place, readings[place] | fault)
        expected.insert(place, [0.0, False])

    command = [sys.executable, "-c", USER, json.dumps(readings)]
    done = subprocess.run(command, input=export_controller(policy).serialize(), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert json.loads(done.stdout) == [["cpu", "cuda", "tpu"], expected]
