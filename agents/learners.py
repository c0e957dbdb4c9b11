"""The learner that a config names, or the user's own."""

import dataclasses
from collections.abc import Callable
from typing import TypeAlias

from spmet_agents.config import Config
from spmet_agents.gradient_learner import GradientLearner
from spmet_agents.learner import Learner
from spmet_agents.networks import Body
from spmet_agents.sac_learner import SacLearner
from spmet_jax.control.environment import Environment

NewLearner: TypeAlias = Callable[[Environment, Config], Learner]


def make_learner(
    config: Config, env: Environment, own: NewLearner | None = None, body: Body | None = None
) -> Learner:
    env = dataclasses.replace(env, charger=env.charger.for_training())
    return dataclasses.replace((own or _named)(env, config), body=body)


def _named(env: Environment, config: Config) -> Learner:
    return SacLearner(env, config.sac) if config.algo == "sac" else GradientLearner(env, config.gradient)
