"""How long the commands compile for, with an empty cache."""

import contextlib
import io
import multiprocessing
import os
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

# The programs are those of a whole run: each is compiled once, however often it is called.
_SHORT_RUN = "[sac]\niterations = 1\n[gradient]\niterations = 1\n[evaluation]\nfleet = 512\n"
_PHASES = {"tracing": "jaxpr_trace", "lowering": "jaxpr_to_mlir", "xla": "backend_compile"}
COMMANDS = (
    "charge --deadline 90min",
    "charge --deadline 90min --model dfn",
    "train",
    "train --algo gradient",
)


def commands(lines: Sequence[str] = COMMANDS) -> dict[str, Any]:
    """Each in a process of its own. The set-up is the time in which any thread traces or compiles."""
    entries = []
    for line in lines:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            entries.append({"name": f"spmet {line}"} | process.submit(_run, line.split()).result())
    return {"entries": entries}


def _run(words: list[str]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ.pop("XLA_FLAGS", None)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(Path(folder) / "cache")
        if words[0] == "train":
            (settings := Path(folder) / "short.toml").write_text(_SHORT_RUN)
            words = [*words, "--config", str(settings), "--out", str(Path(folder) / "run")]
        import jax

        from spmet_scripts.cli import main

        spans: list[tuple[float, float, str]] = []

        def record(event: str, start: float, end: float, fun_name: Any = "", **_: Any) -> None:
            if event.startswith("/jax/core/compile/"):
                spans.append((start, end, f"{event.rpartition('/')[2]} {fun_name}"))

        jax.monitoring.register_event_time_span_listener(record)
        begun = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            if code := main(words):
                raise RuntimeError(f"spmet {' '.join(words)} ended with code {code}.")
        longest = sorted(spans, key=lambda span: span[0] - span[1])[:25]
        return {
            "seconds": time.perf_counter() - begun,
            "setup_s": covered([span[:2] for span in spans]),
            **{
                f"{phase}_s": covered([span[:2] for span in spans if span[2].startswith(event)])
                for phase, event in _PHASES.items()
            },
            "longest_s": [[name, round(end - start, 2)] for start, end, name in longest],
        }


def covered(spans: Sequence[tuple[float, float]]) -> float:
    """The length of the union of (start, end)."""
    total, reached = 0.0, -float("inf")
    for start, end in sorted(spans):
        total, reached = total + max(end - max(start, reached), 0.0), max(reached, end)
    return total
