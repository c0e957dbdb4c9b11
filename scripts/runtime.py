"""How the commands set JAX up. The library itself changes no global setting."""

import contextlib
import math
import os
from pathlib import Path

import platformdirs

_CACHE_BYTES = 2 * 1024**3


def configure() -> None:
    """Use every core, wide vectors and a compilation cache. Call it before JAX's first computation.

    Whatever the user has set in the environment is kept.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_cpu_prefer_vector_width" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_prefer_vector_width=512".strip()

    import jax

    if "JAX_NUM_CPU_DEVICES" not in os.environ and "xla_force_host_platform_device_count" not in flags:
        with contextlib.suppress(RuntimeError):  # JAX is already running, and keeps its devices
            jax.config.update("jax_num_cpu_devices", usable_cores())

    settings: dict[str, object] = {"jax_persistent_cache_min_compile_time_secs": 0.0}
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"]
    else:
        folder = str(platformdirs.user_cache_path("spmet-jax") / "compiled")
        settings["jax_compilation_cache_max_size"] = _CACHE_BYTES
    jax.config.update("jax_compilation_cache_dir", folder if _can_hold_cache(folder) else None)
    for name, value in settings.items():
        if name.upper() not in os.environ:
            jax.config.update(name, value)


def usable_cores() -> int:
    """The cores that this process may run on, within a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):  # no cgroup, or a quota of "max"
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def _can_hold_cache(folder: str) -> bool:
    if not folder or "://" in folder:  # switched off, or a bucket that JAX opens itself
        return bool(folder)
    try:
        Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)
