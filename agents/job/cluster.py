"""The processes of a job: how they meet, share out the devices, and come to the same decisions."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh

from spmet_agents.learner import AXIS
from spmet_jax.errors import InputError, ModelWarning

Tree = TypeVar("Tree")

_SLURM_STEP = ("SLURM_JOB_ID", "SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID")
_LOOPBACK = ("localhost", "127.0.0.1", "[::1]")
_MOST_CPU_DEVICES = 8  # unless asked for: they all meet at every update, each with a few rows of the batch
_MESSAGE_BYTES = 2048


def join(coordinator: str | None, processes: int | None, index: int | None, peer_timeout: float) -> None:
    """Meet the other processes, if the arguments or a Slurm launch say that there are any."""
    if (coordinator, processes, index) == (None, None, None):
        if not launched_by_slurm():
            return
        method = "slurm"
    else:
        _check_meeting_point(coordinator, processes, index)
        method = "deactivate"
    is_local = coordinator is not None and coordinator.rpartition(":")[0] in _LOOPBACK
    seconds = max(round(peer_timeout), 1)
    # That service would swallow a SIGTERM that comes before training has begun.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        coordinator,
        processes,
        index,
        cluster_detection_method=method,
        coordinator_bind_address=coordinator if is_local else None,
        heartbeat_timeout_seconds=seconds,
        shutdown_timeout_seconds=seconds,
    )


@contextlib.contextmanager
def compiling_alike() -> Iterator[None]:
    """Keep the compilation cache out of a job of several CPU processes.

    Only process 0 ever finds its programs there, so nothing is gained. And under JAX 0.12, an all-reduce of
    several arrays that comes from the cache waits for ever on one that was compiled afresh.
    """

    def use_cache(wanted: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", wanted)
        compilation_cache.reset_cache()

    with contextlib.ExitStack() as undo:
        if jax.process_count() > 1 and jax.default_backend() == "cpu":
            undo.callback(use_cache, jax.config.values["jax_enable_compilation_cache"])
            use_cache(False)
        yield


def launched_by_slurm() -> bool:
    """Whether `srun` started this process as one of several. A batch script or a shell is only one."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", os.environ.get("SLURM_NTASKS", ""))
    return all(name in os.environ for name in _SLURM_STEP) and tasks.isdecimal() and int(tasks) > 1


def is_writer() -> bool:
    """Whether this is the one process that writes logs, policies and the report."""
    return jax.process_index() == 0


def has_lost_a_process(error: Exception) -> bool:
    """Whether an error from JAX says that a collective or a barrier could not be completed."""
    signs = ("gloo", "nccl", "barrier", "coordination")
    from_peer = not isinstance(error, InputError) and any(sign in str(error).lower() for sign in signs)
    return jax.process_count() > 1 and from_peer


def make_mesh(shards: int, asked: int | None = None) -> Mesh:
    """As many devices of each process as `asked`, or else the most among which `shards` divides evenly."""
    processes, platform = jax.process_count(), jax.default_backend()
    own = [jax.local_devices(process) for process in range(processes)]
    present = min(map(len, own))
    if asked is not None and not 1 <= asked <= present:
        raise InputError(f"{asked} devices were asked for, and a process has {present}. Ask for fewer.")
    most = min(present, _MOST_CPU_DEVICES) if platform == "cpu" else present
    counts = range(most, 0, -1) if asked is None else [asked]
    if (count := next((each for each in counts if shards % (each * processes) == 0), None)) is None:
        raise InputError(
            f"The work comes in {shards} shards, which {counts[-1] * processes} devices cannot share evenly. "
            "Make the cells and the batch multiples of the number of devices."
        )
    if asked is None and count < present and platform != "cpu":
        warnings.warn(
            f"Only {count} of each process's {present} devices are used. To use all, make the cells and the "
            f"batch multiples of {present * processes}.",
            ModelWarning,
            stacklevel=2,
        )
    return Mesh(np.array([device for devices in own for device in devices[:count]]), (AXIS,))


def describe(mesh: Mesh) -> str:
    processes = f" in {jax.process_count()} processes" if jax.process_count() > 1 else ""
    return f"{mesh.size} × {mesh.devices.flat[0].device_kind}{processes}"


def largest(*values: int) -> list[int]:
    """The largest of each value over the processes. Every process must call it."""
    return _gathered(np.array(values, np.int32)).max(axis=0).tolist()


def from_writer(tree: Tree) -> Tree:
    """The writer's copy of each array. Hosts may round differently, yet must compile the same constants."""
    if jax.process_count() == 1:
        return tree
    arrays, rest = eqx.partition(tree, lambda leaf: isinstance(leaf, jax.Array))
    return eqx.combine(jax.device_put(multihost_utils.broadcast_one_to_all(jax.device_get(arrays))), rest)


@contextlib.contextmanager
def together() -> Iterator[None]:
    """An `InputError` in any process is raised in all of them, so that none is left waiting."""
    own = None
    try:
        yield
    except InputError as error:
        own = error
    text = str(own or "").encode(errors="replace")[:_MESSAGE_BYTES].ljust(_MESSAGE_BYTES)
    messages = _gathered(np.frombuffer(text, np.uint8))
    if own is not None:
        raise own
    for row in messages:
        if message := row.tobytes().decode(errors="ignore").strip():
            raise InputError(message)


def _gathered(values: np.ndarray) -> np.ndarray:
    return values[None] if jax.process_count() == 1 else multihost_utils.process_allgather(values)


def _check_meeting_point(coordinator: str | None, processes: int | None, index: int | None) -> None:
    if coordinator is None or processes is None or index is None:
        raise InputError("--coordinator, --processes and --process-id go together. Give all three.")
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"--coordinator {coordinator!r} is not HOST:PORT. Give, for example, node1:7000.")
    if not 0 <= index < processes:
        raise InputError(f"--process-id {index} is out of range. Number them from 0 to {processes - 1}.")
