"""A run folder: what it records of its job, and who may write to it. It holds no path, so it can be moved."""

import contextlib
import json
import math
import os
import platform
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import filelock

from spmet_agents.config import Config
from spmet_agents.job import earlier_defaults
from spmet_agents.job.history import Row, read_history
from spmet_agents.policy import Policy
from spmet_agents.policy_file import POLICY_FILE, load_policy
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.atomic import check_writable, write_text
from spmet_jax.formats.text import read_json

FORMAT_VERSION = 3
RECORD_FILE = "run.json"
MAX_SEEDS = 1000

_LOCK_FILE = ".lock"
_PACKAGES = ("spmet-jax", "jax", "jaxlib", "diffrax", "flax", "optax", "orbax-checkpoint", "numpy")
_CELL_TOLERANCE = 1e-5  # some of a cell's numbers are solved for, and hosts round differently
_DIFFERENCES_SHOWN = 5


@dataclass(frozen=True)
class Run:
    """A training run.

    Attributes:
        path: Its folder, which `load_policy` takes.
        config: Its `Config`.
        seeds: Their numbers, which count up from the configuration's seed.
        started_from: A digest of the policy that training continued from, or None.
        parts: The names of the user's own actor, reward and learner, and a digest of a borrowed observer.
    """

    path: Path
    config: Config
    seeds: tuple[int, ...]
    started_from: str | None = None
    parts: dict[str, str] = field(default_factory=dict, hash=False)

    @property
    def folders(self) -> tuple[Path, ...]:
        """For each seed, the folder of its `policy.npz` and `metrics.jsonl`."""
        several = len(self.seeds) > 1
        return tuple(self.path / f"seed-{seed}" if several else self.path for seed in self.seeds)


def read_seeds(run: Run) -> tuple[dict[str, Policy], list[list[Row]]]:
    """Each seed's policy, by its label, and its learning curve."""
    policies = {
        f"Seed {seed}": load_policy(folder) for seed, folder in zip(run.seeds, run.folders, strict=True)
    }
    return policies, [read_history(folder) for folder in run.folders]


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a finished run.

    Args:
        path: The folder that `train` or `adapt` wrote.

    Returns:
        A `Run`.

    Example:
        >>> from spmet_agents import open_run
        >>> config = open_run("runs/quick").config  # doctest: +SKIP
    """
    path = Path(path)
    if not os.path.isfile(path / RECORD_FILE):  # noqa: PTH113
        problem = f"holds no {RECORD_FILE}" if os.path.isdir(path) else "is not a folder"  # noqa: PTH112
        raise InputError(f"{path} {problem}. Name the folder that `spmet train --out` wrote.")
    run, _ = _read_record(path)
    if not is_finished(run):
        raise InputError(
            f"The run in {path} has not finished: a {POLICY_FILE} is missing. To resume it, repeat the "
            "`spmet train` command that began it."
        )
    return run


def is_finished(run: Run) -> bool:
    return all((folder / POLICY_FILE).is_file() for folder in (run.path, *run.folders))


def check_folder(path: Path, *, must_continue: bool = False) -> None:
    """Refuse a place that cannot hold a run and, if asked, a run that continued from no policy."""
    if re.fullmatch(r"\w{2,}:", "".join(path.parts[:1])):
        raise InputError(f"{path.parts[0]}// names a bucket. Choose a folder, or mount the bucket as one.")
    check_writable(path / RECORD_FILE)
    if not (path / RECORD_FILE).exists():
        if strays := _strays(path):
            raise InputError(f"{path} is not a run, and holds {strays[0]}. Name a new or empty folder.")
    elif must_continue and _read_record(path)[0].started_from is None:
        raise InputError(f"{path} holds a run with other settings. Name another folder with --out.")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other jobs out of the folder. The system frees the lock however the process ends."""
    check_folder(path)
    is_new = not path.exists()
    lock = filelock.FileLock(path / _LOCK_FILE, blocking=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another job is training in {path}. Stop it, or name another folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
    try:
        yield
    finally:
        if is_new and not (path / RECORD_FILE).exists():  # the job was refused
            with contextlib.suppress(OSError):
                (path / _LOCK_FILE).unlink()
                path.rmdir()
        lock.release()


def as_begun(run: Run, from_shipped: bool = False) -> Run:
    """The run with the settings in its folder, if those differ only by defaults that have since changed."""
    if not os.path.isfile(run.path / RECORD_FILE):  # noqa: PTH113
        return run
    stored, about = _read_record(run.path)
    version = about["format_version"]
    if version == FORMAT_VERSION or not earlier_defaults.is_same_request(stored.config, version, run.config):
        return run
    # A shipped policy that it started from has since been retrained.
    start = stored.started_from if from_shipped and stored.started_from else run.started_from
    return replace(run, config=stored.config.model_copy(update={"cell": run.config.cell}), started_from=start)


def check_same_job(run: Run, cell: dict[str, Any]) -> None:
    """Refuse a folder that another job began. `cell` is the cell as BPX."""
    if not (run.path / RECORD_FILE).exists():
        return
    stored, about = _read_record(run.path)
    found = list(_differences(_identity(stored), _identity(run)))
    # A cell is known by its numbers, so its file may move.
    changes = list(_differences(_numbers(about["cell"]), _numbers(cell), _CELL_TOLERANCE))
    if changes and stored.config.cell != run.config.cell:
        found.append(f"cell is {stored.config.cell!r} there and {run.config.cell!r} here")
    else:
        found += [f"the cell's {change}" for change in changes]
    if found:
        rest = len(found) - _DIFFERENCES_SHOWN
        listed = "; ".join(found[:_DIFFERENCES_SHOWN]) + (f"; and {rest} more" if rest > 0 else "")
        raise InputError(
            f"{run.path} holds a run with other settings: {listed}. Repeat its settings to resume it, or "
            "name another folder with --out."
        )
    if not is_finished(run) and (changes := list(_differences(about["versions"], _versions()))):
        warnings.warn(
            f"The run began with other versions, so its rounding may change: {'; '.join(changes)}.",
            ModelWarning,
            stacklevel=2,
        )


def record(run: Run, cell: dict[str, Any]) -> None:
    """Write down the job, unless that has been done."""
    if (run.path / RECORD_FILE).exists():
        return
    about = {
        "format_version": FORMAT_VERSION,
        "config": run.config.model_dump(mode="json"),
        "seeds": len(run.seeds),
        "started_from": run.started_from,
        "parts": run.parts,
        "cell": cell,
        "versions": _versions(),
    }
    write_text(run.path / RECORD_FILE, json.dumps(about, indent=2) + "\n")


def _read_record(path: Path) -> tuple[Run, dict[str, Any]]:
    file = path / RECORD_FILE
    about = read_json(file)
    if isinstance(stored := about.get("format_version"), int) and stored > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {stored}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade spmet-jax."
        )
    kinds = {"format_version": int, "config": dict, "seeds": int, "cell": dict, "versions": dict}
    wrong = [key for key, kind in kinds.items() if not isinstance(about.get(key), kind)]
    if wrong or not 1 <= about["seeds"] <= MAX_SEEDS:
        key = wrong[0] if wrong else "seeds"
        raise InputError(f"{file} is not a run's record: {key} is missing or wrong. Copy the run again.")
    config = Config.parse(about["config"], f"{file}: ")
    seeds = tuple(range(config.seed, config.seed + about["seeds"]))
    config = config if about["format_version"] >= 3 else earlier_defaults.of_its_time(config)
    return Run(path, config, seeds, about.get("started_from"), about.get("parts") or {}), about


def _identity(run: Run) -> dict[str, Any]:
    settings = run.config.model_dump(mode="json", exclude={"cell"})
    parts = {f"the {part}": name for part, name in run.parts.items()}
    return settings | parts | {"the number of seeds": len(run.seeds), "the starting policy": run.started_from}


def _numbers(cell: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in cell.items() if key != "Header"}


def _differences(there: Any, here: Any, tolerance: float = 0.0, path: str = "") -> Iterator[str]:
    if isinstance(there, dict) and isinstance(here, dict):
        for key in there | here:
            yield from _differences(there.get(key), here.get(key), tolerance, f"{path}.{key}".lstrip("."))
    elif not _same(there, here, tolerance):
        yield f"{path} is {_brief(there)} there and {_brief(here)} here"


def _same(there: Any, here: Any, tolerance: float) -> bool:
    if isinstance(there, list) and isinstance(here, list) and len(there) == len(here):
        return all(_same(*pair, tolerance) for pair in zip(there, here, strict=True))
    if isinstance(there, float) and isinstance(here, float):
        return math.isclose(there, here, rel_tol=tolerance)
    return there == here


def _brief(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."


def _strays(path: Path) -> list[str]:
    """The names of the files in a folder.

    Hidden ones, such as the lock and a draft of the record, do not count.
    """
    return sorted(entry.name for entry in path.glob("[!.]*"))


def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
