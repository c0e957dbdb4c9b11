import jax
import numpy as np
from jax.sharding import Mesh

import spmet_jax as sj
from spmet_agents.config import GradientConfig
from spmet_agents.gradient_learner import GradientLearner
from spmet_agents.learner import AXIS
from spmet_jax.control.environment import Environment
from spmet_jax.control.task import Task


def test_gradients_through_the_cell_teach_a_policy_to_wait():
    ranges = {"deadline": "4h", "start_soc": 0.1, "target_soc": 0.8, "ambient": "25C"}
    task = Task(
        ranges=ranges | {"aged": False, "feasible_only": False}, decisions=12, substeps=6, safety_filter=False
    )
    config = GradientConfig(hidden=(16,), iterations=8, cells=1, updates=20, learning_rate=0.02)
    learner = GradientLearner(Environment.build(sj.load_cell("lgm50"), task), config)
    mesh = Mesh(np.array(jax.devices()[:1]), (AXIS,))
    state, iterate = jax.jit(learner.init, out_shardings=learner.shardings(mesh))(0), learner.iterate(mesh)
    costs = []
    for _ in range(config.iterations):
        state, metrics = iterate(state)
        costs.append(float(metrics["episode_cost"]))
    # Constant current, where a new policy starts, costs 11.3; the best plan about 0.42 of that.
    assert costs[-1] < 0.55 * 11.3 < costs[0]
    assert iterate._cache_size() == 1
