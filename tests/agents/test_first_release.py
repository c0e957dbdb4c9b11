"""What the first release stored charges and resumes as it did. Never make these files again: add others.

That release wrote all of `format-1`. `policy.npz` is the policy that it shipped. The two runs are of
`job.toml`, stopped half way. `results.npz` holds the weights with which it finished them, and the currents of
one charge.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import spmet_jax as sj
from spmet_agents import load_config, load_policy, train
from spmet_agents.job.warm_start import WarmStart
from spmet_agents.policy_file import save_policy
from tests.agents.job import stand_ins

STORED = Path(__file__).with_name("format-1")
RESULTS = dict(np.load(STORED / "results.npz"))


def test_its_policy_gives_the_same_currents_also_after_saving_it_anew(tmp_path):
    save_policy(load_policy(STORED / "policy.npz"), tmp_path / "policy.npz")
    for policy in map(load_policy, (STORED, tmp_path)):
        cell = sj.age(policy.cell, sj.typical_ageing(policy.cell, 0.9))
        state = sj.equilibrium(cell, soc=0.2, temperature=293.15)
        currents = policy.currents(cell, state, sj.Request(4500.0, 0.8), 900)
        np.testing.assert_allclose(currents, RESULTS["currents"], atol=0.02)


def test_its_policy_asks_for_the_soc_that_it_was_trained_on():
    controller = load_policy(STORED).controller(3600.0)
    with pytest.raises(sj.InputError, match="Give soc="):
        controller.step(current=0.0, voltage=3.4, temperature=298.15)
    assert controller.step(soc=0.1, current=0.0, voltage=3.4, temperature=298.15) > 0
    assert controller.fault is None


@pytest.mark.filterwarnings("ignore:The run began with other versions")
@pytest.mark.parametrize("algo", ["sac", "gradient"])
def test_its_run_resumes_by_the_same_command_to_the_same_weights(algo, tmp_path, monkeypatch):
    stand_ins.install(monkeypatch, physics=True)
    folder, messages = shutil.copytree(STORED / f"unfinished-{algo}", tmp_path / "run"), []
    with pytest.raises(sj.InputError, match="other settings"):
        train(load_config("default", STORED / "job.toml", algo=algo, task={"decisions": 5}), folder)
    train(load_config("default", STORED / "job.toml", algo=algo), folder, say=messages.append)
    assert any("after iteration 3" in each for each in messages)
    assert any("handed the true SOC" in each for each in messages)
    with np.load(folder / "policy.npz") as finished:
        for name in ("kernel_0", "kernel_1"):
            np.testing.assert_allclose(finished[name], RESULTS[f"{algo}_{name}"], atol=1e-5)


def test_training_from_its_policy_keeps_its_task_unless_told_otherwise():
    warm = WarmStart.load(STORED)
    config = warm.adapted(load_config(algo="gradient"))
    warm.check_fit(config)
    assert config.task == warm.policy.charger.task
    with pytest.raises(sj.InputError, match=r"task\.interface"):
        warm.check_fit(warm.adapted(load_config(algo="gradient", task={"interface": "estimated"})))
