import bz2
import gzip
import lzma

import pytest

from spmet_jax.errors import InputError
from spmet_jax.formats.containers import archives
from tests.formats.containers.writers import CSV, ROWS, TABS, parquet, sheets, tarred, xlsx, zipped


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_compressed_table_is_the_table_in_any_encoding(compress):
    assert sheets(compress(CSV.replace("\n", "\r\n").encode("utf-16"))) == [("", CSV, False)]
    assert sheets(compress(parquet())) == [("", TABS, True)]


def test_an_archive_gives_its_tables_in_order_without_litter():
    members = {
        "run/": "",
        "run/b.csv": CSV,
        "__MACOSX/run/b.csv": CSV,
        "run/.b.csv": CSV,
        "run/~$a.xlsx": "owner",
        "run/photo.png": bytes(range(256)),
        "run/report.docx": zipped({"[Content_Types].xml": "<Types/>"}),
        "run/report.odt": zipped(
            {"mimetype": "application/vnd.oasis.opendocument.text", "content.xml": "<a/>"}
        ),
        "run/report.doc": b"\xd0\xcf\x11\xe0" + "WordDocument".encode("utf-16-le"),
        "run/b.mpr": "BIO-LOGIC MODULAR FILE",
        "run/empty.csv": "",
        "run/a.xlsx": xlsx({"record": ROWS}),
    }
    assert sheets(zipped(members)) == [("run/b.csv", CSV, False), ("run/a.xlsx/record", TABS, True)]
    assert sheets(gzip.compress(tarred({"./a.csv": CSV, "./._a.csv": CSV}))) == [("a.csv", CSV, False)]


def _flagged(data, offset, value):
    """With one byte changed in the first member's entry in the directory."""
    at = data.index(b"PK\x01\x02") + offset
    return data[:at] + bytes([value]) + data[at + 1 :]


REFUSALS = {
    "holds no table": zipped({}),
    "a.mpr is a BioLogic.*Export as Text": zipped({"a.mpr": "BIO-LOGIC MODULAR FILE"}),
    "is encrypted": _flagged(zipped({"a.csv": CSV}), 8, 1),
    "Deflate64": _flagged(zipped({"a.csv": CSV}), 10, 9),
    "zip archive or workbook that is damaged": zipped({"a.csv": CSV})[:-30],
    "b.gz is a gzip archive that is damaged": zipped({"a.csv": CSV, "b.gz": gzip.compress(b"1,2")[:-4]}),
    "tar archive that is damaged": tarred({"a.csv": CSV, "b.csv": CSV})[:1100],
    "limit of 3 archives": zipped({"a": zipped({"b": zipped({"c": gzip.compress(b"1,2")})})}),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_bad_archive_is_refused_with_its_cause(cause):
    with pytest.raises(InputError, match=cause):
        sheets(REFUSALS[cause])


def test_the_limit_holds_for_all_that_is_unpacked():
    assert len(sheets(gzip.compress(b"1" * 10_000), max_bytes=10_000)[0].text) == 10_000
    half = gzip.compress(b"1" * 6000)
    # Each of the first two is damaged beyond the limit, and is refused before that is reached.
    cut, wrong_checksum = gzip.compress(b"1" * 200_000)[:-4], _flagged(zipped({"a": "1" * 10_001}), 16, 0)
    for data in (cut, wrong_checksum, zipped({"a.gz": half, "b.gz": half})):
        with pytest.raises(InputError, match=r"unpacks to more than the limit of 0\.01 MB"):
            sheets(data, max_bytes=10_000)


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_too_many_members_are_refused(monkeypatch, pack):
    monkeypatch.setattr(archives, "MAX_MEMBERS", 2)
    with pytest.raises(InputError, match="limit of 2 files"):
        sheets(pack(dict.fromkeys("abc", CSV)))
