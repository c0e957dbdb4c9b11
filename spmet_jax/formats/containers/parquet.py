"""A Parquet file as text, read by Arrow a batch of rows at a time."""

import io
import re
from typing import Any

from spmet_jax.errors import import_extra
from spmet_jax.formats.containers.sheet import BREAKS, Sheet, SizeLimits, encrypted

_CELLS_PER_BATCH = 500_000
_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def read_parquet(data: bytes, source: str, limits: SizeLimits) -> Sheet:
    if data.startswith(b"PARE"):
        raise encrypted(source)
    pa, pc, pq = (import_extra(f"pyarrow{part}", "parquet") for part in ("", ".compute", ".parquet"))
    metadata = pq.read_metadata(pa.BufferReader(data))
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    rows = sum(group.num_rows for group in groups)
    limits.check_shape(rows, metadata.num_columns, source)
    limits.count_unpacked(sum(group.total_byte_size for group in groups), source)
    limits.count_written(rows * metadata.num_columns, source)  # a tab or a line end for each cell

    schema = metadata.schema.to_arrow_schema()
    # As a dictionary, text that is repeated can be measured before it is written out.
    texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=texts, page_checksum_verification=True)
    index = _range_index(schema)
    names = [index["name"], *schema.names] if index else schema.names
    text = io.StringIO()
    text.write("\t".join(re.sub(BREAKS, " ", str(name)) for name in names) + "\n")
    done = 0
    for batch in file.iter_batches(_CELLS_PER_BATCH // max(len(names), 1) + 1, use_threads=False):
        columns = batch.columns
        if index:
            places = range(done, done + len(batch))
            columns.insert(0, pa.array([index["start"] + index["step"] * place for place in places]))
        cells = [_cells(column, source, limits) for column in columns]
        lines = pc.binary_join_element_wise(*cells, "\t", null_handling="replace")
        text.write("\n".join(lines.to_pylist()) + "\n")
        done += len(batch)
    if done != metadata.num_rows:
        raise ValueError(f"{done:,} of its {metadata.num_rows:,} rows were found")
    return Sheet("", text.getvalue(), typed=True)


def _range_index(schema: Any) -> dict[str, Any] | None:
    """The range index in pandas's metadata, if it has a name.

    pandas stores an evenly spaced index, which may be the time, as its start and step alone.
    """
    indices = (schema.pandas_metadata or {}).get("index_columns", [])
    return next((each for each in indices if isinstance(each, dict) and each.get("name")), None)


def _cells(column: Any, source: str, limits: SizeLimits) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    coded = pa.types.is_dictionary(column.type)
    text = _as_text(column.dictionary if coded else column)
    lengths = pc.binary_length(text)
    limits.count_written(pc.sum(lengths.take(column.indices) if coded else lengths).as_py() or 0, source)
    return text.take(column.indices) if coded else text


def _as_text(column: Any) -> Any:
    """A column as text; null where a value is missing, or is no single number, time or text."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind, types = column.type, pa.types
    if types.is_floating(kind):
        column = column.cast(pa.float32()) if types.is_float16(kind) else column
        return pc.if_else(pc.is_nan(column), None, column).cast(pa.string())  # in the shortest exact form
    if types.is_timestamp(kind):
        # Without its zone, a stamp is the time in UTC, which needs no table of zones.
        text = pc.replace_substring(column.cast(pa.timestamp(kind.unit)).cast(pa.string()), " ", "T")
        return pc.binary_join_element_wise(text, "Z", "") if kind.tz else text
    if types.is_duration(kind):
        return _duration_text(column.cast(pa.int64()), _DIGITS[kind.unit])
    if types.is_primitive(kind) or types.is_decimal(kind):
        return column.cast(pa.string())
    try:
        text = column.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return pa.nulls(len(column), pa.string())
    return pc.replace_substring_regex(text, BREAKS, " ")


def _duration_text(ticks: Any, digits: int) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    whole = pc.abs(ticks)
    parts: list[Any] = []
    for base, width, mark in ((10**digits, max(digits, 3), "."), (60, 2, ":"), (60, 2, ":")):
        above = pc.divide(whole, base)
        part = pc.subtract(whole, pc.multiply(above, base))
        whole, parts = above, [mark, pc.utf8_lpad(part.cast(pa.string()), width, "0"), *parts]
    sign = pc.if_else(pc.less(ticks, 0), "-", "")
    return pc.binary_join_element_wise(sign, whole.cast(pa.string()), *parts, "")
