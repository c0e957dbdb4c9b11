"""Files that are written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from spmet_jax.errors import InputError


def write_bytes(path: str | os.PathLike[str], data: bytes) -> None:
    """Write beside `path`, then rename, so that a crash or a full disk leaves the old file as it was."""
    check_writable(path)
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)  # a pipe or a device must not be replaced
        else:
            _replace(Path(path).resolve(), data)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """`write_bytes`, in UTF-8."""
    write_bytes(path, text.encode("utf-8", errors="replace"))


def check_writable(path: str | os.PathLike[str] | None, *, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse, before the work is done, an output that cannot be written or that is one of the inputs."""
    if path is None:
        return
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write.")
        if target.is_file() and any(os.path.isfile(one) and target.samefile(one) for one in inputs):  # noqa: PTH113
            raise InputError(f"{path} is also an input, and would be overwritten. Choose another name.")
        nearest = next(place for place in (target, *target.absolute().parents) if place.exists())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
    if nearest != target and not nearest.is_dir():
        raise InputError(f"{path} cannot be written: {nearest} is not a folder. Choose another place.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{path} cannot be written: {nearest} is read-only. Choose another place.")


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
