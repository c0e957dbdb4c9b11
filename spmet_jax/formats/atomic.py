"""Files that are written whole or not at all."""

import contextlib
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from spmet_jax.errors import InputError

MAX_NAME_BYTES = 255


def write_bytes(path: str | os.PathLike[str], data: bytes) -> None:
    """Write beside `path`, then rename, so that a crash or a full disk leaves the old file as it was."""
    write_together({path: data})


def write_together(contents: Mapping[Any, bytes]) -> None:
    """`write_bytes` for files that belong together. None is replaced until all have been written."""
    drafts: dict[Any, Path] = {}
    try:
        for path, data in contents.items():
            check_writable(path)
            if Path(path).exists() and not Path(path).is_file():
                Path(path).write_bytes(data)  # a pipe or a device must not be replaced
            else:
                target = Path(os.path.realpath(path))
                drafts[path] = target.with_name(f".{shortened(target.name, 100)}.{secrets.token_hex(4)}.tmp")
                _write_draft(drafts[path], target, data)
        for path, draft in drafts.items():
            draft.replace(os.path.realpath(path))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """`write_bytes`, in UTF-8."""
    write_bytes(path, text.encode("utf-8", errors="replace"))


def check_writable(path: str | os.PathLike[str] | None, *, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse, before the work is done, an output that cannot be written or that is one of the inputs."""
    if path is None:
        return
    # As it will be written: through links, and with `new/../log.csv` as `log.csv`.
    target = Path(path if os.path.exists(path) else os.path.realpath(path))  # noqa: PTH110
    if any(len(os.fsencode(part)) > MAX_NAME_BYTES for part in target.parts):
        raise InputError(f"{path} cannot be written: a name has at most {MAX_NAME_BYTES} bytes. Shorten it.")
    try:
        if target.is_symlink() and not target.exists():
            raise InputError(f"{path} cannot be written: its links form a loop. Choose another name.")
        if target.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write.")
        if target.is_file() and any(is_same_file(target, one) for one in inputs):
            raise InputError(f"{path} is also an input, and would be overwritten. Choose another name.")
        nearest = next(place for place in (target, *target.absolute().parents) if place.exists())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
    if nearest != target and not nearest.is_dir():
        raise InputError(f"{path} cannot be written: {nearest} is not a folder. Choose another place.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{path} cannot be written: {nearest} is read-only. Choose another place.")


def is_same_file(one: str | Path, other: str | Path) -> bool:
    """Whether two paths name one file, under any spelling or link, and whether or not it exists yet."""
    one, other = os.path.realpath(one), os.path.realpath(other)
    try:
        return Path(one).samefile(other)
    except OSError:
        ignores_case = sys.platform in ("darwin", "win32")
        return one.casefold() == other.casefold() if ignores_case else one == other


def shortened(name: str, most_bytes: int) -> str:
    """Cut a name to the whole letters that fit in `most_bytes`: file systems count a name's bytes."""
    while len(os.fsencode(name)) > most_bytes:
        name = name[:-1]
    return name


def first_bytes(path: Path, count: int = 4096) -> bytes:
    """The first bytes of a readable regular file. Anything else, a pipe above all, is left unread."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(count)
    except OSError:
        pass
    return b""


def _write_draft(draft: Path, target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with draft.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, draft)
