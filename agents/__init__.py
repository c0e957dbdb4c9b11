"""The learners: SAC with hindsight relabelling, and training by gradients through the cell."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spmet_agents.config import load_config as load_config
    from spmet_agents.estimate_file import load_estimate as load_estimate
    from spmet_agents.job.adaptation import adapt as adapt
    from spmet_agents.job.adaptation import adaptation_config as adaptation_config
    from spmet_agents.job.run_folder import open_run as open_run
    from spmet_agents.job.training import train as train
    from spmet_agents.policy import Policy as Policy
    from spmet_agents.policy_file import load_policy as load_policy

# Each name is imported on first use: running a policy does not wait for Orbax.
_MODULES = {
    "Policy": "spmet_agents.policy",
    "adapt": "spmet_agents.job.adaptation",
    "adaptation_config": "spmet_agents.job.adaptation",
    "load_config": "spmet_agents.config",
    "load_estimate": "spmet_agents.estimate_file",
    "load_policy": "spmet_agents.policy_file",
    "open_run": "spmet_agents.job.run_folder",
    "train": "spmet_agents.job.training",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)
