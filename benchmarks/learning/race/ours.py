"""Our SAC, as `spmet train` runs it."""

import functools
from collections.abc import Iterator
from typing import Any

import jax

import spmet_jax as sj
from benchmarks.learning.race.problem import Predict, Setting
from spmet_agents.job.cluster import make_mesh
from spmet_agents.learners import make_learner
from spmet_jax.control.environment import Environment

_act = jax.jit(lambda actor, observations: actor(observations))


def train(setting: Setting, seed: int, **changes: Any) -> Iterator[Predict]:
    config = setting.config(**changes)
    learner = make_learner(config, Environment.build(sj.load_cell(config.cell), config.task))
    mesh = make_mesh(learner.shards, 1)
    state = jax.jit(learner.init, out_shardings=learner.shardings(mesh))(seed)
    iterate = learner.iterate(mesh).lower(state).compile()
    for _ in range(learner.iterations):
        yield functools.partial(_act, jax.device_get(learner.actor(state.model)))
        state = jax.block_until_ready(iterate(state)[0])
    yield functools.partial(_act, jax.device_get(learner.actor(state.model)))
