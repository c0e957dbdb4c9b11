"""Times taken in turns, so that a machine whose speed drifts favours nobody."""

import contextlib
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import psutil

_SHORTEST_TURN = 0.15  # s; a quicker run is repeated, and its median taken


@dataclass
class Entry:
    """One way to do a job, ready to run."""

    name: str
    run: Callable[[], Any]
    cell_steps: int
    setup_s: float  # tracing and compiling, or building the model and its solver
    memory_mb: float | None
    facts: dict[str, Any] = field(default_factory=dict)
    seconds: list[float] = field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        median = statistics.median(self.seconds)
        return {
            "name": self.name,
            "seconds": median,
            "cell_steps_per_s": self.cell_steps / median,
            "setup_s": self.setup_s,
            "memory_mb": self.memory_mb,
            **self.facts,
            "rounds_s": self.seconds,
        }


def take_turns(entries: list[Entry], rounds: int) -> None:
    for _ in range(rounds):
        for entry in entries:
            turn = [_seconds(entry.run)]
            while sum(turn) < _SHORTEST_TURN:
                turn.append(_seconds(entry.run))
            entry.seconds.append(statistics.median(turn))


def cost_ratio(dearer: Entry, cheaper: Entry) -> dict[str, Any]:
    """The ratio of the times for one cell-step, round by round."""
    scale = cheaper.cell_steps / dearer.cell_steps
    ratios = [scale * a / b for a, b in zip(dearer.seconds, cheaper.seconds, strict=True)]
    return {
        "of": dearer.name,
        "to": cheaper.name,
        "median": statistics.median(ratios),
        "lowest": min(ratios),
        "highest": max(ratios),
    }


@contextlib.contextmanager
def memory_rise() -> Iterator[Callable[[], float]]:
    """Yields a function for the most that resident memory has risen inside the block, in MB."""
    process, finished = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch() -> None:
        while not finished.wait(0.005):
            samples.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield lambda: (max(samples) - samples[0]) / 1e6
    finally:
        samples.append(process.memory_info().rss)
        finished.set()
        watcher.join()


def _seconds(run: Callable[[], Any]) -> float:
    begun = time.perf_counter()
    run()
    return time.perf_counter() - begun
