"""The worksheets of .xlsx, .xlsb, .xls and .ods files, read by calamine. No formula or macro is run."""

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta
from typing import IO

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum

from spmet_jax.errors import InputError
from spmet_jax.formats.containers.sheet import BREAKS, Limits, NoTableError, Sheet, encrypted
from spmet_jax.formats.text import MEGABYTE

_BYTES_PER_CELL = 32  # calamine holds every cell of a sheet's rectangle, empty or not
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>/]*>(?!</)""")
_BREAKS = re.compile(BREAKS)
_COMMA_NUMBER = re.compile(r"(?:^|\t)[-+]?[\d.]+,\d", re.MULTILINE)
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


def is_workbook(names: set[str]) -> bool:
    """Whether a zip with these members is one."""
    return bool(names & {"xl/workbook.xml", "xl/workbook.bin"}) or names >= {"mimetype", "content.xml"}


def read_workbook(data: bytes, archive: zipfile.ZipFile | None, source: str, limits: Limits) -> list[Sheet]:
    """Every sheet that is not empty. `archive` is the same file, if it is a zip."""
    if archive is not None:
        for member in archive.infolist():
            with archive.open(member) as stream:  # read to its end, which checks its checksum too
                _check_extent(*_extent(stream), source, limits)
    elif _ENCRYPTED in data:
        raise encrypted(source)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except PasswordError:
        raise encrypted(source) from None
    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    sheets = [_read_sheet(book.get_sheet_by_name(name), f"{source}: {name}", limits) for name in names]
    sheets = [sheet for sheet in sheets if sheet.text.strip()]
    if not sheets:
        raise NoTableError(f"{source} is an empty workbook. If it holds only formulas, open it and save it.")
    return sheets


def _extent(xml: IO[bytes]) -> tuple[int, int]:
    """The last row and column with a value. The size that a sheet declares is often wrong."""
    rows, letters, tail = 0, {b""}, b""
    while piece := xml.read(MEGABYTE):
        if cells := _FILLED_CELL.findall(tail + piece):
            columns, numbers = zip(*cells, strict=True)
            letters.update(columns)
            rows = max(rows, *map(int, set(numbers)))
        tail = piece[-200:]
    last = max(letters, key=lambda each: (len(each), each.upper())).upper()
    return rows, sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(last[::-1][:9]))


def _check_extent(rows: int, columns: int, source: str, limits: Limits) -> None:
    limits.check_shape(rows - 1, columns, source)
    if rows * columns * _BYTES_PER_CELL > limits.max_bytes:
        raise InputError(
            f"{source} has a sheet that spans {rows:,} rows and {columns:,} columns, more than the limit of "
            f"{limits.max_bytes // _BYTES_PER_CELL:,} cells. Delete stray cells, or save it as CSV."
        )


def _read_sheet(sheet: CalamineSheet, source: str, limits: Limits) -> Sheet:
    if sheet.start is None or sheet.end is None:
        return Sheet(sheet.name, "", typed=True)
    _check_extent(sheet.end[0] + 1, sheet.end[1] + 1, source, limits)
    blank, lines = [""] * sheet.width, []
    for row in sheet.iter_rows():  # from row 1, but from the first column in use
        if row == blank:
            line = ""
        elif sheet.width == 1 and isinstance(row[0], str):
            line = " ".join(row[0].splitlines())
        else:
            line = "\t".join(map(_cell_text, row))
        limits.count_written(len(line) + 1, source)
        lines.append(line)
    text = "\n".join(lines) + "\n"
    # Opened in the wrong locale, a CSV file lands whole in one column, or its numbers stay text.
    as_written = sheet.width == 1 or (
        "," in text and _COMMA_NUMBER.search(text) and not _has_fractions(sheet)
    )
    return Sheet(sheet.name, text, typed=not as_written)


def _has_fractions(sheet: CalamineSheet) -> bool:
    return any(isinstance(cell, float) and not cell.is_integer() for row in sheet.iter_rows() for cell in row)


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, str):
        return _BREAKS.sub(" ", cell).strip()
    if isinstance(cell, time):
        return _duration_text(datetime.combine(date.min, cell) - datetime.min)
    if isinstance(cell, timedelta):
        return _duration_text(cell)
    if isinstance(cell, date):  # midnight comes as a bare date
        return _stamp_text(cell if isinstance(cell, datetime) else datetime.combine(cell, time.min))
    return str(cell)


def _stamp_text(stamp: datetime) -> str:
    """Past 24 hours, a duration shown as h:mm:ss comes as a date at the start of Excel's calendar."""
    if stamp.year > 1904:
        return stamp.isoformat(timespec="milliseconds")
    if stamp.year == 1904:  # where old Macs began
        return _duration_text(stamp - datetime(1904, 1, 1))
    # Excel counts a 29 February 1900.
    return _duration_text(stamp - datetime(1899, 12, 31 if stamp < datetime(1900, 3, 1) else 30))


def _duration_text(duration: timedelta) -> str:
    minutes, milliseconds = divmod(round(abs(duration) / timedelta(milliseconds=1)), 60_000)
    sign = "-" if duration < timedelta() else ""
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
