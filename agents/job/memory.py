"""The memory that a job needs on each device, and whether the devices have it."""

import contextlib
import math
from pathlib import Path
from typing import Any

import jax
import psutil
from jax.sharding import Mesh

from spmet_agents.config import Config
from spmet_jax.control.environment import Environment
from spmet_jax.errors import InputError

_FLOAT_BYTES = 4


def stored_bytes(state: Any) -> int:
    """One device's part of a training state, given as shapes with shardings."""
    leaves = jax.tree.leaves(state)
    return sum(math.prod(leaf.sharding.shard_shape(leaf.shape)) * leaf.dtype.itemsize for leaf in leaves)


def least_working_bytes(config: Config, env: Environment, devices: int) -> int:
    """A floor under an iteration's working memory that takes no compiling: its episodes and its draws."""
    if config.algo == "gradient":
        floats = config.gradient.cells * env.horizon * env.observation_size
    else:
        sac = config.sac
        floats = max(sac.cells * env.horizon * env.observation_size, sac.batch * sac.updates)
    return floats * _FLOAT_BYTES // devices


def compiled_bytes(iteration: jax.stages.Compiled) -> int:
    """The memory that the compiler has set aside on each device, or 0 if it does not say."""
    if (plan := iteration.memory_analysis()) is None:
        return 0
    held = plan.argument_size_in_bytes + plan.output_size_in_bytes - plan.alias_size_in_bytes
    return held + plan.temp_size_in_bytes + plan.generated_code_size_in_bytes


def device_bytes(mesh: Mesh) -> int | None:
    """The memory that each device may use, if known. A process's CPU devices share the host's memory."""
    device = mesh.local_devices[0]
    if device.platform != "cpu":
        return (device.memory_stats() or {}).get("bytes_limit")
    return _host_bytes() // len(mesh.local_devices)


def check_fit(needed: int, mesh: Mesh) -> None:
    if (present := device_bytes(mesh)) is not None and needed > present:
        raise InputError(
            f"This job needs at least {format_bytes(needed)} on each device, and a device has "
            f"{format_bytes(present)}. Lower the buffer, the cells or the batch, or use more hosts."
        )


def format_bytes(count: int) -> str:
    unit, size = ("GB", 1e9) if count >= 1e9 else ("MB", 1e6) if count >= 1e6 else ("kB", 1e3)
    return f"{count / size:,.1f} {unit}"


def _host_bytes() -> int:
    """The host's memory, within the limits of this process's control group: a container's, or Slurm's."""
    limits, root = [psutil.virtual_memory().total], Path("/sys/fs/cgroup")
    own = Path()
    with contextlib.suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip())
    for group in (own, *own.parents):
        with contextlib.suppress(OSError, ValueError):  # no such group, or a limit of "max"
            limits.append(int((root / group / "memory.max").read_text()))
    return min(limits)
