"""SAC on a fixed set of charges by a plain timer, with no episode of its own."""

from dataclasses import dataclass
from pathlib import Path

import jax
import jax.numpy as jnp

import spmet_jax as sj
from spmet_agents import Policy
from spmet_agents.config import Config
from spmet_agents.evaluation.curve import LearningCurve
from spmet_agents.job.cluster import make_mesh
from spmet_agents.job.trainer import Trainer
from spmet_agents.networks import Actor
from spmet_agents.policy_file import POLICY_FILE, save_policy
from spmet_agents.sac_learner import SacLearner
from spmet_jax.control.environment import Environment, Episode


@dataclass(frozen=True)
class FromLogs(SacLearner):
    def explore(self, actor: Actor, reset_key: jax.Array, action_key: jax.Array) -> Episode:
        """A noisy current of 1C to 4C, after a rest that leaves 1 to 3 times the time that it needs."""
        env, start = self.env, self.env.reset(reset_key)
        level_key, room_key, action_key = jax.random.split(action_key, 3)
        share, view = jax.random.uniform(level_key, minval=0.2, maxval=0.8), start.moment.view
        needed = (
            (start.aim.target_soc - view.soc) * view.capacity / (share * env.charger.cell.limits.max_current)
        )
        begin = start.goal._replace(time_left=needed * 3 ** jax.random.uniform(room_key))
        # The observation's first entry rises with the time left.
        threshold = env.charger.features(view, begin)[0]

        def timer(observation: jax.Array, key: jax.Array) -> jax.Array:
            level = jnp.where(observation[0] <= threshold, 2 * share - 1, -1.0)
            return jnp.clip(level + 0.2 * jax.random.normal(key) * (level > -1), -1.0, 1.0)

        return env.play(start, timer, action_key)


def train_from_logs(config: Config, folders: list[Path]) -> None:
    env = Environment.build(sj.load_cell(config.cell), config.task)
    learner = FromLogs(env, config.sac)
    trainer = Trainer(learner, make_mesh(learner.shards, 1), LearningCurve(env))
    for seed, folder in enumerate(folders):
        folder.mkdir(parents=True, exist_ok=True)
        actor = trainer.train(folder, seed, {}, 600.0, lambda message: None, lambda iteration, row: None)
        save_policy(Policy(actor, env.charger), folder / POLICY_FILE)
