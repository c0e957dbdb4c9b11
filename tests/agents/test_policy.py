import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj
from spmet_agents import load_policy
from spmet_agents.policy_file import find_policy, save_policy
from spmet_jax.charging.fastest import shortest_deadline
from spmet_jax.charging.outcome import assess
from spmet_jax.charging.request import Request
from spmet_jax.control.loop import closed_loop
from spmet_jax.control.scenario import draw_scenario
from spmet_jax.peer import PeerCell

REST = {"soc": 0.1, "current": 0.0, "voltage": 3.4, "temperature": 298.15}


@pytest.fixture(scope="module")
def policy():
    return load_policy("default")


def drive(controller, reading, apply):
    """A user's own loop. Returns every reading after the first."""
    readings = [reading]
    while controller.time_left > 0:
        now = readings[-1]
        current = controller.step(
            soc=now.soc, current=now.current, voltage=now.voltage, temperature=now.can_temperature
        )
        readings.append(apply(current))
    return jax.tree.map(lambda *values: np.array(values), *readings[1:])


def test_the_controller_charges_pybamms_dfn_on_time_without_plating(policy):
    state = sj.equilibrium(policy.cell, voltage=3.3)
    dfn = PeerCell(policy.cell, state, "dfn")
    trace = drive(policy.controller(3600.0, 0.8), sj.observe(policy.cell, state), dfn.step)
    assert trace.time[-1] == pytest.approx(3600)
    assert trace.soc[-1] == pytest.approx(0.8, abs=1e-3)
    assert min(trace.face_potential.min(), trace.onset.face_potential.min()) > -0.001
    assert trace.voltage.max() < 4.2
    assert trace.core_temperature.max() < 318.15
    assert trace.soc[len(trace.soc) // 6] < 0.1  # it waits first


@pytest.mark.slow
def test_whatever_the_action_the_charger_is_safe_and_on_time(policy):
    @jax.jit
    def charge(key, action):
        ageing, state, request = draw_scenario(policy.cell, policy.charger.task.ranges, key)
        cell = sj.age(policy.cell, ageing)
        request = Request(
            1.6 * shortest_deadline(cell, state, request.target_soc, 2000) + 61, request.target_soc
        )
        trace = closed_loop(policy.charger, lambda _: action, cell, state, request, 3000, key)
        return assess(cell, request, trace), request

    for seed in range(40):
        outcome, request = charge(jax.random.key(seed), [-1.0, 0.0, 1.0][seed % 3])
        assert outcome.violations == 0, seed
        assert outcome.final_soc == pytest.approx(float(request.target_soc), abs=1e-3), seed


def test_the_shipped_policy_is_small_and_comes_back_the_same_from_a_file(policy, tmp_path):
    assert find_policy("DEFAULT").stat().st_size < 1e6
    save_policy(policy, tmp_path / "policy.npz")
    again = load_policy(tmp_path)
    assert again.charger.task == policy.charger.task
    jax.tree.map(np.testing.assert_array_equal, again, policy)


def rewritten(path, **changes):
    with np.load(find_policy("default")) as stored:
        np.savez(path, **dict(stored) | changes)
    return path


def test_a_bad_policy_file_is_refused_by_its_cause(tmp_path):
    newer = np.frombuffer(json.dumps({"format_version": 99}).encode(), np.uint8)
    (tmp_path / "cut.npz").write_bytes(find_policy("default").read_bytes()[:5000])
    cases = {
        tmp_path / "absent": "does not exist",
        tmp_path: "holds no policy.npz",
        tmp_path / "cut.npz": "damaged",
        rewritten(tmp_path / "newer.npz", about=newer): "format version 99",
        rewritten(tmp_path / "shape.npz", bias_0=np.zeros(3)): "bias_0",
        rewritten(tmp_path / "pickle.npz", bias_0=np.array([{}], object)): "pickle",
    }
    for path, message in cases.items():
        with pytest.raises(sj.InputError, match=message):
            load_policy(path)


@pytest.mark.filterwarnings("error::spmet_jax.ModelWarning")
def test_a_policy_says_when_it_is_outside_its_training(policy):
    cell, state = policy.cell, sj.equilibrium(policy.cell, soc=0.1)
    policy.warn_outside_training(cell, state, Request(3600.0, 0.8))
    worn, other = sj.age(cell, sj.typical_ageing(cell, 0.72)), sj.load_cell("lco")
    cases = {
        "deadline, 20 h": (cell, state, Request(72000.0, 0.8)),
        "target, 100%": (cell, state, Request(3600.0, 1.0)),
        "ambient, 0 °C": (cell, sj.equilibrium(cell, soc=0.1, temperature=273.15), Request(3600.0, 0.8)),
        "start, 70%": (cell, sj.equilibrium(cell, soc=0.7), Request(3600.0, 0.8)),
        "health, 72%": (worn, sj.equilibrium(worn, soc=0.1), Request(3600.0, 0.8)),
        "lgm50, not lco": (other, sj.equilibrium(other, soc=0.1), Request(3600.0, 0.8)),
    }
    for message, arguments in cases.items():
        with pytest.warns(sj.ModelWarning, match=message):
            policy.warn_outside_training(*arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"temperature": 25}, "kelvin"), ({"soc": 80}, "fraction"), ({"voltage": jnp.nan}, "not finite")],
)
def test_the_controller_refuses_a_bad_reading_and_stays_as_it_was(policy, change, message):
    controller = policy.controller(3600.0)
    with pytest.raises(sj.InputError, match=message):
        controller.step(**REST | change)
    assert controller.time_left == 3600
