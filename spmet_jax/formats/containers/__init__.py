"""The tables in a file, as text: a plain one, an archive, a workbook, Parquet or Neware's own.

BioLogic's .mpr is left out because its readers are under the GPL.
"""

import os
from pathlib import Path

from spmet_jax.formats.containers.kinds import kind_of
from spmet_jax.formats.containers.process import unpack_apart
from spmet_jax.formats.containers.sheet import Sheet, SizeLimits
from spmet_jax.formats.text import decode_text, read_bytes

__all__ = ["Sheet", "read_sheets"]


def read_sheets(path: str | os.PathLike[str], max_bytes: int, max_rows: int, max_columns: int) -> list[Sheet]:
    """Every table in a file, in order, and at least one. The kind is told by content, not by name.

    `max_bytes` holds for the file, and for all that it unpacks to. `max_rows` and `max_columns` hold for
    typed cells: only the caller can count them in text, once it has found the headings.
    """
    data = read_bytes(Path(path), max_bytes)
    if kind_of(data) is None:
        return [Sheet("", decode_text(data, path), typed=False)]
    return unpack_apart(data, os.fspath(path), SizeLimits(max_bytes, max_rows, max_columns))
