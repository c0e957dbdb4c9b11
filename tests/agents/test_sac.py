import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from spmet_agents.config import SacConfig
from spmet_agents.networks import Actor
from spmet_agents.replay import Transition
from spmet_agents.sac import Sac

UPDATES, BATCH, DISCOUNT = 4000, 128, 0.9
FIRST, SECOND = np.eye(2, dtype=np.float32)
ACTIONS = np.linspace(-1, 1, 2001)


def reward(second, action):
    """Two decisions, then the end. The best actions are −0.4 and 0.3."""
    return jnp.where(second, 1 - 2 * (action - 0.3) ** 2, -2 * (action + 0.4) ** 2)


def learn(form, temperature):
    settings = {"hidden": (32, 32), "iterations": 1, "updates": UPDATES, "learning_rate": 3e-3}
    sac = Sac(SacConfig(form=form, temperature=temperature, target_entropy=-0.5, **settings))

    def update(state, key):
        state_key, action_key, noise_key = jax.random.split(key, 3)
        second = jax.random.bernoulli(state_key, shape=(BATCH,))
        action = jax.random.uniform(action_key, (BATCH,), minval=-1)
        batch = Transition(
            observation=jnp.where(second[:, None], SECOND, FIRST),
            action=action,
            reward=reward(second, action),
            discount=jnp.where(second, 0.0, DISCOUNT),
            next_observation=jnp.tile(SECOND, (BATCH, 1)),
        )
        return sac.update(state, batch, jax.random.normal(noise_key, (BATCH, 2)))

    keys = jax.random.split(jax.random.key(0), UPDATES)
    return jax.jit(lambda: jax.lax.scan(update, sac.init(jax.random.key(1), 2), keys))()


@pytest.mark.parametrize("form", ["twin", "value"])
def test_sac_learns_the_known_soft_q_values(form):
    state, metrics = learn(form, temperature=0.2)
    temperature = float(metrics["temperature"][-1])
    if form == "twin":
        # The best policy is Gaussian with variance α/4, so an entropy of −0.5 takes α = 2/(π e²).
        assert temperature == pytest.approx(2 / (np.pi * np.e**2), rel=0.1)
        assert metrics["entropy"][-200:].mean() == pytest.approx(-0.5, abs=0.05)
    else:
        assert temperature == pytest.approx(0.2)

    soft_value = temperature * np.log(np.trapezoid(np.exp(reward(True, ACTIONS) / temperature), ACTIONS))
    actions = jnp.linspace(-0.8, 0.8, 9)
    networks = state.networks
    for observation, exact, best in [
        (SECOND, reward(True, actions), 0.3),
        (FIRST, reward(False, actions) + DISCOUNT * soft_value, -0.4),
    ]:
        for estimate in networks.critics(jnp.tile(observation, (9, 1)), actions):
            np.testing.assert_allclose(estimate, exact, atol=0.03)
        assert networks.actor(observation) == pytest.approx(best, abs=0.04)
    if form == "value":
        assert networks.value(SECOND)[0] == pytest.approx(soft_value, abs=0.02)


@pytest.mark.parametrize(("pessimism", "joined"), [(1.0, np.min), (0.0, np.mean)])
def test_the_actor_is_judged_by_the_lower_critic_or_by_their_mean(pessimism, joined):
    sac = Sac(SacConfig(hidden=(4,), pessimism=pessimism, temperature=1e-9))
    state, zero = sac.init(jax.random.key(0), 2), jnp.zeros(1)
    batch = Transition(FIRST[None], zero, zero, zero, FIRST[None])
    metrics = jax.jit(lambda: sac.update(state, batch, jnp.zeros((1, 2)))[1])()
    values = np.asarray(state.networks.critics(FIRST[None], state.networks.actor(FIRST[None])))
    assert np.ptp(values) > 1e-4
    assert -float(metrics["actor_loss"]) == pytest.approx(joined(values), abs=1e-6)


def test_the_log_density_is_that_of_the_squashed_action():
    noise = jnp.linspace(-5, 5, 2001)
    action, log_density = Actor(2, (8,), nnx.Rngs(0)).sample(jnp.tile(FIRST, (2001, 1)), noise)
    assert np.trapezoid(np.exp(log_density), action) == pytest.approx(1, abs=1e-3)


def test_only_the_critics_see_the_privileged_features():
    networks = Sac(SacConfig(hidden=(8,))).init(jax.random.key(0), 3, privileged_size=2).networks
    assert networks.actor.observation_size == 3
    assert [member.hidden[0].in_features for member in networks.critics.members] == [6, 6]
