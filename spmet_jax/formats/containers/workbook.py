"""The worksheets of .xlsx, .xlsb, .xls and .ods files, read by calamine. No formula or macro is run."""

import functools
import io
import re
import zipfile
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum

from spmet_jax.errors import InputError
from spmet_jax.formats.containers.extent import excel_extent, ods_extents
from spmet_jax.formats.containers.sheet import BREAKS, NoTableError, Sheet, SizeLimits, encrypted

_BYTES_PER_CELL = 32  # calamine holds every cell of a sheet's rectangle, empty or not
_BREAKS = re.compile(BREAKS)
_COMMA_NUMBER = re.compile(r"(?:^|\t)[-+]?[\d.]+,\d", re.MULTILINE)
_ODS_DURATION = re.compile(r"PT(\d{1,9})H(\d\d?)M(\d\d?(?:\.\d+)?)S")
# Excel counts a 29 February 1900, which calamine gives as the 28th: these are the hours of both.
_TWOFOLD_DAY = re.compile(r"\b14[1-3]\d:")
_OTHER_DOCUMENTS = ("WordDocument", "PowerPoint Document")  # which share the container of .xls

_Numbers = Callable[[], list[list[Any]]]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    names = set(archive.namelist())
    if names >= {"mimetype", "content.xml"}:
        with archive.open("mimetype") as stream:
            return b"spreadsheet" in stream.read(100)
    return bool(names & {"xl/workbook.xml", "xl/workbook.bin"})


def no_workbook(source: str) -> NoTableError:
    return NoTableError(f"{source} is an office document, but no workbook. Save its table as CSV.")


def read_workbook(
    data: bytes, archive: zipfile.ZipFile | None, source: str, limits: SizeLimits
) -> list[Sheet]:
    """Every sheet that is not empty. `archive` is the same file, if it is a zip."""
    if archive is not None:
        for member in archive.infolist():
            with archive.open(member) as stream:  # read to its end, which checks its checksum too
                is_ods = member.filename == "content.xml"
                for rows, columns in ods_extents(stream) if is_ods else [excel_extent(stream)]:
                    _check_extent(rows, columns, source, limits)
    elif _has_stream(data, "EncryptedPackage"):
        raise encrypted(source)
    elif any(_has_stream(data, name) for name in _OTHER_DOCUMENTS) and not _has_stream(data, "Workbook"):
        raise no_workbook(source)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except PasswordError:
        raise encrypted(source) from None
    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    sheets = [
        _read_sheet(book.get_sheet_by_name(name), _numbers(archive, name), f"{source}: {name}", limits)
        for name in names
    ]
    sheets = [sheet for sheet in sheets if sheet.text.strip()]
    if not sheets:
        raise NoTableError(f"{source} is an empty workbook. If it holds only formulas, open it and save it.")
    return sheets


def _numbers(archive: zipfile.ZipFile | None, name: str) -> _Numbers:
    """A function that reads a sheet's cells as plain numbers.

    Without its styles, a workbook has no dates: each is the number of days that it stores.
    """

    @functools.cache
    def rows() -> list[list[Any]]:
        if archive is None:
            return []
        with zipfile.ZipFile(plain := io.BytesIO(), "w") as copy:
            for member in archive.namelist():
                if not member.startswith("xl/styles."):
                    copy.writestr(member, archive.read(member))
        plain.seek(0)
        return list(CalamineWorkbook.from_filelike(plain).get_sheet_by_name(name).iter_rows())

    return rows


def _has_stream(data: bytes, name: str) -> bool:
    return name.encode("utf-16-le") in data


def _check_extent(rows: int, columns: int, source: str, limits: SizeLimits) -> None:
    limits.check_shape(rows - 1, columns, source)
    if rows * columns * _BYTES_PER_CELL > limits.max_bytes:
        raise InputError(
            f"{source} has a sheet that spans {rows:,} rows and {columns:,} columns, more than the limit of "
            f"{limits.max_bytes // _BYTES_PER_CELL:,} cells. Delete stray cells, or save it as CSV."
        )


def _read_sheet(sheet: CalamineSheet, numbers: _Numbers, source: str, limits: SizeLimits) -> Sheet:
    if sheet.start is None or sheet.end is None:
        return Sheet(sheet.name, "", typed=True)
    _check_extent(sheet.end[0] + 1, sheet.end[1] + 1, source, limits)
    blank, lines = [""] * sheet.width, []
    for at, row in enumerate(sheet.iter_rows()):  # from row 1, but from the first column in use
        if row == blank:
            line = ""
        elif sheet.width == 1 and isinstance(row[0], str):
            line = " ".join(row[0].splitlines())
        else:
            line = "\t".join(map(_cell_text, row))
            if _TWOFOLD_DAY.search(line) and numbers():
                line = "\t".join(map(_cell_text, map(_as_stored, row, numbers()[at])))
        limits.count_written(len(line) + 1, source)
        lines.append(line)
    text = "\n".join(lines) + "\n"
    # Opened in the wrong locale, a CSV file lands whole in one column, or its numbers stay text.
    as_written = sheet.width == 1 or (
        "," in text and _COMMA_NUMBER.search(text) and not _has_fractions(sheet)
    )
    return Sheet(sheet.name, text, typed=not as_written)


def _as_stored(cell: object, number: object) -> object:
    is_duration = isinstance(cell, date) and cell.year == 1900 and isinstance(number, float | int)
    return timedelta(days=number) if is_duration else cell  # type: ignore[arg-type]


def _has_fractions(sheet: CalamineSheet) -> bool:
    return any(isinstance(cell, float) and not cell.is_integer() for row in sheet.iter_rows() for cell in row)


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, str):
        if found := _ODS_DURATION.fullmatch(cell):  # calamine leaves one of 24 hours or more as it is stored
            hours, minutes, seconds = map(float, found.groups())
            return _duration_text(timedelta(hours=hours, minutes=minutes, seconds=seconds))
        return _BREAKS.sub(" ", cell).strip()
    if isinstance(cell, time):
        return _duration_text(datetime.combine(date.min, cell) - datetime.min)
    if isinstance(cell, timedelta):
        return _duration_text(cell)
    if isinstance(cell, date):  # midnight comes as a bare date
        return _stamp_text(cell if isinstance(cell, datetime) else datetime.combine(cell, time.min))
    return str(cell)


def _stamp_text(stamp: datetime) -> str:
    """A date as text.

    Past 24 hours, a duration shown as h:mm:ss comes as a date at the start of Excel's calendar.
    """
    if stamp.year > 1904:
        return stamp.isoformat(timespec="milliseconds")
    if stamp.year == 1904:  # where old Macs began
        return _duration_text(stamp - datetime(1904, 1, 1))
    return _duration_text(stamp - datetime(1899, 12, 31 if stamp < datetime(1900, 3, 1) else 30))


def _duration_text(duration: timedelta) -> str:
    minutes, milliseconds = divmod(round(abs(duration) / timedelta(milliseconds=1)), 60_000)
    sign = "-" if duration < timedelta() else ""
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
