"""A policy as one file: a NumPy archive of named arrays and one JSON text. Nothing in it is pickled."""

import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import nnx

from spmet_agents.charger_file import charger_from, charger_parts
from spmet_agents.networks import Actor
from spmet_agents.policy import Policy
from spmet_jax.control.task import Task
from spmet_jax.errors import InputError
from spmet_jax.formats.atomic import write_bytes
from spmet_jax.formats.bpx import from_bpx, to_bpx
from spmet_jax.physics.model import Model
from spmet_jax.physics.models import MODELS, as_model, model_name, with_model

FORMAT_VERSION = 2
POLICY_FILE = "policy.npz"
MAX_POLICY_BYTES = 256 * 1024**2  # unpacked


def load_policy(source: str | os.PathLike[str] = "default", model: str | Model | None = None) -> Policy:
    """Open a trained policy.

    Args:
        source: "default", which comes with the package and is for `lgm50`; a run's folder; or a policy file,
            which may unpack to 256 MB.
        model: In place of the one that it was trained on. A file holds no code, so a policy that was trained
            on a `Model` of your own needs it.

    Returns:
        A `Policy`.

    Example:
        >>> from spmet_agents import load_policy
        >>> load_policy("default").cell.provenance.name
        'lgm50'
    """
    return read_policy(find_policy(source), None if model is None else as_model(model))


def find_policy(source: str | os.PathLike[str]) -> Path:
    """The file meant by "default", a run folder or a file's path."""
    if isinstance(source, str) and source.strip().lower() == "default":
        return Path(__file__).with_name("default_policy.npz")
    path = Path(source)
    if path.is_dir() and not (path / POLICY_FILE).is_file():
        raise InputError(f"{path} holds no {POLICY_FILE}. Name a run that `spmet train` has finished.")
    if not path.exists():
        raise InputError(f"{path} does not exist. Name a run folder, a policy file, or default.")
    return path / POLICY_FILE if path.is_dir() else path


def save_policy(policy: Policy, path: str | os.PathLike[str]) -> None:
    """Write the policy, with its cell and task, whole or not at all."""
    charger = policy.charger
    facts, tables = charger_parts(charger)
    about = {
        "format_version": FORMAT_VERSION,
        "hidden": policy.actor.hidden_sizes,
        "task": charger.task.model_dump(mode="json"),
        "cell": to_bpx(charger.cell),
        "model": model_name(charger.cell.model),
    } | facts
    arrays: dict[str, Any] = {name: weight[...] for name, weight in _weights(policy.actor).items()}
    arrays |= tables
    archive = io.BytesIO()
    np.savez_compressed(archive, about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)
    write_bytes(path, archive.getvalue())


def read_policy(path: Path, model: Model | None = None) -> Policy:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_POLICY_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_POLICY_BYTES // 1024**2} MB")
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        about = json.loads(arrays.pop("about").tobytes())
        model = model or MODELS.get(about.get("model", "spme"))
        if about["format_version"] <= FORMAT_VERSION and model is not None:
            return _assemble(about, arrays, path, model)
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else str(error).splitlines()[0]
        raise InputError(
            f"{path} is not a policy, or is damaged: {reason}. Copy it again, or train a new one."
        ) from None
    if about["format_version"] <= FORMAT_VERSION:
        raise InputError(
            f"{path} was trained on the model {str(about['model'])[:100]}, which a file cannot hold. "
            "Open it with load_policy(path, model=...)."
        )
    raise InputError(
        f"{path} has format version {about['format_version']}, and this release reads up to "
        f"{FORMAT_VERSION}. Upgrade spmet-jax."
    )


def _assemble(about: dict[str, Any], arrays: dict[str, np.ndarray], path: Path, model: Model) -> Policy:
    def array(name: str, shape: tuple[int, ...]) -> jax.Array:
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} is not a finite array of shape {shape}")
        return jax.numpy.asarray(arrays[name], float)

    task = Task.model_validate(about["task"])
    charger = charger_from(with_model(from_bpx(about["cell"], source=str(path)), model), task, about, array)
    size = charger.observation_size
    actor = nnx.eval_shape(lambda: Actor(size, about["hidden"], nnx.Rngs(0)))
    for name, weight in _weights(actor).items():
        weight.set_value(array(name, weight.shape))
    return Policy(actor, charger)


def _weights(actor: Actor) -> dict[str, Any]:
    layers = enumerate([*actor.body.hidden, actor.body.last])
    return {f"{part}_{i}": getattr(layer, part) for i, layer in layers for part in ("kernel", "bias")}
