"""The one place where users' text files are read and decoded."""

import codecs
import io
import json
import os
import re
import tomllib
from pathlib import Path
from typing import IO, Any

from spmet_jax.errors import InputError

MEGABYTE = 1_000_000
MAX_TOML_BYTES = 1 * MEGABYTE
MAX_JSON_BYTES = 50 * MEGABYTE

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_AS_TEXT = "Export or unpack it as a text file, such as CSV."
# How a file begins: what it is, and how to get text from it.
_BINARY_KINDS = {
    b"PK\x03\x04": ("an Excel workbook or a zip archive", _AS_TEXT),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook", _AS_TEXT),
    b"\x1f\x8b": ("a gzip archive", _AS_TEXT),
    b"7z\xbc\xaf": ("a 7-Zip archive", _AS_TEXT),
    b"Rar!\x1a": ("a RAR archive", _AS_TEXT),
    b"\x28\xb5\x2f\xfd": ("a Zstandard archive", _AS_TEXT),
    b"PAR1": ("a Parquet file", _AS_TEXT),
    b"BIO-LOGIC MODULAR FILE": (
        "a BioLogic .mpr file",
        "In EC-Lab or BT-Lab, choose Experiment > Export as Text, with time/s, I/mA and the voltage "
        "among the columns, and give the .mpt or .txt file that it writes.",
    ),
    b"NEWARE\x32": ("a Neware .nda file", _AS_TEXT),
    b"\x00\x01\x00\x00Standard J": (
        "an Arbin .res file",
        "Export it as an Excel workbook or CSV with Arbin's MITS Pro or Data Watcher, and give that file.",
    ),
    b"MATLAB ": ("a MATLAB file", _AS_TEXT),
    b"\x89HDF": ("an HDF5 file", _AS_TEXT),
    b"%PDF-": ("a PDF document", _AS_TEXT),
}
_SNIFFED_BYTES = 4096


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """A file's text, whatever its encoding, with `\\n` line ends and no byte-order mark."""
    return decode_text(read_bytes(Path(path), max_bytes), path)


def decode_text(data: bytes, path: str | os.PathLike[str]) -> str:
    """`read_text`, for bytes in memory. `path` stands at the start of messages."""
    for signature, (kind, remedy) in _BINARY_KINDS.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}, not text. {remedy}")
    # DOS programs end a file with Ctrl-Z, and an interrupted write can leave it padded with zeros.
    text = _decode(data).lstrip("\ufeff").rstrip("\x1a\0")
    head = text[:_SNIFFED_BYTES]
    if len(re.findall("[\0-\x08\x0e-\x1a]", head)) > len(head) / 20:
        raise InputError(f"{path} is a binary file. Export it as a text file, such as CSV.")
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Check that it was saved or copied completely.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def read_toml(path: str | os.PathLike[str], max_bytes: int = MAX_TOML_BYTES) -> dict[str, Any]:
    """A TOML file's tables."""
    text = read_text(path, max_bytes)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a settings file.") from None
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one `key = value` a line, "
            'with text and quantities in straight quotes, such as "90min".'
        ) from None


def read_json(path: str | os.PathLike[str], max_bytes: int = MAX_JSON_BYTES) -> dict[str, Any]:
    """The object in a JSON file. A key that is given two values is refused, as one would be lost."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found and found[key] != value:
                raise InputError(f"{path} gives {key!r} twice, with different values. Remove one.")
            found[key] = value
        return found

    def not_a_number(word: str) -> None:
        raise InputError(f"{path} holds {word}, which JSON does not allow. Put a number in its place.")

    text = read_text(path, max_bytes)
    try:
        document = json.loads(text, object_pairs_hook=unique, parse_constant=not_a_number)
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct it there.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold one JSON object, {{...}}, not a {type(document).__name__}.")
    return document


def starts_as_json(path: str | os.PathLike[str]) -> bool:
    """Whether a regular file opens with a brace. Anything else, a pipe above all, is left unread."""
    try:
        with Path(path).open("rb") if Path(path).is_file() else io.BytesIO() as file:
            return _decode(file.read(_SNIFFED_BYTES)).lstrip("\ufeff \t\r\n").startswith("{")
    except OSError:
        return False


def read_at_most(file: io.BufferedIOBase | IO[bytes], max_bytes: int) -> bytes | None:
    """All of a stream, or None if it is longer. It is read in pieces, as `read(n)` reserves n bytes."""
    held = io.BytesIO()
    while piece := file.read(min(MEGABYTE, max_bytes + 1 - held.tell())):
        held.write(piece)
    return held.getvalue() if held.tell() <= max_bytes else None


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A file's content, read once, so that it may be a pipe."""
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded as well.
            if os.fstat(file.fileno()).st_size <= max_bytes:
                data = read_at_most(file, max_bytes)
                if data is not None:
                    return data
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    raise InputError(
        f"{path} is larger than the limit of {max_bytes / MEGABYTE:g} MB for this kind of file. "
        "Check that it is the right file, or split it."
    )


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = data[:_SNIFFED_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return data.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers, keys and separators are ASCII in every legacy code page, so the choice affects only labels.
        return data.decode("cp1252", errors="replace")
