import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj
from spmet_agents import load_config, load_policy
from spmet_agents.hindsight import aim_after_arrival, experience, hindsight_aim, relabel, transitions
from spmet_jax.control.environment import Environment

# The observer magnifies float32's rounding, in which a replay differs.
pytestmark = [pytest.mark.unoptimised, pytest.mark.usefixtures("float64")]


@pytest.fixture(scope="module", params=["default", "paper"])
def world(request):
    with jax.enable_x64(True):
        return played_episodes(request.param)


def played_episodes(preset):
    if preset == "default":
        # A sensor's steps would turn the least difference in a replay into a whole millivolt.
        task = load_config(task={"sensors": {"voltage_step_v": 0, "temperature_step_k": 0}}).task
        env = Environment(dataclasses.replace(load_policy().charger, task=task).for_training())
    else:
        task = load_config("paper", task={"decision_interval": "2min"}).task
        env = Environment.build(sj.load_cell("lco"), task)

    def wander(_, key):
        """Gentle and bold currents, with rests between."""
        return jnp.maximum(jax.random.uniform(key, minval=-1.3, maxval=0.2), -1)

    reset, play = jax.jit(env.reset), jax.jit(lambda start, key: env.play(start, wander, key))
    starts = [reset(jax.random.key(seed)) for seed in range(4)]
    return env, [(start, play(start, jax.random.key(seed))) for seed, start in enumerate(starts)]


def test_a_relabelled_episode_equals_a_real_rollout_under_the_new_goal(world):
    env, played = world
    step, observe = jax.jit(env.step), jax.jit(env.observe)

    @jax.jit
    def in_hindsight(episode, moment):
        relabelled, possible = relabel(env, episode, hindsight_aim(episode, moment))
        return relabelled.aim, possible, *transitions(env, relabelled)

    checked = ended_early = 0
    for start, episode in played:
        last = int(episode.aim.decisions)
        for moment in (*range(2, last, 5), last):
            aim, possible, found, live = jax.device_get(in_hindsight(episode, moment))
            if not possible or not live.any():
                missed = episode.moments.view.soc[last] < episode.aim.target_soc - 1e-5
                assert moment != last or missed, "the last state of a successful episode is its own goal"
                continue
            state, real = start._replace(aim=jax.tree.map(jnp.asarray, aim)), []
            for action in found.action[live]:
                seen = observe(state)
                state, reward, over = step(state, action)
                real.append((seen, reward, over, state.moment.view.soc))
            observations, rewards, over, socs = map(np.array, zip(*real, strict=True))
            np.testing.assert_array_equal(found.discount[live] == 0, over)
            assert over[-1]
            if not env.task.is_handed_soc:
                stored = np.asarray(episode.moments.view.soc)[1:][live]
                if np.any(apart := np.abs(socs - stored) > 1e-4):
                    # An estimate passed the new target before it settled, which cuts a real charge off.
                    assert stored[apart][0] > aim.target_soc - 0.005
                    continue
            seen = found.observation[live, : observations.shape[1]]
            np.testing.assert_allclose(seen, observations, atol=2e-3)
            np.testing.assert_allclose(found.reward[live], rewards, atol=2e-3 * np.abs(rewards).sum())
            # An estimate may move on past the episode's own target, which no new goal exceeds.
            assert min(socs[-1], episode.aim.target_soc) == pytest.approx(aim.target_soc, abs=1e-4)
            checked += 1
            ended_early += moment < last
    assert checked >= 12
    assert ended_early >= 8


def test_an_episode_with_its_deadline_moved_equals_a_real_rollout_to_that_deadline():
    task = load_config("paper-revised", task={"decision_interval": "1min"}).task
    env = Environment.build(sj.load_cell("lco"), task)
    start = jax.jit(env.reset)(jax.random.key(0))
    play = jax.jit(
        lambda aim: env.play(start._replace(aim=aim), lambda *_: jnp.asarray(-0.2), start.noise_key)
    )
    found = jax.jit(lambda episode: transitions(env, episode, 4))
    episode = play(start.aim._replace(decisions=jnp.int32(30)))  # at 2C it arrives after 24 min
    arrival = int(aim_after_arrival(episode, jnp.int32(0)).decisions)
    assert episode.moments.view.soc[arrival - 1] < 0.799 < episode.moments.view.soc[arrival]
    costs = []
    for delay in (1, 15):  # before the first deadline, and after it
        moved, possible = relabel(env, episode, aim_after_arrival(episode, jnp.int32(delay)))
        assert possible
        (ours, live), (real, real_live) = found(moved), found(play(moved.aim))
        np.testing.assert_array_equal(live, real_live)
        jax.tree.map(
            lambda a, b, live=live: np.testing.assert_allclose(a[live], b[live], atol=1e-6), ours, real
        )
        last = jax.tree.map(lambda leaf, delay=delay: leaf[arrival + delay], moved.moments.bill)
        costs.append(last.so_far)
    assert costs[1] - costs[0] == pytest.approx(14 * 60 * float(last.resting_rate), rel=0.2)


def test_a_goal_that_would_have_forced_other_currents_is_refused(world):
    env, played = world
    possible = jax.jit(lambda episode, aim: relabel(env, episode, aim)[1])
    for _, episode in played:
        assert possible(episode, episode.aim)
        assert not possible(episode, episode.aim._replace(target_soc=episode.moments.view.soc[0] + 0.01))
    if env.task.is_handed_soc:  # a learned charger's first currents may be the most that it dares anyway
        assert not possible(played[0][1], played[0][1].aim._replace(decisions=jnp.int32(2)))


def test_several_step_returns_add_up_and_every_goal_comes_from_its_own_episode(world):
    env, [(_, episode), *_] = world
    single, live = jax.jit(lambda: transitions(env, episode))()
    found, keep = jax.jit(lambda: experience(env, episode, jax.random.key(0), 6, 3, 0.9))()
    count = int(live.sum())
    rewards = np.pad(single.reward[:count], (0, 2))
    expected = rewards[:-2] + 0.9 * rewards[1:-1] + 0.81 * rewards[2:]
    np.testing.assert_allclose(found.reward[:count], expected, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(found.discount[:count], np.where(np.arange(count) + 3 < count, 0.9**3, 0))
    np.testing.assert_allclose(found.next_observation[: count - 3], single.observation[3:count], atol=1e-4)

    assert keep.sum() > count
    column = found.observation[keep, 1 if env.task.interface == "paper" else 6]
    targets = column if env.task.interface == "paper" else (column + 3) / 4
    visited = np.append(episode.moments.view.soc, episode.aim.target_soc)
    assert np.abs(targets[:, None] - visited).min(axis=1).max() < 1e-6
