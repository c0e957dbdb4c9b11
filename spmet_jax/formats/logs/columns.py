"""Choose the column for each quantity, and read it as numbers."""

import re
import warnings
from itertools import chain
from typing import NamedTuple

import numpy as np

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.logs import stamps
from spmet_jax.formats.logs.options import LogOptions
from spmet_jax.formats.tables import TextTable, names, values

_ROWS_THAT_SHOW_THE_MARK = 2000
_OFTEN_IN_THOUSANDS = ("s", "ms", "mA", "µA", "mW", "mAh", "µAh", "As")  # where 3,000 may well be 3000


class Column(NamedTuple):
    position: int
    heading: str
    rank: float
    unit: str | None


class Columns:
    """A table and its options, with a record of what reading it has inferred."""

    def __init__(self, table: TextTable, options: LogOptions) -> None:
        self.table, self.options = table, options
        self.notes: list[str] = []

    def candidates(self, quantity: str) -> list[Column]:
        """The column that the user chose, or else those that could hold the quantity, best first."""
        chosen = self.options.columns.get(quantity)
        if chosen is None:
            found = self.named(quantity) or (self._index_of_times() if quantity == "time" else [])
        elif chosen.lower() == "none":
            found = []
        else:
            position = self._find(quantity, chosen)
            heading = self.table.headings[position]
            named = names.match(quantity, heading)
            written = names.split_unit(heading)[1] or heading.replace("_", " ").rpartition(" ")[2]
            found = [Column(position, heading, *(named or (0, names.find_unit(quantity, written))))]
        if not found and quantity == "time":
            raise self.missing(quantity)
        given = self.options.units.get(quantity)
        if given is None:
            return found
        unit = given.lower() if quantity == "time" and given.lower() in stamps.DATE_ORDERS else None
        unit = unit or names.find_unit(quantity, given)
        if unit is None:
            raise InputError(f"--unit {quantity}={given}: use one of {', '.join(names.UNITS[quantity])}.")
        return [column._replace(unit=unit) for column in found]

    def named(self, quantity: str) -> list[Column]:
        """The columns whose headings name the quantity, best first."""
        matches = [
            (at, heading, names.match(quantity, heading)) for at, heading in enumerate(self.table.headings)
        ]
        found = [Column(at, heading, *match) for at, heading, match in matches if match]
        return sorted(found, key=lambda column: column.rank)

    def numbers(self, column: Column, quantity: str | None) -> tuple[np.ndarray, str | None]:
        """A column's values as written, and their unit if the heading, the cells or the user gave one."""
        cells = self.table.column(column.position)
        mark = self._decimal_mark(column, quantity)
        if (plain := self.table.plain_numbers(column.position, mark)) is not None:
            return np.where(np.isfinite(plain), plain, np.nan), column.unit
        numbers, typed = values.parse_numbers(cells, mark, quantity)
        return numbers, typed or column.unit

    def optional_numbers(self, column: Column, quantity: str | None) -> tuple[np.ndarray, str | None]:
        """`numbers`, or all NaN where the log need not be refused for this column's sake."""
        try:
            return self.numbers(column, quantity)
        except InputError:
            return np.full(len(self.table.line_numbers), np.nan), None

    def quote(self, column: Column, row: int) -> str:
        cell = self.table.column(column.position)[row].strip()[:40]
        return f"line {self.table.line_numbers[row]} has {cell!r} under {column.heading!r}"

    def line(self, row: int) -> int:
        return int(self.table.line_numbers[row])

    def spans(self, rows: np.ndarray, intervals: np.ndarray) -> str:
        """`lines 7 and 8`, for the first of some intervals between `rows`, and how many more there are."""
        first, more = intervals[0], f" (and in {len(intervals) - 1:,} more places)" * (len(intervals) > 1)
        return f"lines {self.line(rows[first])} and {self.line(rows[first + 1])}{more}"

    def positions(self, pattern: re.Pattern[str]) -> list[int]:
        """The positions of the columns whose squeezed heading fits the pattern."""
        return [at for at, name in enumerate(self.table.headings) if pattern.fullmatch(names.squeeze(name))]

    def note(self, message: str) -> None:
        """Record something that was inferred from good evidence."""
        self.notes.append(message)

    def warn(self, message: str) -> None:
        """Warn of something that was assumed, or that changes the data."""
        warnings.warn(f"{self.table.path}: {message}", ModelWarning, stacklevel=2)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.table.path}: {message}")

    def missing(self, quantity: str) -> InputError:
        return self.error(
            f"no column is recognised as the {quantity}. It has {self._listing()}. "
            f"Choose one by name or number with --column {quantity}=NAME."
        )

    def mark_error(self, column: Column, row: int, mark: str) -> InputError:
        return self.error(
            f"{self.quote(column, row)}, where the {mark} could mark decimals or thousands. "
            "Name the decimal mark with --decimal comma or --decimal point."
        )

    def unit_error(self, column: Column, quantity: str, cause: str) -> InputError:
        choices = "|".join(names.UNITS[quantity])
        return self.error(f"{column.heading!r} {cause}. Give its unit with --unit {quantity}={choices}.")

    def _index_of_times(self) -> list[Column]:
        """The index column of a data frame, if it holds the time.

        A data frame's index is saved without a name. Only dates and durations show that it is the time.
        """
        first = self.table.sample[0]
        return [
            Column(at, self.table.headings[at] or "index", names.DATE_RANK, None)
            for at in self.positions(names.INDEX)
            if at < len(first) and re.search(r"\d:\d\d", first[at])
        ]

    def _find(self, quantity: str, chosen: str) -> int:
        headings = [heading.lower() for heading in self.table.headings]
        for spelt in (headings, [names.split_unit(heading)[0].strip() for heading in headings]):
            if chosen.lower() in spelt:
                return spelt.index(chosen.lower())
        if chosen.isdecimal() and len(chosen) < 9 and 1 <= int(chosen) <= len(headings):
            return int(chosen) - 1
        raise self.error(f"--column {quantity}={chosen} names no column. It has {self._listing()}.")

    def _decimal_mark(self, column: Column, quantity: str | None) -> str:
        if self.options.decimal:
            return "." if self.options.decimal == "point" else ","
        cells = self.table.column(column.position)
        spread = cells[:: max(1, len(cells) // _ROWS_THAT_SHOW_THE_MARK)]
        if mark := values.decimal_mark(spread) or values.decimal_mark(chain(*self.table.sample)):
            return mark
        with_comma = ["," in cell for cell in spread if cell.strip()]
        if all(with_comma) and self.table.separator != ",":
            unit = column.unit or values.parse_numbers(spread[:1], ",", quantity)[1]
            if unit in _OFTEN_IN_THOUSANDS and with_comma and not self._volts_have_commas():
                self.warn(
                    f"the commas under {column.heading!r} are read as decimal marks. "
                    "If they group thousands, use --decimal point."
                )
            return ","
        if any(with_comma):
            raise self.mark_error(column, next(row for row, cell in enumerate(cells) if "," in cell), "comma")
        may_be_grouped = self.table.separator != "," and not self.table.sheet.typed
        if may_be_grouped and (grouped := values.grouped_by_points(spread)):
            raise self.mark_error(column, list(cells).index(grouped), "point")
        return "."

    def _volts_have_commas(self) -> bool:
        """No cell has 3,600 V, so such a comma marks decimals."""
        volts = [column for column in self.named("voltage") if column.unit == "V"]
        return any("," in self.table.column(column.position)[0] for column in volts)

    def _listing(self) -> str:
        headings = [heading for heading in self.table.headings if heading]
        return ", ".join(map(repr, headings[:30])) + (" and more" if len(headings) > 30 else "")
