"""The first stage of each seed: the charger in which its actor will learn."""

import dataclasses
import functools
import hashlib
import math
import os
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from flax import nnx

from spmet_agents.config import Config
from spmet_agents.job import cluster, signals
from spmet_agents.job.history import Row
from spmet_agents.job.trainer import DivergedError
from spmet_agents.networks import Actor
from spmet_agents.policy import Policy
from spmet_agents.policy_file import load_policy, read_policy, save_policy
from spmet_agents.teaching.teacher import Teacher, untaught
from spmet_jax.control.environment import Environment, weighing_every_loss
from spmet_jax.control.learned.charger import LearnedCharger
from spmet_jax.control.learned.weights import Learned
from spmet_jax.control.reward import Cost
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell

CHARGER_FILE = "charger.npz"
"""An unfinished seed's charger, as a policy with a blank actor."""

_SHARE = 0.55  # of a seed's time
_NO_METRICS = {"iteration": 0.0, "episodes": 0.0, "seconds": 0.0} | dict.fromkeys(
    ("return_mean", "return_min", "return_max", "sei_loss_mah", "violations"), math.nan
)


class ChargerStage:
    """A learned charger is taught for each seed, or borrowed. Any other is built once, for all seeds."""

    def __init__(
        self,
        config: Config,
        cell: Cell,
        reward: type[Cost],
        start: Learned | None,
        observer_from: str | os.PathLike[str] | None,
    ) -> None:
        self.config, self._cell, self._reward, self._start = config, cell, reward, start
        self._lender = None if observer_from is None else load_policy(observer_from, cell.model)
        if self._lender is not None and (problem := _mismatch(self._lender, config, cell)):
            raise InputError(f"The observer of {observer_from} cannot be used: {problem}. Leave it out.")
        self.share = _SHARE if config.learns_observer and self._lender is None else 0.0

    @property
    def borrowed(self) -> dict[str, str]:
        """A hash of the borrowed observer, if there is one, for the run's record."""
        if self._lender is None:
            return {}
        weights = b"".join(
            np.asarray(each).tobytes() for each in jax.tree.leaves(self._lender.charger.weights)
        )
        return {"observer": hashlib.sha256(weights).hexdigest()[:16]}

    @functools.cached_property
    def env(self) -> Environment:
        """The environment before teaching: its charger's weights, if it has any, are random."""
        config, cell = self.config, self._cell
        if config.learns_observer:
            charger = untaught(cell, weighing_every_loss(cell, config.task), config.field)
            return Environment(cluster.from_writer(charger), self._reward)
        return Environment(cluster.from_writer(Environment.build(cell, config.task).charger), self._reward)

    @property
    def sketch(self) -> Environment:
        """An environment with the shapes of `env`, but no filter table, which takes seconds to build."""
        if self.config.learns_observer:
            return self.env
        return Environment.build(self._cell, self.config.task.model_copy(update={"safety_filter": False}))

    def taught(
        self, folder: Path, seed: int, say: Callable[[str], None], progress: Callable[[float, Row], None]
    ) -> Environment:
        """The environment with one seed's taught charger, read from its folder if already taught."""
        if not isinstance(blank := self.env.charger, LearnedCharger):
            return self.env
        if cluster.largest((folder / CHARGER_FILE).is_file())[0]:
            charger = read_policy(folder / CHARGER_FILE, self._cell.model).charger
        elif self._lender is not None:
            charger = self._lender.charger
        else:
            say(f"Teaching the observer of seed {seed}.")
            charger = cluster.from_writer(self._teach(seed, progress))
        assert isinstance(charger, LearnedCharger)
        charger = dataclasses.replace(blank, learned=charger.learned, calibration=charger.calibration)
        say(str(charger.calibration))
        return Environment(charger, self._reward)

    def compile_trials(self) -> None:
        self._teacher.compile_trials()

    def keep(self, env: Environment, folder: Path) -> None:
        if env is not self.env and not (folder / CHARGER_FILE).exists():
            save_policy(
                Policy(Actor(env.observation_size, [1], nnx.Rngs(0)), env.charger), folder / CHARGER_FILE
            )

    @functools.cached_property
    def _teacher(self) -> Teacher:
        assert isinstance(self.env.charger, LearnedCharger)
        return Teacher(self.env.charger, self.config.observer)

    def _teach(self, seed: int, progress: Callable[[float, Row], None]) -> LearnedCharger:
        with signals.deferred() as received:

            def report(share: float) -> None:
                progress(self.share * share, _NO_METRICS)
                if share < 1 and (stop := cluster.largest(received())[0]):
                    message = (
                        f"Stopped while teaching the observer of seed {seed}. The same command "
                        "begins that again."
                    )
                    raise signals.Stopped(message, stop)

            try:
                return self._teacher.teach(seed, report, self._start)
            except FloatingPointError as error:
                raise DivergedError(
                    f"Training stopped at a value that is not finite, in {error}. Lower "
                    "observer.learning_rate."
                ) from None


def _mismatch(lender: Policy, config: Config, cell: Cell) -> str | None:
    """Why the lender's calibration would not hold for this job, or None if it would."""
    free = {"reward", "decisions", "substeps"}
    if not (config.learns_observer and isinstance(lender.charger, LearnedCharger)):
        return "only a learned charger has one to lend, or can take one"
    theirs, ours = (
        np.array(jax.tree.leaves(each.limits), float) for each in (lender.cell, config.task.applied_to(cell))
    )
    if not (lender.was_trained_for(cell) and np.allclose(theirs, ours, rtol=1e-4)):
        return "it is for another cell, or other limits"
    if lender.charger.task.model_dump(exclude=free) != config.task.model_dump(exclude=free):
        return "it is for another task"
    return "it is for another field" if lender.charger.field != config.field else None
