"""The cells of a table, whatever file it came in."""

import csv
import functools
import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import dropwhile, islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.containers import Sheet, read_sheets
from spmet_jax.formats.tables import layout
from spmet_jax.formats.tables.layout import MAX_COLUMNS, MAX_PREAMBLE_LINES, SEPARATORS, Layout, Recognises
from spmet_jax.formats.tables.regular import LazyCells, RegularRows, blocks
from spmet_jax.formats.text import MEGABYTE

MAX_BYTES = 1000 * MEGABYTE
MAX_ROWS = 5_000_000

_SUMMARIES = {"total", "totals", "sum", "average", "mean", "min", "max"}  # rows that a spreadsheet adds
_PLAIN = re.compile(r" *[-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)? *")
_QUOTED_LINE = re.compile(r'"((?:[^"]|"")*+)"[,; \t]*')


class TextTable:
    """The cells of a sheet, as text. Only the columns that are asked for are ever held in memory."""

    def __init__(self, path: Path, sheet: Sheet, found: Layout) -> None:
        self.path, self.sheet = path, sheet
        self.separator, self.headings, self._first_line = found
        lines = islice(_lines(sheet.text), self._first_line, self._first_line + 50)
        self.sample = [layout.split(line, self.separator) for line in lines]
        self._columns: dict[int, Sequence[str]] = {}
        self._numbers: dict[tuple[int, str], np.ndarray] = {}  # by column and decimal mark
        self.line_numbers = np.empty(0, int)  # of the rows, from 1
        self.summary_lines: list[int] = []  # which were left out
        self.other_sheets: list[str] = []  # of the same file, which were not read
        self.last_row_width = 0
        self.usual_width = min(len(row) for row in self.sample[:2] if row)

    def is_continued_by(self, sheet: Sheet) -> bool:
        """Whether `sheet` continues this table: a long export runs on into another, without its headings."""
        return len(_first_row(sheet, self.separator)) == self.usual_width

    def load(self, indices: Sequence[int]) -> None:
        """Read these columns in one pass. Blank rows and summaries are left out; short ones are padded."""
        wanted = [index for index in dict.fromkeys(indices) if index not in self._columns]
        if wanted:
            self._columns |= zip(wanted, self._load_regular(wanted) or self._load_any(wanted), strict=True)

    def column(self, index: int) -> Sequence[str]:
        self.load([index])
        return self._columns[index]

    def plain_numbers(self, index: int, mark: str) -> np.ndarray | None:
        """A column's values, if all are plain numbers with this decimal mark and were read as such."""
        return self._numbers.get((index, mark))

    @functools.cached_property
    def _regular(self) -> RegularRows | None:
        width = len(self.sample[0])
        if self.separator == " " or width > len(self.headings) or self._indent():
            return None
        return RegularRows.find(self.sheet.text, self._first_line, self.separator, width)

    def _load_regular(self, wanted: list[int]) -> Sequence[Sequence[str]] | None:
        """Load columns whose rows are all alike, several times faster than `_load_any`; else None."""
        if max(wanted) >= len(self.sample[0]) or (rows := self._regular) is None:
            return None
        self.line_numbers = np.arange(len(rows)) + self._first_line + 1
        self.last_row_width = len(self.sample[0])
        numeric = [
            index for index in wanted if all(row and _PLAIN.fullmatch(row[index]) for row in self.sample)
        ]
        mark = "," if any("," in row[index] for row in self.sample for index in numeric) else "."
        try:
            numbers = rows.numbers(numeric, mark) if numeric else ()
        except ValueError:
            return rows.cells(wanted)
        self._numbers |= {(index, mark): each for index, each in zip(numeric, numbers, strict=True)}
        return [LazyCells(rows, index) for index in wanted]

    def _load_any(self, wanted: list[int]) -> list[list[str]]:
        width, pick = len(self.headings), itemgetter(*wanted, wanted[0])
        indent = self._indent()
        flat: list[str] = []
        line_numbers, self.summary_lines = [], []
        for line_number, row in self._rows():
            if not (row and row[0].strip()) and not "".join(row).strip():
                continue
            if indent and any(row[:indent]):
                continue
            if row[0].lower() in _SUMMARIES:
                self.summary_lines.append(line_number)
                continue
            self.last_row_width = len(row)
            if len(row) < width:
                row += [""] * (width - len(row))
            elif len(row) > width and self.separator in ", " and "".join(row[width:]).strip():
                self._check_overflow(row, line_number)
            flat += pick(row)
            line_numbers.append(line_number)
        if not line_numbers:
            raise InputError(f"{self.path} has no row of data under its headings.")
        self.line_numbers = np.array(line_numbers, int)
        return [flat[position :: len(wanted) + 1] for position in range(len(wanted))]

    def _indent(self) -> int:
        """The number of columns by which the records are indented.

        Neware nests records under step and cycle summaries, which start further to the left.
        """
        indent = next(index for index, heading in enumerate([*self.headings, "end"]) if heading)
        nested = any(not any(row[:indent]) and any(row) for row in self.sample)
        return indent if nested else 0

    def _check_overflow(self, row: list[str], line_number: int) -> None:
        if layout.is_data(row):
            raise InputError(
                f"{self.path}, line {line_number}: {len(row)} fields under {len(self.headings)} headings. "
                f"If values contain {SEPARATORS[self.separator]}, save it with tabs between the columns."
            )

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = islice(_lines(self.sheet.text), self._first_line, None)
        if self.separator == " ":
            yield from enumerate((layout.split(line, " ") for line in lines), self._first_line + 1)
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


def open_table(path: Path, recognises: Recognises, sheet: str | None) -> TextTable:
    return choose_table(path, open_sheets(path, MAX_BYTES), recognises, sheet)


def open_sheets(path: Path, max_bytes: int) -> list[Sheet]:
    return read_sheets(path, max_bytes, MAX_ROWS, MAX_COLUMNS)


def choose_table(path: Path, sheets: list[Sheet], recognises: Recognises, sheet: str | None) -> TextTable:
    """The table whose headings are recognised, or else whatever looks like one."""
    sheets = _chosen(path, sheets, sheet)
    tables = named_tables(path, sheets, recognises)
    if sheet is not None and tables and len(sheets) > 1:
        named = {table.sheet.name: table.sheet for table in tables}
        later = dropwhile(lambda each: each.name not in named, sheets)
        parts = [named.get(each.name, each) for each in later]
        parts = [each for each in parts if each.name in named or tables[0].is_continued_by(each)]
        if len(parts) > 1:
            joined = tables[0].sheet._replace(name="all", text="\n".join(each.text for each in parts))
            tables = named_tables(path, [joined], recognises)
            sheets = [each for each in sheets if each.name not in {part.name for part in parts}]
    tables = tables or [
        TextTable(path, each, found) for each in sheets if (found := layout.by_shape(_head(each.text)))
    ]
    if not tables:
        raise _no_table(path, sheets)
    longest, *others = sorted(tables, key=lambda table: -table.sheet.text.count("\n"))
    if longest.sheet.text.count("\n") > MAX_ROWS + MAX_PREAMBLE_LINES:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows. Split it or thin it.")
    choose = f"Choose with --assume sheet=NAME, or join them with sheet=all: {_listing(sheets)}."
    if any(other.headings == longest.headings for other in others):
        raise InputError(f"{path} holds several tables with the same headings. {choose}")
    if others:
        message = f"{path} holds several tables; only the longest, {longest.sheet.name!r}, is read. {choose}"
        warnings.warn(message, ModelWarning, stacklevel=2)
    rest = [each for each in sheets if each.name not in {table.sheet.name for table in tables}]
    if headless := [each for each in rest if _first_row(each, longest.separator)]:
        warnings.warn(
            f"{path}: {_listing(headless)} has rows of numbers without headings, which are not read. Give "
            "them headings" + ", or join them with --assume sheet=all" * (sheet is None) + ".",
            ModelWarning,
            stacklevel=2,
        )
    longest.other_sheets = [each.name for each in rest]
    return longest


def named_tables(path: Path, sheets: list[Sheet], recognises: Recognises) -> list[TextTable]:
    """A table for each sheet in which the headings are recognised."""
    tables = []
    for sheet in sheets:
        for each in _readings(sheet):
            if found := layout.by_names(_head(each.text), recognises):
                tables.append(TextTable(path, each, found))
                break
    return tables


def _chosen(path: Path, sheets: list[Sheet], name: str | None) -> list[Sheet]:
    if name is None or name.lower() == "all":
        return sheets
    named = [sheet for sheet in sheets if sheet.name.lower() == name.lower()]
    if chosen := named or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == name]:
        return chosen[:1]
    raise InputError(f"--assume sheet={name} names no sheet of {path}. It has {_listing(sheets)}.")


def _readings(sheet: Sheet) -> Iterator[Sheet]:
    """Yield the ways in which a sheet might be read.

    A spreadsheet that took each line for one cell saves each in quotation marks, if it has a separator.
    """
    lines = [line for line in _head(sheet.text) if line]
    quoted = [bool(_QUOTED_LINE.fullmatch(line)) or (sheet.typed and "\t" not in line) for line in lines]
    if not all(quoted[:20]):
        yield sheet
    if any(quoted):
        matched = ((_QUOTED_LINE.fullmatch(line), line) for line in _lines(sheet.text))
        text = "\n".join(found[1].replace('""', '"') if found else line for found, line in matched)
        yield Sheet(sheet.name, text, typed=False)


def _first_row(sheet: Sheet, separator: str) -> list[str]:
    """The sheet's first row if that holds numbers, and otherwise nothing."""
    row = layout.split(next((line for line in _head(sheet.text) if line.strip()), ""), separator)
    return row if layout.is_data(row) else []


def _no_table(path: Path, sheets: list[Sheet]) -> InputError:
    lines = (line for sheet in sheets for line in _head(sheet.text)[:50])
    if any(line.count(separator) >= MAX_COLUMNS for line in lines for separator in "\t;,|"):
        return InputError(f"{path} has more than the limit of {MAX_COLUMNS:,} columns. Remove some.")
    return InputError(
        f"{path} holds no table of numbers within the limit of {MAX_PREAMBLE_LINES:,} lines of preamble. "
        "A log needs headings, such as `Time [s],Current [A]`, above at least two rows."
    )


def _listing(sheets: list[Sheet]) -> str:
    return ", ".join(repr(sheet.name[:60]) for sheet in sheets[:20] if sheet.name) or "one table"


def _head(text: str) -> list[str]:
    return list(islice(_lines(text), MAX_PREAMBLE_LINES + 50))


def _lines(text: str) -> Iterator[str]:
    for _, block in blocks(text):
        yield from block.split("\n")
