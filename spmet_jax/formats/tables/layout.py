"""Find the table among the first lines of a file: its separator, its headings and where its rows begin."""

import csv
import re
from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple

from spmet_jax.formats.tables import names
from spmet_jax.quantities import SECONDS

MAX_COLUMNS = 1000
MAX_PREAMBLE_LINES = 1000

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MAX_HEADING_LENGTH = 100
_NUMERIC = re.compile(r"\s*[-+−(]?(?:[.,]|[Cc] ?/ ?)?\d")
_NUMBER = re.compile(r"[-+]?\d+(?:[.,]\d+)?\s*")
_SPACED_FIELD = re.compile(r"[^\s\[(]+(?: ?[\[(][^\])]*[\])]| / \S+)?")
_COMPLETED = ("ambient", "current", "voltage")  # what a second row of headings can make of a column
_ELECTRODE = re.compile("anode|cathode|(?:negative|positive|reference) electrode", re.IGNORECASE)

Recognises = Callable[[list[str]], bool]
"""Whether some fields are the headings of the kind of table that is wanted."""


class Layout(NamedTuple):
    separator: str
    headings: list[str]
    first_line: int  # of data, from 0


def by_names(head: list[str], recognises: Recognises) -> Layout | None:
    """Find the layout from the first line that has the wanted headings, and numbers under it."""
    joined = _with_headings_joined(head)
    return _by_names(head, recognises) or (_by_names(joined, recognises) if joined != head else None)


def by_shape(head: list[str]) -> Layout | None:
    """Find the layout from the last run of numeric rows, and the line above if it has as many fields."""
    for separator in SEPARATORS:
        rows = [(number, split(line, separator)) for number, line in enumerate(head) if line.strip()]
        data = [position for position, (_, row) in enumerate(rows) if is_data(row)]
        if len(data) < 2:
            continue
        first = data[-1]
        # Rows of one width are one table, whatever stands among them.
        while first > data[0] and len(rows[first - 1][1]) == len(rows[first][1]):
            first -= 1
        while first > 0 and is_data(rows[first - 1][1]):
            first -= 1
        while not is_data(rows[first][1]):
            first += 1
        start, width = rows[first][0], len(rows[first][1])
        least = width - _has_row_names(head[start:], separator, width - 1)
        above = [number for number, row in rows[max(first - 2, 0) : first] if len(row) >= least]
        if len(above) == 2 and not _is_units(split(head[above[1]], separator)):
            del above[0]
        if above:
            return _under_headings(head, above[0], separator)
        return Layout(separator, [f"column {index + 1}" for index in range(width)], start)
    return None


def split(line: str, separator: str) -> list[str]:
    """Split a line into fields; none if the line is past the limits."""
    if len(line) > MAX_COLUMNS * _MAX_HEADING_LENGTH:
        return []
    if separator == " " and '"' not in line:
        fields = line.split() if _NUMERIC.match(line) else _spaced_headings(line.strip("~#% "))
    else:
        try:
            line = line.strip() if separator == " " else line
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            return []
    return [field[:_MAX_HEADING_LENGTH] for field in fields] if len(fields) <= MAX_COLUMNS else []


def is_data(row: list[str]) -> bool:
    numeric = sum(_NUMERIC.match(field) is not None for field in row)
    return numeric >= max(2, sum(bool(field.strip()) for field in row) / 4)


def _by_names(head: list[str], recognises: Recognises) -> Layout | None:
    def is_headings(line: str, separator: str) -> bool:
        fields = split(line, separator) if separator in line else []
        return not is_data(fields) and recognises(fields)

    # Spaces come last: BioLogic's preamble is a table too, laid out with spaces.
    for separators in ("\t;,|", " "):
        for (number, line), separator in product(enumerate(head[:MAX_PREAMBLE_LINES]), separators):
            if is_headings(line, separator) and (layout := _under_headings(head, number, separator)):
                below = head[number + 1 : layout.first_line]
                nearer = [split(other, separator) for other in below if is_headings(other, separator)]
                if all(any(map(_is_unit, row)) for row in nearer):
                    return layout
    return None


def _with_headings_joined(head: list[str]) -> list[str]:
    """Undo line breaks inside quoted headings. Blank lines take their place, so that none is renumbered."""
    lines = list(head)
    unpaired = [number for number, line in enumerate(head) if line.count('"') % 2]
    for first, last in zip(unpaired[::2], unpaired[1::2], strict=False):
        lines[first : last + 1] = [" ".join(head[first : last + 1]), *[""] * (last - first)]
    return lines


def _under_headings(head: list[str], number: int, separator: str) -> Layout | None:
    headings = [" ".join(field.split()) for field in split(head[number].lstrip("~#%"), separator)]
    following = [at for at in range(number + 1, len(head)) if head[at].strip(separator + ' "')][:11]
    below = [(at, split(head[at], separator)) for at in following]
    start = next((at for at, row in below if _is_first_row(row)), None)
    if start is None:
        return None
    # A first row with too few numbers is a damaged one, which must not pass for a second row of headings.
    start = next((at for at, row in below if at < start and _is_damaged_row(row, len(headings))), start)
    under = [row for at, row in below[:2] if at < start]
    if units := next(filter(_is_units, under), None):
        headings = _with_units(headings, units)
    for row in under[:1]:
        headings = _qualified(headings, [names.split_unit(field)[0] for field in row])
    if number and len(above := split(head[number - 1], separator)) == len(headings) and not is_data(above):
        headings = _qualified(headings, above)
    if _has_row_names(head[start:], separator, len(headings)):
        headings = ["row name", *headings]
    return Layout(separator, headings, start)


def _is_first_row(row: list[str]) -> bool:
    """Whether a row is data. A row of units can hold numbers too: 1 is the unit of a fraction."""
    only_ones = all(field.strip() == "1" for field in row if _NUMERIC.match(field))
    return is_data(row) and not (only_ones and sum(map(_is_unit, row)) >= 2)


def _is_damaged_row(row: list[str], width: int) -> bool:
    return len(row) == width and any(map(_NUMBER.fullmatch, row)) and not _is_units(row)


def _with_units(headings: list[str], row: list[str]) -> list[str]:
    units = [names.split_unit(field)[1] if "(" in field or "[" in field else "" for field in row]
    units = [unit or field.strip(" []()-") for unit, field in zip(units, row, strict=True)]
    return [
        f"{heading} [{unit}]" if unit and not names.split_unit(heading)[1] else heading
        for heading, unit in zip(headings, units + [""] * len(headings), strict=False)
    ]


def _qualified(headings: list[str], words: list[str]) -> list[str]:
    """Take in the words from a second row of headings, where they tell columns apart."""
    qualified = list(headings)
    for position, (heading, word) in enumerate(zip(headings, words, strict=False)):
        if not heading or not word.strip() or _is_unit(word):
            continue
        whole = f"{word.strip()} {heading}"
        is_step_clock = (time := names.match("time", whole)) and time.rank == names.STEP_RANK
        completes = any(names.match(each, whole) and not names.match(each, heading) for each in _COMPLETED)
        if headings.count(heading) > 1 or completes or is_step_clock or _ELECTRODE.fullmatch(word.strip()):
            qualified[position] = whole
    return qualified


def _has_row_names(lines: list[str], separator: str, width: int) -> bool:
    """Whether the rows begin with R's row names or numbers, a column to which R gives no heading."""
    lines = [line for line in lines[:20] if line.strip()]
    rows = [split(line, separator) for line in lines]
    if len(rows) < 2 or any(len(row) != width + 1 or not row[-1].strip() for row in rows):
        return False
    labels = [row[0] for row in rows]
    quoted = all(line.startswith('"') and not line.rstrip().endswith('"') for line in lines)
    counted = labels[0] == "1" and all(b.isdecimal() and int(b) == int(a) + 1 for a, b in pairwise(labels))
    return len(set(labels)) == len(labels) and (quoted or counted)


def _spaced_headings(line: str) -> list[str]:
    return re.split(r"\s{2,}", line) if "  " in line else _SPACED_FIELD.findall(line)


def _is_units(row: list[str]) -> bool:
    if any(field.strip(" []()").lower() in (*SECONDS, "%") for field in row):  # as in ageing tests
        return True
    return any(_is_unit(field) or _is_unit(names.split_unit(field)[1]) for field in row)


def _is_unit(text: str) -> bool:
    return any(names.find_unit(quantity, text) for quantity in names.UNITS)
