"""Hand each layer of a file to its reader, down to the tables."""

from collections.abc import Iterable

from spmet_jax.errors import InputError
from spmet_jax.formats.containers import archives
from spmet_jax.formats.containers.kinds import Kind, kind_of
from spmet_jax.formats.containers.neware import is_ndax, read_nda, read_ndax
from spmet_jax.formats.containers.parquet import read_parquet
from spmet_jax.formats.containers.sheet import NoTableError, Sheet, SizeLimits, blaming_the_file
from spmet_jax.formats.containers.workbook import is_workbook, no_workbook, read_workbook
from spmet_jax.formats.text import decode_text

MAX_DEPTH = 3  # archives, one inside another


def unpack(data: bytes, source: str, limits: SizeLimits, depth: int = 0) -> list[Sheet]:
    """The tables in these bytes. `source` stands at the start of messages."""
    kind = kind_of(data)
    if kind is None:
        try:
            return [Sheet("", decode_text(data, source), typed=False)]
        except InputError as error:
            raise NoTableError(str(error)) from None
    with blaming_the_file(source, kind):
        if kind is Kind.PARQUET:
            return [read_parquet(data, source, limits)]
        if kind is Kind.NDA:
            return [read_nda(data, source, limits)]
        if kind is Kind.XLS:
            return read_workbook(data, None, source, limits)
        if kind is Kind.ZIP:
            return _unpack_zip(data, source, limits, depth)
        _check_depth(depth, source)
        if kind is Kind.TAR:
            return _unpack_members(archives.tar_members(data, source), source, limits, depth)
        return unpack(archives.decompress(data, kind, source, limits), source, limits, depth + 1)


def _unpack_zip(data: bytes, source: str, limits: SizeLimits, depth: int) -> list[Sheet]:
    with archives.open_zip(data, source, limits) as archive:
        names = set(archive.namelist())
        if is_workbook(archive):
            return read_workbook(data, archive, source, limits)
        if is_ndax(names):
            with blaming_the_file(source, Kind.NDA):
                return [read_ndax(data, archive, source, limits)]
        if names & {"[Content_Types].xml", "mimetype"}:
            raise no_workbook(source)
        _check_depth(depth, source)
        return _unpack_members(archives.zip_members(archive), source, limits, depth)


def _unpack_members(
    members: Iterable[tuple[str, bytes]], source: str, limits: SizeLimits, depth: int
) -> list[Sheet]:
    """The tables in an archive's members.

    A damaged member refuses the whole archive: otherwise another might be read in its place.
    """
    sheets, reasons = [], []
    for name, content in members:
        try:
            inside = unpack(content, f"{source}: {name}", limits, depth + 1)
        except NoTableError as error:
            reasons.append(str(error))
        else:
            sheets += [
                sheet._replace(name=f"{name}/{sheet.name}" if sheet.name else name) for sheet in inside
            ]
    if not sheets:
        raise NoTableError(" ".join([f"{source} holds no table.", *reasons[:3]]))
    return sheets


def _check_depth(depth: int, source: str) -> None:
    if depth >= MAX_DEPTH:
        raise InputError(f"{source} is nested deeper than the limit of {MAX_DEPTH} archives. Unpack it.")
