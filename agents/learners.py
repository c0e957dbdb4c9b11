"""The learner that a config names."""

from spmet_agents.config import Config
from spmet_agents.gradient_learner import GradientLearner
from spmet_agents.learner import Learner
from spmet_agents.sac_learner import SacLearner
from spmet_jax.control.environment import Environment


def make_learner(config: Config, env: Environment) -> Learner:
    env = Environment(env.charger.for_training())
    return SacLearner(env, config.sac) if config.algo == "sac" else GradientLearner(env, config.gradient)
