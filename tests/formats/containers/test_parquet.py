import json
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spmet_jax.errors import InputError
from spmet_jax.formats.containers import parquet as reader
from tests.formats.containers.writers import TABS, parquet, sheets

NOON = datetime(2024, 3, 1, 12, 0, 1, 250_000, UTC)


@pytest.mark.parametrize("compression", ["none", "snappy", "zstd", "gzip"])
def test_row_groups_and_batches_join_up(monkeypatch, compression):
    monkeypatch.setattr(reader, "_CELLS_PER_BATCH", 3)
    assert sheets(parquet(compression=compression, row_group_size=2)) == [("", TABS, True)]


@pytest.mark.parametrize(
    ("value", "kind", "text"),
    [
        (3.7, pa.float32(), "3.7"),
        (0.1 + 0.2, pa.float64(), "0.30000000000000004"),
        (np.float16(0.5), pa.float16(), "0.5"),
        (np.nan, pa.float64(), ""),
        (2**53 + 1, pa.int64(), "9007199254740993"),
        (Decimal("1234.50"), pa.decimal128(6, 2), "1234.50"),
        (NOON, pa.timestamp("ms"), "2024-03-01T12:00:01.250"),
        (NOON, pa.timestamp("us", "Europe/Oslo"), "2024-03-01T12:00:01.250000Z"),
        (date(2024, 3, 1), pa.date32(), "2024-03-01"),
        (timedelta(hours=36, seconds=61), pa.duration("s"), "36:01:01.000"),
        (timedelta(milliseconds=-50), pa.duration("ns"), "-0:00:00.050000000"),
        ('CC\t"charge"\r\n1', pa.string(), "CC charge 1"),
        ("Rest", pa.large_string(), "Rest"),
        ("Rest", pa.dictionary(pa.int8(), pa.string()), "Rest"),
        ([1, 2], pa.list_(pa.int8()), ""),
        (b"\xff", pa.binary(), ""),
        (None, pa.null(), ""),
    ],
    ids=str,
)
def test_a_value_is_written_plainly_and_a_missing_one_as_nothing(value, kind, text):
    data = parquet({"row": [1, 2], "a\nb": pa.array([value, None], kind)})
    assert sheets(data)[0].text == f"row\ta b\n1\t{text}\n2\t\n"


def test_an_evenly_spaced_index_of_pandas_is_a_column():
    index = {"kind": "range", "name": "Time [s]", "start": 10, "stop": 130, "step": 60}
    table = pa.table({"I": [1, 2]}, metadata={"pandas": json.dumps({"index_columns": [index]})})
    assert sheets(parquet(table))[0].text == "Time [s]\tI\n10\t1\n70\t2\n"


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"max_rows": 4999}, "4,999 rows"),
        ({"max_columns": 1}, "1 columns"),
        ({"max_bytes": 50_000}, "0.05 MB"),
    ],
)
def test_a_limit_is_kept_before_any_row_is_read(monkeypatch, limits, named):
    monkeypatch.delattr(pq.ParquetFile, "iter_batches")
    with pytest.raises(InputError, match=f"limit of {named}"):
        sheets(parquet({"a": range(5000), "b": range(5000)}), **limits)


def test_text_that_is_stored_once_counts_each_time():
    column = pa.DictionaryArray.from_arrays([0] * 5000, ["x" * 1_000_000])
    with pytest.raises(InputError, match="limit of 10 MB"):
        sheets(parquet({"a": column}, store_schema=False))


def test_encrypted_and_damaged_files_are_refused():
    data = parquet(compression="none", write_page_checksum=True, write_statistics=False)
    with pytest.raises(InputError, match="is encrypted"):
        sheets(data.replace(b"PAR1", b"PARE"))
    for bad in (data[:-20], data.replace(np.float64(3.7).tobytes(), np.float64(3.8).tobytes())):
        with pytest.raises(InputError, match="Parquet file that is damaged"):
            sheets(bad)
