"""Find the table in a text file: its separator, its headings and its rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice, product
from operator import itemgetter
from pathlib import Path

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.logs import names
from spmet_jax.formats.logs.options import LogOptions
from spmet_jax.formats.text import MEGABYTE, read_text

MAX_BYTES = 1000 * MEGABYTE
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1000
MAX_PREAMBLE_LINES = 1000

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MAX_HEADING_LENGTH = 100
_SUMMARIES = {"total", "totals", "sum", "average", "mean", "min", "max"}  # rows that a spreadsheet adds
_NUMERIC = re.compile(r"\s*[-+−(]?[.,]?\d")
_SPACED_FIELD = re.compile(r"[^\s\[(]+(?: ?[\[(][^\])]*[\])]| / \S+)?")


class Table:
    """The cells of a file, as text. Only the columns that are asked for are ever held in memory."""

    def __init__(self, path: Path, options: LogOptions, max_bytes: int = MAX_BYTES) -> None:
        self.path = path
        self._text = read_text(path, max_bytes)
        if self._text.count("\n") > MAX_ROWS + MAX_PREAMBLE_LINES:
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows. Split it or thin it.")
        head = list(islice(self._lines(), MAX_PREAMBLE_LINES + 50))
        layout = _by_names(head, options) or _by_shape(head)
        if layout is None:
            raise InputError(
                f"{path} holds no table of numbers in its first {MAX_PREAMBLE_LINES} lines. "
                "A log needs headings, such as `Time [s],Current [A]`, above at least two rows."
            )
        self.separator, self.headings, self._first_line = layout
        self.sample = [_split(line, self.separator) for line in head[self._first_line :][:50]]
        self._columns: dict[int, Sequence[str]] = {}
        self.line_numbers = np.empty(0, int)  # of the rows, from 1
        self.last_row_width = 0
        self.usual_width = min(len(row) for row in self.sample[:2] if row)

    def load(self, indices: Sequence[int]) -> None:
        """Read these columns in one pass. Blank rows and summaries are left out; short ones are padded."""
        wanted = [index for index in dict.fromkeys(indices) if index not in self._columns]
        if not wanted:
            return
        width, pick = len(self.headings), itemgetter(*wanted, wanted[0])
        indent = self._indent()
        flat: list[str] = []
        line_numbers = []
        for line_number, row in self._rows():
            if not (row and row[0].strip()) and not "".join(row).strip():
                continue
            if (indent and any(row[:indent])) or row[0].lower() in _SUMMARIES:
                continue
            self.last_row_width = len(row)
            if len(row) < width:
                row += [""] * (width - len(row))
            elif len(row) > width and self.separator in ", " and "".join(row[width:]).strip():
                self._check_overflow(row, line_number)
            flat += pick(row)
            line_numbers.append(line_number)
        self.line_numbers = np.array(line_numbers, int)
        for position, index in enumerate(wanted):
            self._columns[index] = flat[position :: len(wanted) + 1]

    def column(self, index: int) -> Sequence[str]:
        self.load([index])
        return self._columns[index]

    def _indent(self) -> int:
        """Neware nests records under step and cycle summaries, which start further to the left."""
        indent = next(index for index, heading in enumerate([*self.headings, "end"]) if heading)
        nested = any(not any(row[:indent]) and any(row) for row in self.sample)
        return indent if nested else 0

    def _check_overflow(self, row: list[str], line_number: int) -> None:
        if _is_data(row):
            raise InputError(
                f"{self.path}, line {line_number}: {len(row)} fields under {len(self.headings)} headings. "
                f"If values contain {SEPARATORS[self.separator]}, save it with tabs between the columns."
            )

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = islice(self._lines(), self._first_line, None)
        if self.separator == " ":
            yield from enumerate((_split(line, " ") for line in lines), self._first_line + 1)
            return
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)
        line_number = self._first_line
        try:
            for row in reader:
                line_number = self._first_line + reader.line_num
                yield line_number, row
        except csv.Error as error:
            raise InputError(
                f"{self.path}, line {line_number + 1}: {error}. Check its quotation marks."
            ) from None

    def _lines(self) -> Iterator[str]:
        start = 0
        while start < len(self._text):
            end = self._text.find("\n", start + MEGABYTE)
            end = len(self._text) if end < 0 else end
            yield from self._text[start:end].split("\n")
            start = end + 1


_Layout = tuple[str, list[str], int]  # separator, headings, index of the first line of data


def _by_names(head: list[str], options: LogOptions) -> _Layout | None:
    """The first line that names a time and a current, and has numbers under it."""

    def names_it(quantity: str, heading: str) -> bool:
        given = options.columns.get(quantity)
        return names.match(quantity, heading) is not None or heading.lower() == (given or "\n").lower()

    def is_headings(line: str, separator: str) -> bool:
        fields = _split(line, separator) if separator in line else []
        if _is_data(fields):
            return False
        return all(any(names_it(quantity, field) for field in fields) for quantity in ("current", "time"))

    # Spaces come last: BioLogic's preamble is a table too, laid out with spaces.
    for separators in ("\t;,|", " "):
        for (number, line), separator in product(enumerate(head[:MAX_PREAMBLE_LINES]), separators):
            if is_headings(line, separator) and (layout := _under_headings(head, number, separator)):
                nearer = (other for other in head[number + 1 : layout[2]] if is_headings(other, separator))
                if all(_is_units(_split(other, separator)) for other in nearer):
                    return layout
    return None


def _by_shape(head: list[str]) -> _Layout | None:
    """The last run of numeric rows, with the line above it if that has as many fields."""
    for separator in SEPARATORS:
        rows = [(number, _split(line, separator)) for number, line in enumerate(head) if line.strip()]
        data = [position for position, (_, row) in enumerate(rows) if _is_data(row)]
        if len(data) < 2:
            continue
        first = data[-1]
        while first > 0 and _is_data(rows[first - 1][1]):
            first -= 1
        start, width = rows[first][0], len(rows[first][1])
        above = [number for number, row in rows[max(first - 2, 0) : first] if len(row) >= width]
        if len(above) == 2 and not _is_units(_split(head[above[1]], separator)):
            del above[0]
        if above:
            return _under_headings(head, above[0], separator)
        return separator, [f"column {index + 1}" for index in range(width)], start
    return None


def _under_headings(head: list[str], number: int, separator: str) -> _Layout | None:
    headings = [" ".join(field.split()) for field in _split(head[number].lstrip("~#%"), separator)]
    below = [(at, _split(head[at], separator)) for at in range(number + 1, min(number + 12, len(head)))]
    below = [(at, row) for at, row in below if "".join(row).strip()]
    start = next((at for at, row in below if _is_data(row)), None)
    if start is None:
        return None
    if below[0][0] < start and _is_units(below[0][1]):
        for index, unit in enumerate(below[0][1][: len(headings)]):
            unit = unit.strip(" []()-")
            if unit and not names.split_unit(headings[index])[1]:
                headings[index] += f" [{unit}]"
    return separator, headings, start


def _split(line: str, separator: str) -> list[str]:
    if len(line) > MAX_COLUMNS * _MAX_HEADING_LENGTH:
        return []
    if separator == " ":
        fields = line.split() if _NUMERIC.match(line) else _spaced_headings(line.strip("~#% "))
    else:
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            return []
    return [field[:_MAX_HEADING_LENGTH] for field in fields] if len(fields) <= MAX_COLUMNS else []


def _spaced_headings(line: str) -> list[str]:
    return re.split(r"\s{2,}", line) if "  " in line else _SPACED_FIELD.findall(line)


def _is_data(row: list[str]) -> bool:
    numeric = sum(_NUMERIC.match(field) is not None for field in row)
    return numeric >= max(2, sum(bool(field.strip()) for field in row) / 4)


def _is_units(row: list[str]) -> bool:
    return any(names.find_unit(quantity, field) for field in row for quantity in names.UNITS)
