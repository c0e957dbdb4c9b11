import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import spmet_jax as sj
from spmet_jax.control.gym import ChargingVectorEnv
from spmet_jax.control.task import Task

TASK = Task(
    ranges={"deadline": ["1h", "2h"], "aged": False, "feasible_only": False},
    interface="relative",
    decisions=6,
    substeps=2,
    safety_filter=False,
)


@pytest.fixture(scope="module")
def with_goals():
    return gymnasium.make("spmet_jax/Charging-v1", task=TASK, goal=True).unwrapped


def episode(env, action, seed):
    env.reset(seed=seed)
    steps = [env.step(np.float32([action]))]
    while not steps[-1][2]:
        steps.append(env.step(np.float32([action])))
    return steps


@pytest.mark.filterwarnings("error::UserWarning")
def test_both_forms_pass_gymnasiums_checker(with_goals):
    plain = gymnasium.make("spmet_jax/Charging-v1", task=TASK).unwrapped
    for env in (plain, with_goals):
        check_env(env)
    assert set(with_goals.observation_space) == {"observation", "achieved_goal", "desired_goal"}


@pytest.mark.parametrize("action", [-1.0, -0.3, 0.2])
def test_compute_reward_repeats_each_step_under_its_own_goal(with_goals, action):
    observations, rewards, ended, _, infos = zip(*episode(with_goals, action, seed=3), strict=True)
    achieved, desired = (
        np.array([o[key] for o in observations]) for key in ("achieved_goal", "desired_goal")
    )
    np.testing.assert_allclose(
        with_goals.compute_reward(achieved, desired, infos), rewards, rtol=1e-4, atol=1e-5
    )
    assert with_goals.compute_reward(achieved[0], desired[0], infos[0]) == pytest.approx(rewards[0], abs=1e-5)
    assert with_goals.compute_terminated(achieved, desired, infos).tolist() == list(ended)
    assert with_goals.compute_terminated(achieved, achieved[1], infos)[1]


def test_the_second_version_has_real_sensors_and_the_first_keeps_the_true_soc():
    specs = [gymnasium.spec(f"spmet_jax/Charging-v{version}") for version in (1, 2)]
    assert [spec.kwargs.get("task", Task()).is_handed_soc for spec in specs] == [True, False]
    task = Task(ranges=TASK.ranges, decisions=6, substeps=2, safety_filter=False)
    env = gymnasium.make("spmet_jax/Charging-v2", task=task, goal=True).unwrapped
    observations, rewards, ended, _, infos = zip(*episode(env, 0.0, seed=3), strict=True)
    achieved, desired = (
        np.array([o[key] for o in observations]) for key in ("achieved_goal", "desired_goal")
    )
    np.testing.assert_allclose(env.compute_reward(achieved, desired, infos), rewards, rtol=1e-3, atol=1e-4)
    assert env.compute_terminated(achieved, desired, infos).tolist() == list(ended) == [False] * 5 + [True]
    assert 0 < abs(achieved[-1, 1] - env._batch.states.cell_state.soc[0]) < 0.02


def test_mistakes_are_named(with_goals):
    with_goals.reset(seed=0)
    with pytest.raises(sj.InputError, match="finite action"):
        with_goals.step(np.float32([np.nan]))
    with pytest.raises(sj.InputError, match="copy_info_dict"):
        with_goals.compute_reward(np.zeros((1, 2)), np.zeros((1, 2)), [{}])


def test_the_vector_environment_resets_only_the_episodes_that_ended():
    env = ChargingVectorEnv(2, task=TASK, goal=True)
    first, _ = env.reset(seed=0)
    assert first in env.observation_space
    actions, ended = np.float32([[0.5], [-1.0]]), np.zeros(2, bool)
    while not ended.any():
        before, _, ended, _, _ = env.step(actions)
    assert ended.tolist() == [True, False]
    after, rewards, _, _, info = env.step(actions)
    assert (after["achieved_goal"][0, 0], rewards[0], info["_ledger"][0]) == (0, 0, False)
    assert after["desired_goal"][0, 0] != first["desired_goal"][0, 0]
    assert after["desired_goal"][1, 0] == first["desired_goal"][1, 0]
    assert after["achieved_goal"][1, 0] > before["achieved_goal"][1, 0]
