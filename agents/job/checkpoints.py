"""Orbax checkpoints of named arrays. Each appears whole or not at all, and is verified when it is read."""

import json
import shutil
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import orbax.checkpoint as ocp

from spmet_agents.job import cluster
from spmet_jax.errors import InputError, ModelWarning

_KEPT = 2


class Checkpoint(NamedTuple):
    arrays: dict[str, jax.Array]
    notes: Any  # plain JSON values


class Checkpoints:
    """One seed's checkpoints, each in a folder named by its iteration. Every process makes the same calls."""

    def __init__(self, seed_folder: Path) -> None:
        self.folder = seed_folder.absolute() / "checkpoints"
        # Splitting the small, replicated networks among the writers would compile a slice for each shape.
        arrays = ocp.type_handlers.ArrayHandler(use_replica_parallel=False)
        registry = ocp.type_handlers.create_type_handler_registry((jax.Array, arrays))
        self._handler = ocp.PyTreeCheckpointHandler(type_handler_registry=registry)
        self._checkpointer = ocp.Checkpointer(self._handler)

    def iterations(self) -> list[int]:
        """The iterations of the complete checkpoints, newest first."""
        names = (path.name for path in self.folder.glob("*") if path.is_dir())
        return sorted((int(name) for name in names if name.isdecimal() and name[0] != "0"), reverse=True)

    def save(self, iteration: int, checkpoint: Checkpoint) -> None:
        """Add a checkpoint, and only then delete the oldest. `FloatingPointError` if it is not finite."""
        sums, finite = _inspect(checkpoint.arrays)
        if not finite:
            raise FloatingPointError("the weights or the replay")
        notes = json.dumps(checkpoint.notes)
        about = {"checksums": sums, "notes": notes, "notes_checksum": zlib.crc32(notes.encode())}
        self._discard_unfinished()
        try:
            arrays = ocp.args.PyTreeSave(checkpoint.arrays)
            self._checkpointer.save(self.folder / str(iteration), args=arrays, custom_metadata=about)
        except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError
            if cluster.has_lost_a_process(error):
                raise
            self._discard_unfinished()
            raise InputError(
                f"A checkpoint cannot be written in {self.folder}: {_first_line(error)}. The earlier ones "
                "are kept. Make room, or move the run folder, and run the command again."
            ) from None
        if cluster.is_writer():
            for old in self.iterations()[_KEPT:]:
                shutil.rmtree(self.folder / str(old), ignore_errors=True)

    def restore(self, wanted: Mapping[str, jax.ShapeDtypeStruct]) -> Checkpoint | None:
        """The newest sound checkpoint, laid out as `wanted`, or None if none was ever saved."""
        damaged: dict[int, str] = {}
        for iteration in self.iterations():
            try:
                checkpoint = self.read(iteration, wanted)
            except InputError as error:
                damaged[iteration] = str(error)
                continue
            for newer, problem in damaged.items():
                self._set_aside(newer)
                warnings.warn(f"{problem} Going back to iteration {iteration}.", ModelWarning, stacklevel=2)
            return checkpoint
        if damaged:
            raise InputError(
                f"{' '.join(damaged.values())} No sound one is left. Copy the run again, or delete "
                f"{self.folder} to train from the start."
            )
        return None

    def read(self, iteration: int, wanted: Mapping[str, jax.ShapeDtypeStruct]) -> Checkpoint:
        """Some or all of one checkpoint's arrays, on any devices."""
        path, target = self.folder / str(iteration), dict(wanted)
        layout = ocp.checkpoint_utils.construct_restore_args(target)
        with cluster.together():
            try:
                about = self._checkpointer.metadata(path).custom_metadata
                # Unlike the checkpointer, the handler does not wait for a process whose own read has failed.
                arrays = self._handler.restore(
                    path, args=ocp.args.PyTreeRestore(target, restore_args=layout, partial_restore=True)
                )
                expected = {name: about["checksums"][name] for name in target}
                if zlib.crc32(about["notes"].encode()) != about["notes_checksum"]:
                    raise ValueError("its notes have changed since they were saved")
            except Exception as error:  # what a damaged file raises depends on where the damage lies
                raise InputError(f"The checkpoint {path} is damaged: {_first_line(error)}.") from None
        if _inspect(arrays)[0] != expected:
            raise InputError(f"The checkpoint {path} is damaged: its arrays do not match their checksums.")
        return Checkpoint(arrays, json.loads(about["notes"]))

    def _set_aside(self, iteration: int) -> None:
        if cluster.is_writer():
            aside = self.folder / f"{iteration}.damaged"
            shutil.rmtree(aside, ignore_errors=True)
            (self.folder / str(iteration)).rename(aside)

    def _discard_unfinished(self) -> None:
        if cluster.is_writer():
            for path in self.folder.glob("*.orbax-checkpoint-tmp*"):
                shutil.rmtree(path, ignore_errors=True)


def _inspect(arrays: dict[str, jax.Array]) -> tuple[dict[str, int], bool]:
    """Each array's checksum, and whether all are finite."""
    sums, finite = jax.device_get(_sums_and_finiteness(arrays))
    return {name: int(value) for name, value in sums.items()}, bool(finite)


@jax.jit
def _sums_and_finiteness(arrays: dict[str, jax.Array]) -> tuple[dict[str, jax.Array], jax.Array]:
    # A wrapping sum of the bits is the same however an array is split over devices.
    bits = {name: jax.lax.bitcast_convert_type(array, jnp.uint32) for name, array in arrays.items()}
    finite = jnp.stack([jnp.isfinite(array).all() for array in arrays.values()]).all()
    return {name: each.sum(dtype=jnp.uint32) for name, each in bits.items()}, finite


def _first_line(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    line = (str(error).splitlines() or [type(error).__name__])[0]
    return line.partition(" [source locations")[0][:300].rstrip(".")
