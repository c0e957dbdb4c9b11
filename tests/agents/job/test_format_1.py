"""A run that an earlier release stored must open for good. Never make this one again: add another.

It was made by this command, after which the lock, the TensorBoard file and a path in a marker were deleted:

    spmet train --config tests/agents/job/tiny.toml --no-report --out tests/agents/job/format-1
"""

from pathlib import Path

import jax
import numpy as np

from spmet_agents import load_policy, open_run
from spmet_agents.job import cluster
from spmet_agents.job.array_names import by_name, with_arrays
from spmet_agents.job.checkpoints import Checkpoints
from spmet_agents.job.history import read_history
from spmet_agents.job.trainer import abstract_state
from spmet_agents.learners import make_learner
from spmet_jax.control.environment import Environment

STORED = Path(__file__).with_name("format-1")


def test_a_run_in_format_1_opens_and_its_checkpoint_restores():
    run, policy = open_run(STORED), load_policy(STORED)
    assert (run.config.sac.hidden, run.seeds, run.folders) == ((8,), (0,), (STORED,))
    assert policy.charger.task == run.config.task

    learner = make_learner(run.config, Environment(policy.charger))
    shapes = abstract_state(learner, cluster.make_mesh(learner.shards))
    arrays, notes = Checkpoints(STORED).read(60, by_name(shapes))
    state = with_arrays(shapes, arrays)
    assert state.iteration == arrays["model.optimiser.steps"] == 60
    assert state.replay.size.min() > 0
    assert notes["rows"] == read_history(STORED)
    jax.tree.map(np.testing.assert_array_equal, by_name(learner.actor(state.model)), by_name(policy.actor))
