"""The files that one command reads and writes. No output replaces an input or another output.

files = Files([log, *cell_files(cell)], Output("--out", out, own_files.is_trace))  # refuses, before any work
with files.writing():  # keeps a backup of what is not the command's own kind of file
    write_trace(out)
"""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from spmet_agents.shipped import shipped_policy
from spmet_jax.errors import InputError
from spmet_jax.formats.atomic import check_writable, is_same_file
from spmet_jax.formats.backup import backed_up
from spmet_jax.formats.figure_file import check_figure_path
from spmet_scripts import own_files

_OF_A_RUN = ("policy.npz", "run.json", "metrics.jsonl", "cell.json", "charger.npz")


class Output(NamedTuple):
    option: str
    path: Path | None  # None if it was not asked for
    is_own: Callable[[Path], bool]  # whether a file that is there is of the kind that will be written


class Files:
    """Refuses outputs that cannot be written, or that clash with an input or with each other."""

    def __init__(self, inputs: Iterable[str | Path | None], *outputs: Output) -> None:
        self._outputs = [(option, path, is_own) for option, path, is_own in outputs if path is not None]
        self._inputs: list[Path] = []
        self.add_inputs(*inputs)
        for (option, path, _), (other_option, other, _) in itertools.permutations(self._outputs, 2):
            if is_same_file(path, other) and not _is_stream(path):
                raise InputError(
                    f"{option} and {other_option} both name {path}. Give each a name of its own."
                )
            if any(is_same_file(path, folder) for folder in other.parents):
                raise InputError(
                    f"{option} names {path}, which {other_option} needs as a folder. Rename one."
                )

    def add_inputs(self, *inputs: str | Path | None) -> None:
        """For those that only come to light in reading another."""
        self._inputs += [_reachable(Path(each)) for each in inputs if each]
        for _, path, _ in self._outputs:
            check_writable(path, inputs=self._inputs)

    @property
    def reserved(self) -> list[Path]:
        """The names that a backup or a plan's cell must not take."""
        return [*self._inputs, *(path for _, path, _ in self._outputs)]

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Write the outputs within this, and report after it, so that the report tells of the backups."""
        with contextlib.ExitStack() as backups:
            for _, path, is_own in self._outputs:
                if not is_own(path):
                    backups.enter_context(backed_up(path, self.reserved))
            yield


def figure(path: Path | None) -> Output:
    check_figure_path(path)
    return Output("--plot", path, own_files.is_figure)


def cell_files(cell: str | None) -> list[Path]:
    """What `--cell` may read. Some built-in cells are files of the package."""
    shipped = Path(str(resources.files("spmet_jax")), "cells").glob("*.json")
    return [*shipped, *([Path(cell)] if cell else [])]


def policy_files(source: str | Path | None) -> list[Path]:
    """A policy's file, or all that makes up its run."""
    if source is None:
        return []
    if shipped := shipped_policy(source):
        return [shipped]
    run = Path(source)
    if not os.path.isdir(run):  # noqa: PTH112
        return [run]
    return [folder / name for folder in (run, *run.glob("seed-*")) for name in _OF_A_RUN]


def _reachable(path: Path) -> Path:
    """One that is merely absent may be a name, such as lgm50, and is left to its reader."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        pass
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the name and the folder.") from None
    return path


def _is_stream(path: Path) -> bool:
    """Such as /dev/null, which takes any number of outputs."""
    return os.path.exists(path) and not os.path.isfile(path)  # noqa: PTH110, PTH113
