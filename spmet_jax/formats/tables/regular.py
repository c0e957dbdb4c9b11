"""Columns of a table whose rows are all alike, read without making a string of every cell."""

import io
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from spmet_jax.formats.text import MEGABYTE


class RegularRows:
    """Lines of ASCII that each have the same number of fields, none of them quoted."""

    def __init__(self, text: str, separator: str, width: int, starts: np.ndarray) -> None:
        self._text, self._separator, self._width = text, separator, width
        self._starts = starts  # of each line, and of one more after the last

    @classmethod
    def find(cls, text: str, first_line: int, separator: str, width: int) -> "RegularRows | None":
        """The rows from `first_line`; None unless every line is regular, and none is blank or a summary."""
        starts = []
        for start, block in blocks(text, first_line):
            if '"' in block or not block.isascii():
                return None
            codes = np.frombuffer(f"{block}\n".encode(), np.uint8)
            breaks = np.flatnonzero(codes == ord("\n"))
            ends = np.flatnonzero((codes == ord(separator)) | (codes == ord("\n")))
            if not np.array_equal(ends[width - 1 :: width], breaks):
                return None
            firsts = np.r_[0, breaks[:-1] + 1]
            edges = codes[np.array([firsts, np.maximum(ends[::width] - 1, firsts)])]
            if not ((edges >= ord("0")) & (edges <= ord("9"))).any(axis=0).all():
                return None
            starts.append(start + firsts)
            stop = start + len(block) + 1
        return cls(text, separator, width, np.concatenate([*starts, [stop]])) if starts else None

    def __len__(self) -> int:
        return len(self._starts) - 1

    def cell(self, row: int, index: int) -> str:
        return self._text[self._starts[row] : self._starts[row + 1] - 1].split(self._separator)[index]

    def cells(self, indices: Sequence[int]) -> list[list[str]]:
        columns: list[list[str]] = [[] for _ in indices]
        for block in self._blocks():
            fields = block.replace("\n", self._separator).split(self._separator)
            for column, index in zip(columns, indices, strict=True):
                column += fields[index :: self._width]
        return columns

    def numbers(self, indices: Sequence[int], mark: str) -> np.ndarray:
        """A row for each column. Raises `ValueError` unless every cell is a plain number."""
        parts = []
        for block in self._blocks():
            plain = io.StringIO(block if mark == "." else block.replace(".", "?").replace(",", "."))
            parts.append(
                np.loadtxt(plain, delimiter=self._separator, usecols=indices, comments=None, ndmin=2).T
            )
        return np.concatenate(parts, axis=1)

    def _blocks(self) -> Iterator[str]:
        edges = [*self._starts[:-1:10_000], self._starts[-1]]
        return (self._text[start : end - 1] for start, end in pairwise(edges))


class LazyCells(Sequence[str]):
    """One column. A cell is cut out of its line when it is asked for."""

    def __init__(self, rows: RegularRows, index: int) -> None:
        self._rows, self._index = rows, index
        self._all: list[str] | None = None

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, where: Any) -> Any:
        rows = range(len(self))[where]
        if isinstance(rows, range):
            return [self._rows.cell(row, self._index) for row in rows]
        return self._rows.cell(rows, self._index)

    def __iter__(self) -> Iterator[str]:
        if self._all is None:
            [self._all] = self._rows.cells([self._index])
        return iter(self._all)


def blocks(text: str, first_line: int = 0) -> Iterator[tuple[int, str]]:
    """Whole lines and where they start, about a megabyte at a time, without the blank ones at the end."""
    start, stop = 0, len(text)
    for _ in range(first_line):
        start = text.index("\n", start) + 1
    while stop and text[stop - 1] == "\n":
        stop -= 1
    while start < stop:
        end = text.find("\n", start + MEGABYTE, stop)
        end = stop if end < 0 else end
        yield start, text[start:end]
        start = end + 1
