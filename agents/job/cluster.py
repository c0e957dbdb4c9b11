"""The processes of a job: how they meet, share out the devices, and come to the same decisions.

Cells, episodes and the replay never leave their device. Each update sends the gradients in one all-reduce,
whose size is that of the networks. Each iteration sends a few metrics, and whether to save. Each host writes
its own part of a checkpoint.
"""

import contextlib
import socket
import warnings
from collections.abc import Iterator
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh

from spmet_agents.job import placement, slurm
from spmet_agents.learner import AXIS
from spmet_jax.errors import InputError, ModelWarning

Tree = TypeVar("Tree")

_LOOPBACK = ("localhost", "127.0.0.1", "[::1]")
_MOST_CPU_DEVICES = 8  # unless asked for: they all meet at every update, each with a few rows of the batch
_MESSAGE_BYTES = 2048


def join(coordinator: str | None, processes: int | None, index: int | None, peer_timeout: float) -> None:
    """Meet the other processes, if the arguments or a Slurm launch say that there are any.

    If there are, the compilation cache is off for the rest of this process: see `compiling_alike`.
    """
    by_slurm = (coordinator, processes, index) == (None, None, None)
    if not by_slurm:
        _check_meeting_point(coordinator, processes, index)
    elif not slurm.is_one_of_several():
        return
    if processes != 1:
        _use_cache(False)
    is_local = coordinator is not None and coordinator.rpartition(":")[0] in _LOOPBACK
    seconds = max(round(peer_timeout), 1)
    # That service would swallow a SIGTERM that comes before training has begun.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        coordinator,
        processes,
        index,
        local_device_ids=slurm.own_gpus() if by_slurm else None,
        cluster_detection_method="slurm" if by_slurm else "deactivate",
        coordinator_bind_address=coordinator if is_local else None,
        heartbeat_timeout_seconds=seconds,
        shutdown_timeout_seconds=seconds,
    )
    if by_slurm and (problem := slurm.shortage()) and jax.default_backend() == "gpu":
        raise InputError(problem)


@contextlib.contextmanager
def compiling_alike() -> Iterator[None]:
    """Keep the compilation cache out of a job of several processes, which may have met without `join`.

    Only process 0 writes to the cache, so it can find a program there that the others must compile. GPU
    processes share out the tuning of a program, and would wait for ever for its share. And under JAX 0.12, a
    CPU's all-reduce that comes from the cache waits for ever on one that was compiled afresh.
    """
    with contextlib.ExitStack() as undo:
        if jax.process_count() > 1:
            undo.callback(_use_cache, jax.config.values["jax_enable_compilation_cache"])
            _use_cache(False)
        yield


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
    """How many devices there are, and each process's own on its host. Every process must call it."""
    own = ", ".join(map(_name_on_host, mesh.local_devices))
    places = zip(_gathered_text(socket.gethostname().partition(".")[0]), _gathered_text(own), strict=True)
    processes = f" in {jax.process_count()} processes" if jax.process_count() > 1 else ""
    return f"{mesh.size} × {mesh.devices.flat[0].device_kind}{processes}, as {placement.summary(places)}"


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
    messages = _gathered_text(str(own or ""))
    if own is not None:
        raise own
    if message := next(filter(None, messages), None):
        raise InputError(message)


def _use_cache(wanted: bool) -> None:
    jax.config.update("jax_enable_compilation_cache", wanted)
    compilation_cache.reset_cache()  # JAX reads that setting only once


def _name_on_host(device: jax.Device) -> str:
    """A GPU's number as in `CUDA_VISIBLE_DEVICES`, or else the device's place among its process's."""
    if device.platform != "gpu":
        return str(jax.local_devices().index(device))
    names, number = slurm.visible_gpus(), device.local_hardware_id
    return names[number] if number < len(names) and names[number].isdecimal() else str(number)


def _gathered_text(text: str) -> list[str]:
    padded = text.encode(errors="replace")[:_MESSAGE_BYTES].ljust(_MESSAGE_BYTES)
    rows = _gathered(np.frombuffer(padded, np.uint8))
    return [row.tobytes().decode(errors="ignore").strip() for row in rows]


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
