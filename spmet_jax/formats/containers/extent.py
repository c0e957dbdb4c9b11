"""How far a worksheet reaches, from its XML. calamine would first allocate every cell up to there."""

import re
from collections.abc import Iterator
from typing import IO

from spmet_jax.formats.text import MEGABYTE

_LONGEST_TAG = 10_000
_EXCEL_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>/]*>(?!</)""")
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell)?(\s[^<>]*)?/?>")
_ODS_REPEATS = re.compile(rb"""-repeated=["'](\d+)""")


def excel_extent(xml: IO[bytes]) -> tuple[int, int]:
    """The last row and column with a value. The size that a sheet declares is often wrong."""
    rows, letters = 0, {b""}
    for piece in _pieces(xml):
        if cells := _EXCEL_CELL.findall(piece):
            columns, numbers = zip(*cells, strict=True)
            letters.update(columns)
            rows = max(rows, *map(int, set(numbers)))
    last = max(letters, key=lambda each: (len(each), each.upper())).upper()
    return rows, sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(last[::-1][:9]))


def ods_extents(xml: IO[bytes]) -> Iterator[tuple[int, int]]:
    """The last row and column of each sheet of an .ods, where a row or a cell says how often it repeats."""
    row = column = rows = columns = 0
    for piece in _pieces(xml):
        for part, attributes in _ODS_TAG.findall(piece):
            repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
            if part == b"-cell":
                column += repeats
                if b"office:value" in attributes:
                    rows, columns = row, max(columns, column)
            elif part == b"-row":
                row, column = row + repeats, 0
            else:
                yield rows, columns
                row = rows = columns = 0
    yield rows, columns


def _pieces(xml: IO[bytes]) -> Iterator[bytes]:
    """Yield the XML in pieces that are cut between tags."""
    rest = b""
    while more := xml.read(MEGABYTE):
        piece, bracket, after = (rest + more).rpartition(b"<")
        yield piece
        rest = (bracket + after)[:_LONGEST_TAG]
    yield rest
