"""Cheap parts for the tests of a job, whose cost is otherwise that of compiling the cell."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from spmet_agents.job import training
from spmet_agents.learner import average
from spmet_agents.replay import ReplayBuffer, Transition
from spmet_agents.sac import Sac
from spmet_agents.sac_learner import SacLearner


@dataclass(frozen=True)
class Bandit(SacLearner):
    """The real networks, optimiser and replay, on a reward of −(action − first feature)²."""

    def improve(self, model, replay, keys):
        size = self.env.observation_size
        draws = jax.vmap(lambda key: jax.random.uniform(key, (1, size + 4)))(keys)
        seen, noise, positions = draws[..., :size], 2 * draws[..., size : size + 3] - 1, draws[..., -1]
        action = jnp.clip(self.actor(model)(seen) + noise[..., 0], -1, 1)
        found = Transition(seen, action, -((action - seen[..., 0]) ** 2), jnp.zeros_like(action), seen)
        replay = jax.vmap(ReplayBuffer.add)(replay, found, jnp.ones_like(action, bool))
        batch = jax.tree.map(lambda leaf: leaf[:, 0], jax.vmap(ReplayBuffer.take)(replay, positions))
        model, metrics = Sac(self.config).update(model, batch, noise[:, 0, 1:], average)
        return model, replay, metrics


def install(monkeypatch, *, physics):
    monkeypatch.setattr(training, "LearningCurve", lambda env: _score)
    if not physics:
        monkeypatch.setattr(training, "make_learner", lambda config, env, *_: Bandit(env, config.sac))


def _score(actor):
    return {"return_mean": sum(leaf.sum() for leaf in jax.device_get(jax.tree.leaves(actor)))}
