import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import spmet_jax as sj
from spmet_agents import load_policy
from spmet_jax.control.gym import ChargingVectorEnv
from spmet_jax.control.task import Task

pytestmark = pytest.mark.unoptimised

TASK = Task(
    ranges={"deadline": ["1h", "2h"], "aged": False, "feasible_only": False},
    interface="relative",
    decisions=6,
    substeps=2,
    safety_filter=False,
)


@pytest.fixture(scope="module")
def plain():
    return gymnasium.make("spmet_jax/Charging-v1", task=TASK).unwrapped


@pytest.fixture(scope="module")
def with_goals():
    return gymnasium.make("spmet_jax/Charging-v1", task=TASK, goal=True).unwrapped


def episode(env, action, seed):
    """Each step, with the reward that the simulator itself pays, as `step` takes its own from the goals."""
    env.reset(seed=seed)
    steps = []
    while not (steps and steps[-1][2]):
        _, (_, [paid], _, _) = env._batch._step(env._batch.states, np.float32([action]))
        seen, reward, ended, truncated, info = env.step(np.float32([action]))
        # Stable-Baselines3 asks for the same bits, from one step and from an array of them.
        goals = seen["achieved_goal"], seen["desired_goal"]
        assert env.compute_reward(*goals, info) == reward
        twice = [np.array([each, each]) for each in (*goals, info)]
        assert env.compute_reward(*twice).tolist() == [reward, reward]
        steps.append((seen, float(paid), ended, truncated, info))
    return steps


def check_with_stable_baselines(env):
    with warnings.catch_warnings(action="ignore"):  # of its own imports
        checker = pytest.importorskip("stable_baselines3.common.env_checker")
    checker.check_env(env, skip_render_check=False)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("check", [check_env, check_with_stable_baselines])
def test_both_forms_pass_the_checker(plain, with_goals, check):
    for env in (plain, with_goals):
        check(env)
    assert set(with_goals.observation_space) == {"observation", "achieved_goal", "desired_goal"}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("version", "more", "goal"),
    [("v1", {}, False), ("v2", {}, True), ("v1", {"task": Task(interface="paper")}, True)],
    ids=["v1", "v2", "paper"],
)
def test_every_environment_passes_both_checkers_as_it_comes(version, more, goal):
    env = gymnasium.make(f"spmet_jax/Charging-{version}", goal=goal, **more)
    check_env(env.unwrapped)
    check_with_stable_baselines(env.unwrapped)


def test_with_a_learned_charger_it_is_the_problem_that_the_shipped_actor_solves():
    policy = load_policy()
    envs = gymnasium.make_vec("spmet_jax/Charging-v2", num_envs=16, charger=policy.charger)

    def mean_return(act):
        seen, total = envs.reset(seed=0)[0], 0.0
        for _ in range(policy.charger.task.decisions):
            seen, reward, ended, *_ = envs.step(act(seen))
            total += reward.mean()
        assert ended.all()
        return total

    assert mean_return(policy.actor) > mean_return(lambda seen: np.ones(16))


def test_only_an_environment_with_goals_looks_like_one(plain):
    assert not hasattr(plain, "compute_reward")
    with pytest.raises(AttributeError, match="goal=True"):
        plain.compute_reward(np.zeros(2), np.zeros(2), {})


@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_the_only_render_mode_is_none(make):
    env = make("spmet_jax/Charging-v1", task=TASK, render_mode=None).unwrapped
    assert (env.render_mode, env.render(), env.metadata["render_modes"]) == (None, None, [])
    # Stable-Baselines3 asks for this mode, and does without it only after a TypeError.
    with pytest.raises(TypeError, match="draws nothing"):
        make("spmet_jax/Charging-v1", task=TASK, render_mode="rgb_array")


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
        before, rewards, ended, _, info = env.step(actions)
        assert before in env.observation_space
        assert (env.compute_reward(before["achieved_goal"], before["desired_goal"], info) == rewards).all()
    assert ended.tolist() == [True, False]
    after, rewards, _, _, info = env.step(actions)
    assert (after["achieved_goal"][0, 0], rewards[0], info["_ledger"][0]) == (0, 0, False)
    assert after["desired_goal"][0, 0] != first["desired_goal"][0, 0]
    assert after["desired_goal"][1, 0] == first["desired_goal"][1, 0]
    assert after["achieved_goal"][1, 0] > before["achieved_goal"][1, 0]
