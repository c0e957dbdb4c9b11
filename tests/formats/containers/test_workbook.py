import io

import pytest

from spmet_jax.errors import InputError
from spmet_jax.formats.containers import extent, workbook
from tests.formats.containers.writers import CLOCK, CSV, DATE, ELAPSED, ROWS, TABS, ods, sheets, xls, xlsx


def test_every_kind_of_workbook_gives_the_same_text():
    assert sheets(xlsx({"log": ROWS})) == sheets(ods(ROWS)) == sheets(xls(ROWS)) == [("log", TABS, True)]


def test_sheets_keep_their_order_and_rows_their_numbers():
    book = xlsx({"z": {"B3": 1, "C3": 2, "C5": 1e-7}, "empty": [], "a": ROWS})
    assert sheets(book) == [("z", "\n\n1\t2\n\n\t1e-07\n", True), ("a", TABS, True)]


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        ('Current\n"I"\t[A]', "Current I [A]"),
        (1234567.125, "1234567.125"),
        ((45352.5 + 1.25 / 86400, DATE), "2024-03-01T12:00:01.250"),
        ((45352, DATE), "2024-03-01T00:00:00.000"),
        ((0, CLOCK), "0:00:00.000"),
        ((61.5 / 86400, CLOCK), "0:01:01.500"),
        ((1, CLOCK), "24:00:00.000"),
        ((1.5, CLOCK), "36:00:00.000"),
        ((100.5, CLOCK), "2412:00:00.000"),
        ((1.5, ELAPSED), "36:00:00.000"),
    ],
)
def test_a_cell_is_written_plainly(cell, text):
    assert sheets(xlsx({"log": [[1, cell]]}))[0].text == f"1\t{text}\n"


def test_what_excel_left_as_text_is_not_called_typed():
    assert sheets(xlsx({"log": [[line] for line in CSV.splitlines()]})) == [("log", CSV, False)]
    assert sheets(xlsx({"log": [[60, "3,585"]]})) == [("log", "60\t3,585\n", False)]
    assert sheets(xlsx({"log": [[3.585, "1,2 and 3"]]}))[0].typed


@pytest.mark.parametrize(
    ("cells", "limit"),
    [
        ({"A10002": 1}, "10,000 rows"),
        ({"CW1": 1}, "100 columns"),
        ({"A9000": 1, "CV1": 1}, "312,500 cells"),
        ({"B1": "x" * 10_000_000}, "10 MB"),
    ],
    ids=["rows", "columns", "cells", "bytes"],
)
def test_a_limit_is_kept_before_the_workbook_is_opened(monkeypatch, cells, limit):
    monkeypatch.delattr(workbook, "CalamineWorkbook")
    with pytest.raises(InputError, match=f"limit of {limit}"):
        sheets(xlsx({"log": {"A1": 1} | cells}))


def test_a_far_cell_with_only_a_style_does_not_count():
    assert sheets(xlsx({"log": {"A1": 1, "B1": 2, "XFD1048576": (None, DATE)}}))[0].text == "1\t2\n"


def test_rows_that_are_stored_once_count_each_time(monkeypatch):
    with pytest.raises(InputError, match="limit of 10 MB"):
        sheets(ods([[1, "x" * 2000]], repeats=6000))
    monkeypatch.delattr(workbook, "CalamineWorkbook")
    with pytest.raises(InputError, match="limit of 10,000 rows"):
        sheets(ods([[1, 2], [3, 4]], repeats=6000))
    with pytest.raises(InputError, match="9,000 rows and 50 columns"):
        sheets(ods([[1] * 50], repeats=9000))


def test_a_long_duration_in_an_ods_is_written_as_the_others():
    assert sheets(ods([[1, "PT30H01M02.5S"]]))[0].text == "1\t30:01:02.500\n"


def test_a_tag_is_found_wherever_the_xml_is_cut(monkeypatch):
    xml = b'<row><c r="AB12" s="0"><v>1</v></c></row>'
    for size in range(1, len(xml)):
        monkeypatch.setattr(extent, "MEGABYTE", size)
        assert extent.excel_extent(io.BytesIO(xml)) == (12, 28)


def test_empty_and_encrypted_workbooks_are_refused():
    with pytest.raises(InputError, match="empty workbook"):
        sheets(xlsx({"log": []}))
    name = "Workbook".encode("utf-16-le").ljust(32, b"\0")
    with pytest.raises(InputError, match="is encrypted"):
        sheets(xls(ROWS).replace(name, "EncryptedPackage".encode("utf-16-le")))
