"""Unpack a file in a process of its own.

The readers are native code. On a damaged file they may abort or ask for any amount of memory, they reserve
address space that JAX needs afterwards, and fastnda replaces functions of zlib. None of that outlives the
process. The file goes in on standard input; a line of JSON comes back, and then the sheets' text.
"""

import json
import os
import re
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import psutil

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.containers.kinds import kind_of
from spmet_jax.formats.containers.sheet import Sheet, SizeLimits, damaged
from spmet_jax.formats.text import MEGABYTE

_MEMORY_FOR_LIBRARIES = 500 * MEGABYTE
_MEMORY_PER_BYTE = 4  # the file, its cells, their text, and a copy
_WATCH_SECONDS = 0.05
# Each thread and each allocator reserves address space, which clusters cap.
_FRUGAL = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "MALLOC_ARENA_MAX": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "POLARS_MAX_THREADS": "1",
    "RUST_BACKTRACE": "0",
}
_OUT_OF_MEMORY = re.compile("MemoryError|memory allocation of|bad_alloc|failed to map segment")


def unpack_apart(data: bytes, source: str, limits: SizeLimits) -> list[Sheet]:
    """`unpack`, in a child process that is stopped if it takes too much memory."""
    request = json.dumps([source, limits.max_bytes, limits.max_rows, limits.max_columns])
    # With -P, nothing is imported from the folder that the user happens to be in.
    command = [sys.executable, "-P", "-m", f"{__package__}.child", request]
    folders = [*filter(None, sys.path), Path(__file__).parents[3]]
    environment = os.environ | _FRUGAL | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    max_memory = _MEMORY_FOR_LIBRARIES + _MEMORY_PER_BYTE * limits.max_bytes
    pipe = subprocess.PIPE
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment) as child,
        ThreadPoolExecutor(1) as pool,
    ):
        exchange = pool.submit(child.communicate, data)
        try:
            while wait([exchange], _WATCH_SECONDS).not_done:
                if _memory(child.pid) > max_memory:
                    raise limits.too_large(source)
        finally:
            child.kill()
        answer, complaint = exchange.result()
    if child.returncode == 0:
        return _receive(answer)
    words = complaint.decode(errors="replace").strip()
    if _OUT_OF_MEMORY.search(words):
        raise InputError(
            f"{source} needs more memory than there is: it is damaged, or unpacks to nearly the limit of "
            f"{limits.max_bytes / MEGABYTE:g} MB or more. Export it again as CSV, or split it."
        )
    last_words = words.rpartition("\n")[2] or f"code {child.returncode}"
    raise damaged(source, str(kind_of(data)), f"its reader stopped with {last_words}")


def _memory(pid: int) -> int:
    try:
        return psutil.Process(pid).memory_info().rss
    except psutil.Error:
        return 0


def _receive(answer: bytes) -> list[Sheet]:
    start = answer.index(b"\n") + 1
    report = json.loads(answer[:start])
    if report["error"]:
        raise InputError(report["error"])
    for message in report["warnings"]:
        warnings.warn(message, ModelWarning, stacklevel=4)
    sheets = []
    for name, size, typed in report["sheets"]:
        sheets.append(Sheet(name, str(memoryview(answer)[start : start + size], "utf-8"), typed))
        start += size
    return sheets
