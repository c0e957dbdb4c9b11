"""Training that continues from a finished policy, on the same cell or another."""

import hashlib
import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from spmet_agents.config import Config
from spmet_agents.job.array_names import by_name, names_of
from spmet_agents.job.checkpoints import Checkpoints
from spmet_agents.job.earlier_defaults import TRUE_SOC_SETTINGS, of_its_time, without_learned_defaults
from spmet_agents.job.run_folder import RECORD_FILE, open_run
from spmet_agents.learner import Learner, TrainState
from spmet_agents.networks import Body
from spmet_agents.policy import Policy
from spmet_agents.policy_file import load_policy
from spmet_agents.sac import SacState
from spmet_jax.control.task import Task
from spmet_jax.errors import InputError, ModelWarning


@dataclass(frozen=True)
class WarmStart:
    """A finished policy from which training starts.

    The actor and a learned observer carry over, and the critics if a run has them. The replay does not.
    """

    source: str | os.PathLike[str]
    policy: Policy

    @staticmethod
    def load(source: str | os.PathLike[str], actor: Body | None = None) -> "WarmStart":
        # Only the network and the task carry over, so the model that it was trained on does not matter.
        return WarmStart(source, load_policy(source, "spme", actor=actor))

    def adapted(self, config: Config) -> Config:
        """The config with the policy's own kind of charger, unless the job names an interface."""
        interface, hidden = self.policy.charger.task.interface, self.policy.actor.hidden_sizes
        if self.policy.charger.weights is not None:
            observer = config.observer.model_copy(update={"kind": "network"})
            sac = config.sac.model_copy(update={"actor_hidden": hidden and tuple(hidden)})
            return config.model_copy(update={"observer": observer, "sac": sac})
        if config.learns_observer:
            config = without_learned_defaults(config)
        if interface == "estimated":
            return of_its_time(config)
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
        ours = (
            config.gradient.hidden
            if config.algo == "gradient"
            else config.sac.actor_hidden or config.sac.hidden
        )
        needed: dict[str, tuple[object, object]] = {
            f"{config.algo}.hidden": (hidden, hidden and list(ours)),
            "task.interface": (task.interface, config.task.interface),
        }
        if task.interface == "paper":
            needed["task.window"] = (task.window, config.task.window)
            needed["task.scaling"] = (task.scaling, config.task.scaling)
        for key, (theirs, here) in needed.items():
            if theirs != here:
                raise InputError(
                    f"The policy {source} does not fit this job, which has {key} = {here!r}. "
                    f"Set {key} = {theirs!r} in the config."
                )

    @property
    def digest(self) -> str:
        weights = sorted(by_name(self.policy.actor).items())
        return hashlib.sha256(b"".join(np.asarray(each).tobytes() for _, each in weights)).hexdigest()[:16]

    def arrays(self, learner: Learner, shapes: TrainState, config: Config) -> dict[str, np.ndarray]:
        """The arrays that replace part of a new training state, by name."""
        names = jax.tree.unflatten(jax.tree.structure(shapes), names_of(shapes))
        actor = dict(
            zip(jax.tree.leaves(learner.actor(names.model)), jax.tree.leaves(self.policy.actor), strict=True)
        )
        has_critics = isinstance(shapes.model, SacState)
        return jax.device_get((self._critics(shapes, config) if has_critics else {}) | actor)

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
