import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from spmet_agents.replay import ReplayBuffer, Transition

CAPACITY, EPISODE = 5, 7
add = jax.jit(ReplayBuffer.add)


def numbered(numbers):
    """Every field tells which transition it belongs to."""
    observation = jnp.stack([numbers, numbers + 0.1], axis=1)
    return Transition(observation, numbers + 0.2, numbers + 0.3, numbers + 0.4, observation + 0.5)


@settings(max_examples=25)
@given(st.lists(st.lists(st.booleans(), min_size=EPISODE, max_size=EPISODE), min_size=1, max_size=4))
def test_the_ring_keeps_the_newest_transitions_whole_when_it_wraps_in_mid_episode(masks):
    ring, kept = ReplayBuffer.empty(CAPACITY, observation_size=2), []
    for episode, keep in enumerate(masks):
        numbers = np.arange(EPISODE, dtype=np.float32) + 1 + 10 * episode
        ring = add(ring, numbered(numbers), np.array(keep))
        kept += numbers[keep].tolist()
    assert ring.size == min(len(kept), CAPACITY)
    if kept:
        drawn = ring.take(jnp.linspace(0, 0.999, 50))
        assert set(drawn.observation[:, 0].tolist()) == set(kept[-CAPACITY:])
        jax.tree.map(np.testing.assert_array_equal, drawn, numbered(drawn.observation[:, 0]))
