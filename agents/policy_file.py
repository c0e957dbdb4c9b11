"""A policy as one file: a NumPy archive of named arrays and one JSON text. Nothing in it is pickled."""

import io
import json
import lzma
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import nnx

from spmet_agents.networks import Actor, Body
from spmet_agents.policy import Policy
from spmet_agents.shipped import shipped_policy
from spmet_jax.control.charger import Charger
from spmet_jax.control.chargers import KINDS
from spmet_jax.control.task import Task
from spmet_jax.errors import InputError
from spmet_jax.formats.atomic import write_bytes
from spmet_jax.formats.bpx import from_bpx, to_bpx
from spmet_jax.physics.model import Model
from spmet_jax.physics.models import MODELS, as_model, model_name, with_model

FORMAT_VERSION = 3
POLICY_FILE = "policy.npz"
MAX_POLICY_BYTES = 256 * 1024**2  # unpacked


def load_policy(
    source: str | os.PathLike[str] = "default", model: str | Model | None = None, *, actor: Body | None = None
) -> Policy:
    """Open a trained policy.

    Args:
        source: "default", which is for the cell `lgm50`, or "lgm50t": both come with the package. Or a run's
            folder, or a policy file, which may unpack to 256 MB.
        model: In place of the one that it was trained on. A file holds no code, so a policy that was trained
            on a `Model` of your own needs it.
        actor: The `actor` that `train` was given, if it was given one.

    Returns:
        A `Policy`.

    Example:
        >>> from spmet_agents import load_policy
        >>> load_policy("default").cell.provenance.name
        'lgm50'
    """
    return read_policy(find_policy(source), None if model is None else as_model(model), actor)


def find_policy(source: str | os.PathLike[str]) -> Path:
    """The file meant by a shipped policy's name, a run folder or a file's path."""
    if isinstance(source, str) and (shipped := shipped_policy(source)):
        return shipped
    path = Path(source)
    if path.is_dir() and not (path / POLICY_FILE).is_file():
        raise InputError(f"{path} holds no {POLICY_FILE}. Name a run that `spmet train` has finished.")
    if not path.exists():
        raise InputError(f"{path} does not exist. Name a run folder, a policy file, default or lgm50t.")
    return path / POLICY_FILE if path.is_dir() else path


def save_policy(policy: Policy, path: str | os.PathLike[str]) -> None:
    """Write the policy, with its cell and task, whole or not at all."""
    charger = policy.charger
    facts, tables = charger.stored()
    _check_as_built(charger, facts, tables)
    about = {
        "format_version": FORMAT_VERSION,
        "charger": charger.kind,
        "hidden": policy.actor.hidden_sizes,
        "actor": type(policy.actor.body).__name__,
        "task": charger.task.model_dump(mode="json"),
        "cell": to_bpx(charger.cell),
        "model": model_name(charger.cell.model),
    } | facts
    arrays: dict[str, Any] = {name: weight[...] for name, weight in _weights(policy.actor).items()}
    arrays |= tables
    archive = io.BytesIO()
    np.savez_compressed(archive, about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)
    write_bytes(path, archive.getvalue())


# zipfile raises RuntimeError for a flag that asks for a password or for a method that it lacks.
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    KeyError,
    TypeError,
    ValueError,
)


def read_policy(path: Path, model: Model | None = None, body: Body | None = None) -> Policy:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_POLICY_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_POLICY_BYTES // 1024**2} MB")
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        about = json.loads(arrays.pop("about").tobytes())
        model = model or MODELS.get(about.get("model", "spme"))
        lacks_actor = about.get("hidden", ()) is None and body is None
        if about["format_version"] <= FORMAT_VERSION and model is not None and not lacks_actor:
            return _assemble(about, arrays, path, model, body)
    except _DAMAGE as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        if body is not None:
            raise InputError(
                f"{path} does not fit that actor: {reason}. Give the one that it was trained with."
            ) from None
        raise InputError(
            f"{path} is not a policy, or is damaged: {reason}. Copy it again, or train a new one."
        ) from None
    if about["format_version"] <= FORMAT_VERSION:
        part, how = ("model", "on") if model is None else ("actor", "with")
        raise InputError(
            f"{path} was trained {how} the {part} {str(about.get(part))[:100]}, which a file cannot hold. "
            f"Open it with load_policy(path, {part}=...)."
        )
    raise InputError(
        f"{path} has format version {about['format_version']}, and this release reads up to "
        f"{FORMAT_VERSION}. Upgrade spmet-jax."
    )


def _assemble(
    about: dict[str, Any], arrays: dict[str, np.ndarray], path: Path, model: Model, body: Body | None
) -> Policy:
    def array(name: str, shape: tuple[int, ...]) -> jax.Array:
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} is not a finite array of shape {shape}")
        return jax.numpy.asarray(arrays[name], float)

    task = Task.model_validate(about["task"])
    kind = KINDS[about.get("charger", "true-soc" if task.is_handed_soc else "kalman")]
    charger = kind.restored(with_model(from_bpx(about["cell"], source=str(path)), model), task, about, array)
    size = charger.observation_size
    actor = nnx.eval_shape(lambda: Actor(size, about["hidden"], nnx.Rngs(0), body))
    weights = _weights(actor)
    if unused := sorted(name for name in arrays if name.startswith("actor.") and name not in weights):
        raise ValueError(f"the actor has no place for {unused[0][:100]}")
    for name, weight in weights.items():
        weight.set_value(array(name, weight.shape))
    return Policy(actor, charger)


def _weights(actor: Actor) -> dict[str, Any]:
    """The actor's weights by their paths. The built-in perceptron's keep the short names of format 1."""
    if actor.hidden_sizes is None:
        found = (each for each in nnx.iter_graph(actor.body) if isinstance(each[1], nnx.Variable))
        return {".".join(map(str, ("actor", *path))): weight for path, weight in found}
    layers = enumerate([*actor.body.hidden, actor.body.last])
    return {f"{part}_{i}": getattr(layer, part) for i, layer in layers for part in ("kernel", "bias")}


def _check_as_built(charger: Charger, facts: dict[str, Any], tables: dict[str, Any]) -> None:
    restored = KINDS[charger.kind].restored(charger.cell, charger.task, facts, lambda name, _: tables[name])
    if len({jax.tree.structure(each) for each in (restored, charger)}) > 1:
        raise InputError(
            "A file holds no code, so it cannot hold a charger with a part replaced or removed. Save the "
            "policy as it was trained, and replace the part after loading it."
        )
