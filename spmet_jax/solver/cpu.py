"""The settings with which JAX runs the simulator fastest on a CPU."""

import contextlib
import math
import os
import warnings
from pathlib import Path


def tune_cpu() -> None:
    """Give JAX one device for each core, wide vectors, and loops that compile into a single kernel.

    The settings hold for the whole process, and only if this is called before JAX's first computation and
    before PyBaMM is imported. Whatever the environment already sets is kept. A GPU or TPU is unaffected.

    Example:
        >>> sj.tune_cpu()  # doctest: +SKIP
    """
    import jax

    from spmet_jax.compiler import CPU_FLAGS

    flags = os.environ.get("XLA_FLAGS", "")
    ours = [f"--{name}={value}" for name, value in CPU_FLAGS.items() if name not in flags]
    os.environ["XLA_FLAGS"] = " ".join([flags, *ours]).strip()
    if "JAX_NUM_CPU_DEVICES" not in os.environ and "xla_force_host_platform_device_count" not in flags:
        try:
            jax.config.update("jax_num_cpu_devices", usable_cores())
        except RuntimeError:
            warnings.warn(
                "tune_cpu has no effect, because JAX is already running. "
                "Call it before the first computation, and before importing PyBaMM.",
                RuntimeWarning,
                stacklevel=2,
            )


def usable_cores() -> int:
    """The cores that this process may run on, within a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):  # no cgroup, or a quota of "max"
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores
