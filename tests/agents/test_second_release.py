"""What the second release stored charges and resumes as it did. Never make these files again: add others.

That release wrote all of `format-2`. `policy.npz` is the policy that it shipped, with Kalman filters, and
`estimate.json` is from its first charge below. The run is of `job.toml`, stopped half way. `results.npz`
holds the weights with which it finished that, and the currents of two charges.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import spmet_jax as sj
from spmet_agents import load_config, load_estimate, load_policy, train
from spmet_agents.job.warm_start import WarmStart
from spmet_agents.policy_file import save_policy
from tests.agents.job import stand_ins
from tests.agents.users_loop import drive

STORED = Path(__file__).with_name("format-2")
RESULTS = dict(np.load(STORED / "results.npz"))


@pytest.fixture(scope="module")
def start():
    rated = load_policy(STORED).cell
    cell = sj.age(rated, sj.typical_ageing(rated, 0.9))
    return cell, sj.equilibrium(cell, soc=0.2, temperature=293.15)


def test_its_policy_and_estimate_give_the_same_currents_also_after_saving_them_anew(start, tmp_path):
    save_policy(load_policy(STORED), tmp_path / "policy.npz")
    load_estimate(STORED / "estimate.json").save(tmp_path / "estimate.json")
    for folder in (STORED, tmp_path):
        for name, earlier in (("first", None), ("second", load_estimate(folder / "estimate.json"))):
            trace = drive(load_policy(folder).controller(4500.0, 0.8, earlier=earlier), *start)
            np.testing.assert_allclose(np.cumsum(trace.current), np.cumsum(RESULTS[name]), atol=2.0)
            assert np.median(np.abs(trace.current - RESULTS[name])) < 0.005


def test_its_estimate_tells_a_learned_charger_the_capacity(start):
    earlier, now = load_estimate(STORED / "estimate.json"), sj.observe(*start)
    controllers = [load_policy().controller(4500.0, earlier=each) for each in (None, earlier)]
    for each in controllers:
        each.step(current=0.0, voltage=now.voltage, temperature=now.can_temperature)
    assert controllers[1].estimate.capacity == pytest.approx(earlier.capacity, rel=0.015)
    assert controllers[1].estimate.capacity_std < controllers[0].estimate.capacity_std / 2
    with pytest.warns(sj.ModelWarning, match="cannot use that"):
        load_policy(STORED).controller(4500.0, earlier=controllers[1].estimate)


@pytest.mark.filterwarnings("ignore:The run began with other versions")
def test_its_run_resumes_by_the_same_command_to_the_same_weights(tmp_path, monkeypatch):
    stand_ins.install(monkeypatch, physics=True)
    folder, messages = shutil.copytree(STORED / "unfinished", tmp_path / "run"), []
    with pytest.raises(sj.InputError, match="other settings"):
        train(load_config("quick", STORED / "job.toml", task={"decisions": 5}), folder)
    train(load_config("quick", STORED / "job.toml"), folder, say=messages.append)
    assert any("after iteration 3" in each for each in messages)
    assert any("with Kalman filters" in each for each in messages)
    with np.load(folder / "policy.npz") as finished:
        for name in ("kernel_0", "kernel_1"):
            np.testing.assert_allclose(finished[name], RESULTS[name], atol=1e-4)


@pytest.mark.parametrize("algo", ["sac", "gradient"])
def test_training_from_its_policy_keeps_its_charger_and_its_task(algo):
    warm = WarmStart.load(STORED)
    config = warm.adapted(load_config(algo=algo))
    warm.check_fit(config)
    assert (config.observer.kind, config.task) == ("kalman", warm.policy.charger.task)


def test_a_job_that_tunes_the_kalman_filters_still_gets_them():
    config = load_config(task={"charger": {"estimator": {"model_error_v": 0.005}}})
    assert not config.learns_observer
    assert config.task.ranges == load_policy(STORED).charger.task.ranges
