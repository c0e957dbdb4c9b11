"""A file that is in an output's way is kept under another name."""

import contextlib
import filecmp
import itertools
import os
import shutil
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.atomic import MAX_NAME_BYTES, is_same_file, shortened


@contextlib.contextmanager
def backed_up(path: Path, reserved: Collection[Path] = ()) -> Iterator[None]:
    """If the block replaces the file at `path` with another, keep it as NAME.bak, or NAME.2.bak, and warn.

    The backup is made first, so the file is never lost. It takes no name that exists or is `reserved`.
    """
    if not os.path.isfile(path) or not path.stat().st_size:  # noqa: PTH113
        yield
        return
    original = path.resolve() if path.is_symlink() else path
    backup = _back_up(original, reserved)
    try:
        yield
    finally:
        if _is_unchanged(original, backup):
            backup.unlink()
        else:
            message = f"{path} held a file that this would not have written. It is kept as {backup}."
            warnings.warn(message, ModelWarning, stacklevel=3)


def _back_up(original: Path, reserved: Collection[Path]) -> Path:
    for number in itertools.count(1):
        ending = ".bak" if number == 1 else f".{number}.bak"
        backup = original.with_name(shortened(original.name, MAX_NAME_BYTES - len(ending)) + ending)
        if os.path.lexists(backup) or any(is_same_file(backup, other) for other in reserved):
            continue
        try:
            _duplicate(original, backup)
        except FileExistsError:  # another process has just taken the name
            continue
        except OSError as error:
            raise InputError(
                f"{original} is in the way, and cannot be kept as {backup.name}: {error.strerror}. "
                "Move it, or choose another name."
            ) from None
        break
    return backup


def _duplicate(original: Path, backup: Path) -> None:
    """Hard-link the backup, or else copy.

    A second name costs no space, and outputs replace a file without writing into it.
    """
    try:
        backup.hardlink_to(original)
    except OSError:  # not every file system has links
        backup.touch(exist_ok=False)
        try:
            shutil.copy2(original, backup)
        except OSError:
            backup.unlink()
            raise


def _is_unchanged(original: Path, backup: Path) -> bool:
    try:
        return original.samefile(backup) or filecmp.cmp(original, backup, shallow=False)
    except OSError:
        return False
