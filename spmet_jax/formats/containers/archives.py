"""The files in a compressed stream, a zip or a tar, unpacked in memory."""

import importlib
import io
import tarfile
import zipfile
from collections.abc import Iterator

from spmet_jax.errors import InputError
from spmet_jax.formats.containers.kinds import Kind
from spmet_jax.formats.containers.sheet import SizeLimits, damaged, encrypted
from spmet_jax.formats.text import read_at_most

MAX_MEMBERS = 10_000

# Named, not imported, as some builds of Python lack the last two.
STREAMS = {Kind.GZIP: "gzip", Kind.BZIP2: "bz2", Kind.XZ: "lzma"}
_LITTER = {"__macosx", "thumbs.db", "desktop.ini"}
_COMPRESSIONS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


def decompress(data: bytes, kind: Kind, source: str, limits: SizeLimits) -> bytes:
    with importlib.import_module(STREAMS[kind]).open(io.BytesIO(data)) as stream:
        content = read_at_most(stream, limits.max_bytes - limits.unpacked)
    if content is None:
        raise limits.too_large(source)
    limits.count_unpacked(len(content), source)
    return content


def open_zip(data: bytes, source: str, limits: SizeLimits) -> zipfile.ZipFile:
    """A zip whose directory is within the limits. Python reads no member beyond the size given there."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        raise damaged(source, Kind.ZIP, "its list of contents, at the end, cannot be read") from None
    members = archive.infolist()
    _check_count(len(members), source)
    if any(member.flag_bits & 1 for member in members):
        raise encrypted(source)
    if any(member.compress_type not in _COMPRESSIONS for member in members):
        raise InputError(
            f"{source} is compressed by a method that is not read, such as Deflate64. Unpack it."
        )
    limits.count_unpacked(sum(member.file_size for member in members), source)
    return archive


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with archive.open(member) as stream:
        return read_at_most(stream, member.file_size) or b""


def zip_members(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    for member in archive.infolist():
        if not member.is_dir() and not _is_litter(member.filename):
            yield member.filename, read_member(archive, member)


def tar_members(data: bytes, source: str) -> Iterator[tuple[str, bytes]]:
    """Yield a tar's members. A tar compresses nothing, so their size is already counted."""
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        for count, member in enumerate(archive, 1):
            _check_count(count, source)
            if member.issparse():
                raise InputError(f"{source} holds {member.name} as a sparse file. Unpack it.")
            if member.isfile() and not _is_litter(member.name) and (stream := archive.extractfile(member)):
                yield member.name.removeprefix("./"), stream.read()
        # tarfile takes a damaged or missing header for the end, which is really marked by zeros.
        if data[archive.offset : archive.offset + tarfile.BLOCKSIZE] != bytes(tarfile.BLOCKSIZE):
            raise damaged(source, Kind.TAR, "its end is missing")


def _check_count(count: int, source: str) -> None:
    if count > MAX_MEMBERS:
        raise InputError(
            f"{source} holds more than the limit of {MAX_MEMBERS:,} files. Unpack the one needed."
        )


def _is_litter(name: str) -> bool:
    """Whether a file is hidden, or is one that file managers and Office leave in a folder."""
    parts = [part for part in name.lower().replace("\\", "/").split("/") if part not in (".", "..")]
    return any(part in _LITTER or part.startswith((".", "~$")) for part in parts)
