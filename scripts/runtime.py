"""How the commands set JAX up. The library itself changes no global setting."""

import atexit
import contextlib
import ctypes
import gc
import os
import platform
import re
from pathlib import Path

import platformdirs

from spmet_jax.solver.cpu import tune_cpu, usable_cores

_CACHE_BYTES = 2 * 1024**3
_M_ARENA_MAX = -8


def configure() -> None:
    """Tune JAX for the CPU and cache compilations. Call it before JAX's first computation.

    Whatever the user has set in the environment is kept.
    """
    # Importing JAX and tracing make millions of objects that last. Searching them for garbage at Python's
    # usual pace, and again at exit, takes a third of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    tune_cpu()

    import jax

    _return_freed_memory()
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


def mend_cache(warning: str) -> bool:
    """Whether JAX is warning of its cache. If so, the entries at fault are deleted, to be written anew."""
    found = re.match(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'", warning)
    if not found:
        return False
    import jax

    folder = Path(jax.config.values["jax_compilation_cache_dir"])
    with contextlib.suppress(OSError):
        for entry in folder.glob("*-cache"):
            stamp = entry.with_name(entry.name.removesuffix("cache") + "atime")
            # One entry without its time of use stops every later write.
            if entry.name.startswith(f"{found[2]}-") or (found[1] == "writing" and not stamp.exists()):
                entry.unlink(missing_ok=True)
                stamp.unlink(missing_ok=True)
    return True


def _return_freed_memory() -> None:
    """A long compilation frees a gigabyte or more, which glibc would keep, once for each thread."""
    import jax

    if platform.libc_ver()[0] != "glibc":
        return
    libc = ctypes.CDLL(None)
    if "MALLOC_ARENA_MAX" not in os.environ:
        libc.mallopt(_M_ARENA_MAX, 2 * usable_cores())

    def trim(event: str, duration_secs: float, **_: object) -> None:
        if event.endswith("backend_compile_duration") and duration_secs > 1:
            libc.malloc_trim(0)

    jax.monitoring.register_event_duration_secs_listener(trim)


def _can_hold_cache(folder: str) -> bool:
    if not folder or "://" in folder:  # switched off, or a bucket that JAX opens itself
        return bool(folder)
    try:
        Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)
