import dataclasses
import json

import jax
import numpy as np
import pytest
from flax import nnx

import spmet_jax as sj
from spmet_agents import load_policy
from spmet_agents.job.array_names import by_name
from spmet_agents.networks import Actor
from spmet_agents.policy_file import find_policy, save_policy
from spmet_jax.charging.request import Request
from spmet_jax.control.estimating.safety_filter import SafetyFilter


@pytest.fixture(scope="module")
def policy():
    return load_policy("default")


def test_the_shipped_policy_is_small_and_comes_back_the_same_from_a_file(policy, tmp_path):
    assert find_policy("DEFAULT").stat().st_size < 1e6
    save_policy(policy, tmp_path / "policy.npz")
    again = load_policy(tmp_path)
    assert again.charger.task == policy.charger.task
    assert again.charger.calibration == policy.charger.calibration
    jax.tree.map(np.testing.assert_array_equal, again, policy)


def test_night_after_night_it_carries_its_estimate_and_keeps_a_reserve(policy):
    nights, request = policy.night_after_night, Request(7200.0, 0.6, sj.Reserve(0.45, 1800.0))
    cell = sj.age(policy.cell, sj.typical_ageing(policy.cell, 0.85))
    state = sj.equilibrium(cell, soc=0.3)
    first, memory = nights(cell, state, request, 1440, nights.first_memory())
    second, later = nights(cell, state, request, 1440, memory)
    assert jax.tree.map(np.shape, later) == jax.tree.map(np.shape, nights.first_memory())
    assert later.covariance[0, 0] < 0.8 * memory.covariance[0, 0]
    for _ in range(40):
        later = nights(cell, state, request, 1440, later)[1]
    assert abs(later.mean[0] - 0.85) < 2 * later.covariance[0, 0] ** 0.5  # no error has added up
    for currents in (first, second):
        socs = 0.3 + 5 * np.cumsum(currents) / sj.capacity(cell)
        assert socs[359] >= 0.45
        assert socs[-1] == pytest.approx(0.6, abs=0.025)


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
        "ambient, -5 °C": (cell, sj.equilibrium(cell, soc=0.1, temperature=268.15), Request(3600.0, 0.8)),
        "start, 70%": (cell, sj.equilibrium(cell, soc=0.7), Request(3600.0, 0.8)),
        "health, 72%": (worn, sj.equilibrium(worn, soc=0.1), Request(3600.0, 0.8)),
        "lgm50, not lco": (other, sj.equilibrium(other, soc=0.1), Request(3600.0, 0.8)),
    }
    for message, arguments in cases.items():
        with pytest.warns(sj.ModelWarning, match=message):
            policy.warn_outside_training(*arguments)


def test_a_file_holds_every_setting_so_that_new_defaults_cannot_change_it(policy):
    with np.load(find_policy("default")) as stored:
        task = json.loads(stored["about"].tobytes())["task"]
    assert task == policy.charger.task.model_dump(mode="json")


def test_a_charger_with_a_part_replaced_is_not_saved_as_if_it_had_none(policy, tmp_path):
    class Timid(SafetyFilter):
        pass

    charger = dataclasses.replace(policy.charger, filter=Timid(policy.charger.filter.tuning))
    with pytest.raises(sj.InputError, match="part replaced"):
        save_policy(dataclasses.replace(policy, charger=charger), tmp_path / "policy.npz")
    assert not list(tmp_path.iterdir())


class Normalised(nnx.Module):
    def __init__(self, inputs, outputs, rngs):
        self.layers = nnx.Sequential(
            nnx.LayerNorm(inputs, rngs=rngs), nnx.relu, nnx.Linear(inputs, outputs, rngs=rngs)
        )

    def __call__(self, observation):
        return self.layers(observation)


def test_an_actor_of_ones_own_comes_back_whole_or_is_refused(policy, tmp_path):
    actor, path = Actor(policy.actor.observation_size, (), nnx.Rngs(3), Normalised), tmp_path / "policy.npz"
    actor = jax.tree.map(lambda weights: weights + 0.1, actor)
    save_policy(dataclasses.replace(policy, actor=actor), path)
    seen = np.linspace(-1, 1, actor.observation_size)
    assert load_policy(path, actor=Normalised).actor(seen) == actor(seen)
    assert len(by_name(actor)) == 4
    with pytest.raises(sj.InputError, match=r"actor Normalised.*actor=\.\.\."):
        load_policy(path)
    with pytest.raises(sj.InputError, match="does not fit that actor"):
        load_policy(path, actor=lambda inputs, outputs, rngs: nnx.Linear(inputs, outputs, rngs=rngs))


@pytest.mark.parametrize(("offset", "byte"), [(6, 99), (8, 1), (8, 32), (10, 99), (10, 12), (10, 14)])
def test_a_changed_byte_in_a_policys_directory_is_refused(tmp_path, offset, byte):
    data = bytearray(find_policy("default").read_bytes())
    data[data.rindex(b"PK\x01\x02") + offset] = byte
    (tmp_path / "policy.npz").write_bytes(data)
    with pytest.raises(sj.InputError, match="damaged"):
        load_policy(tmp_path / "policy.npz")
