"""Training that continues from a finished policy, on the same cell or another."""

import hashlib
import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from spmet_agents.config import Config
from spmet_agents.job.array_names import by_name
from spmet_agents.job.checkpoints import Checkpoints
from spmet_agents.job.format_1 import TRUE_SOC_SETTINGS
from spmet_agents.job.run_folder import RECORD_FILE, open_run
from spmet_agents.learner import TrainState
from spmet_agents.policy import Policy
from spmet_agents.policy_file import load_policy
from spmet_jax.control.task import Task
from spmet_jax.errors import InputError, ModelWarning


@dataclass(frozen=True)
class WarmStart:
    """The actor always carries over, and the critics if a run still has them. The replay never does."""

    source: str | os.PathLike[str]
    policy: Policy

    @staticmethod
    def load(source: str | os.PathLike[str]) -> "WarmStart":
        # Only the network and the task carry over, so the model that it was trained on does not matter.
        return WarmStart(source, load_policy(source, "spme"))

    def adapted(self, config: Config) -> Config:
        """Unless the job names an interface, a policy that was handed the true SOC goes on as it did."""
        interface = self.policy.charger.task.interface
        if interface != "relative" or "interface" in config.task.model_fields_set:
            return config
        task = Task.parse(config.task.model_dump(exclude_unset=True) | {"interface": interface})
        sac = config.sac
        if "hidden" not in sac.model_fields_set:
            sac = sac.model_copy(update={"hidden": tuple(TRUE_SOC_SETTINGS["sac"]["hidden"])})
        return config.model_copy(update={"task": task, "sac": sac})

    def check_fit(self, config: Config) -> None:
        source, policy = self.source, self.policy
        task, hidden = policy.charger.task, policy.actor.hidden_sizes
        needed: dict[str, tuple[object, object]] = {
            f"{config.algo}.hidden": (hidden, list(getattr(config, config.algo).hidden)),
            "task.interface": (task.interface, config.task.interface),
        }
        if task.interface == "paper":
            needed["task.window"] = (task.window, config.task.window)
            needed["task.scaling"] = (task.scaling, config.task.scaling)
        for key, (theirs, ours) in needed.items():
            if theirs != ours:
                raise InputError(
                    f"The policy {source} does not fit this job, which has {key} = {ours!r}. "
                    f"Set {key} = {theirs!r} in the config."
                )

    @property
    def digest(self) -> str:
        weights = sorted(by_name(self.policy.actor).items())
        return hashlib.sha256(b"".join(np.asarray(each).tobytes() for _, each in weights)).hexdigest()[:16]

    def arrays(self, shapes: TrainState, config: Config) -> dict[str, np.ndarray]:
        """What replaces part of a new state, by name."""
        prefix = "model.networks.actor" if config.algo == "sac" else "model.actor"
        actor = {f"{prefix}.{name}": each for name, each in by_name(self.policy.actor).items()}
        return jax.device_get((self._critics(shapes, config) if config.algo == "sac" else {}) | actor)

    def _critics(self, shapes: TrainState, config: Config) -> dict[str, jax.Array]:
        if (Path(self.source) / RECORD_FILE).is_file():
            run = open_run(self.source)
            checkpoints, last = Checkpoints(run.folders[0]), run.config.sac.iterations
            alike = (run.config.algo, run.config.sac.form) == ("sac", config.sac.form)
            if alike and last in checkpoints.iterations():
                parts = ("model.networks.", "model.target.")
                wanted = {name: shape for name, shape in by_name(shapes).items() if name.startswith(parts)}
                return checkpoints.read(last, wanted).arrays
        warnings.warn(
            f"{self.source} has no critics that fit, so they start afresh, and the policy may get worse "
            "before it gets better. A SAC run's folder has them in its last checkpoint.",
            ModelWarning,
            stacklevel=2,
        )
        return {}
