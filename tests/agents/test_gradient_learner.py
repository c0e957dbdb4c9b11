import jax
import numpy as np
import pytest
from jax.sharding import Mesh

import spmet_jax as sj
from spmet_agents.config import GradientConfig
from spmet_agents.gradient_learner import GradientLearner
from spmet_agents.learner import AXIS
from spmet_jax.control.environment import Environment
from spmet_jax.control.task import Task


@pytest.mark.slow
def test_gradients_through_the_cell_teach_a_policy_to_wait():
    ranges = {"deadline": "4h", "start_soc": 0.1, "target_soc": 0.8, "ambient": "25C"}
    ranges |= {"aged": False, "feasible_only": False}
    # The estimating charger's own schedule already waits, which would leave the network nothing to learn.
    task = Task(ranges=ranges, interface="relative", decisions=12, substeps=6, safety_filter=False)
    config = GradientConfig(hidden=(16,), iterations=8, cells=1, updates=20, learning_rate=0.02)
    learner = GradientLearner(Environment.build(sj.load_cell("lgm50"), task), config)
    mesh = Mesh(np.array(jax.devices()[:1]), (AXIS,))
    state, iterate = jax.jit(learner.init, out_shardings=learner.shardings(mesh))(0), learner.iterate(mesh)
    costs = []
    for _ in range(config.iterations):
        state, metrics = iterate(state)
        costs.append(float(metrics["episode_cost"]))
    assert costs[-1] < 0.7 * costs[0]  # a new policy charges at constant current
    env, actor = learner.env, jax.device_get(learner.actor(state.model))
    episode = jax.jit(lambda key: env.play(env.reset(key), lambda seen, _: actor(seen), key))(
        jax.random.key(0)
    )
    assert episode.moments.view.soc[6] < 0.15
    assert abs(episode.moments.view.soc[-1] - 0.8) < 1e-3
    assert iterate._cache_size() == 1
