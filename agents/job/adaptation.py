"""Adapt a policy to one cell: fit its cell to logged charges, then go on training on the fitted cell."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from spmet_agents.config import Config, read_changes
from spmet_agents.job import cluster, logged_charges
from spmet_agents.job.run_folder import RECORD_FILE, Run, check_folder, open_run
from spmet_agents.job.training import train
from spmet_agents.policy_file import load_policy
from spmet_agents.presets import learned_defaults, merged, preset_values
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.bpx import save_cell
from spmet_jax.formats.logs import Log
from spmet_jax.physics.models import model_name

CELL_FILE = "cell.json"

_LEAST_HEALTH = 0.97  # of the fitted cell's capacity: it goes on ageing
_SHARE_OF_TRAINING = 0.3


@cluster.compiling_alike()
def adapt(
    source: str | os.PathLike[str],
    logs: Sequence[Log],
    folder: str | os.PathLike[str],
    config: Config | None = None,
    *,
    say: Callable[[str], None] = lambda message: None,
    **options: Any,
) -> Run:
    """Adapt a policy to one cell: fit its cell to logged charges, then go on training on the fitted cell.

    Args:
        source: The policy, named as for `load_policy`. It is only read.
        logs: From `read_log`: up to 200 of one cell's charges, each with a voltage and from a start at rest.
        folder: For the new run, outside the source's. It also gets the fitted cell, as cell.json.
        config: By default, `adaptation_config` of the source.
        say: Called with each message.
        **options: Those of `train`, such as `seeds`.

    Returns:
        The `Run`.

    Example:
        >>> from spmet_agents import adapt
        >>> run = adapt("default", [sj.read_log("charge.csv")], "runs/my-cell")  # doctest: +SKIP
    """
    config = config or adaptation_config(source)
    rated = load_policy(source, config.model).cell
    check_apart(source, folder)
    check_folder(Path(folder), must_continue=True)
    logged_charges.check_charges(rated, logs)
    say(f"Fitting {rated.provenance.name} to the logs.")
    cell = logged_charges.cell_of_charges(rated, logs, say)
    run = train(config, folder, cell, start_from=source, say=say, **options)
    if cluster.is_writer():
        with warnings.catch_warnings(action="ignore", category=ModelWarning):  # of what PyBaMM would miss
            save_cell(cell, run.path / CELL_FILE)
    return run


def check_apart(source: str | os.PathLike[str], folder: str | os.PathLike[str]) -> None:
    """Refuse a new run within the one that it starts from."""
    if os.path.isdir(source) and Path(os.path.realpath(folder)).is_relative_to(os.path.realpath(source)):  # noqa: PTH112
        raise InputError(
            f"{folder} would change the run that it starts from. Name another folder with --out."
        )


def adaptation_config(
    source: str | os.PathLike[str], preset: str = "default", file: str | Path | None = None, **overrides: Any
) -> Config:
    """The settings for `adapt`: the source's task at 97% to 100% health, and 30% of its training.

    Args:
        source: The policy, named as for `load_policy`.
        preset: As in `load_config`, but only its learner and its evaluation count.
        file: As in `load_config`.
        **overrides: As in `load_config`.

    Returns:
        A `Config`.

    Example:
        >>> from spmet_agents import adaptation_config
        >>> adaptation_config("default").sac.iterations
        30
    """
    policy = load_policy(source)
    base = open_run(source).config if (Path(source) / RECORD_FILE).is_file() else Config()
    values = base.model_dump(mode="json")
    for learner in ("sac", "gradient"):
        values[learner]["iterations"] = math.ceil(_SHARE_OF_TRAINING * values[learner]["iterations"])
    values["observer"]["rounds"] = math.ceil(_SHARE_OF_TRAINING * values["observer"]["rounds"])
    values = merged(values, preset_values(preset))
    values["gradient"]["hidden"] = hidden = policy.actor.hidden_sizes
    if (field := policy.charger.field) is None:
        values["sac"]["hidden"] = hidden
        values["observer"]["kind"] = "network" if policy.charger.task.is_handed_soc else "kalman"
    else:
        values = merged(values, {"observer": learned_defaults(preset).get("observer", {})})
        values["sac"]["actor_hidden"], values["field"] = hidden, field.model_dump()
    values["model"] = model_name(policy.cell.model)
    values["task"] = policy.charger.task.model_dump(mode="json")
    values["task"]["ranges"]["health"] = (_LEAST_HEALTH, 1.0)
    return Config.parse(merged(values, read_changes(file, **overrides)), "" if file is None else f"{file}: ")
