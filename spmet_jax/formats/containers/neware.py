"""Neware's .nda and .ndax files as text, read by fastnda.

It is tested on files that the tests write (.nda version 29, .ndax version 14), and on none from a cycler. An
.nda has no checksum, so damage inside its records, or in some versions a cut between two, goes unnoticed.
"""

import logging
import os
import re
import struct
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from spmet_jax.errors import InputError, ModelWarning, import_extra
from spmet_jax.formats.containers.kinds import Kind
from spmet_jax.formats.containers.sheet import Sheet, SizeLimits, damaged

_EXPORT = "Export its records as CSV or Excel with Neware's BTSDA."
_PAGE_BYTES, _ROWS_PER_PAGE = 4096, 495  # in an .ndax that keeps its times apart from its records
_AUXILIARY = re.compile(r"aux-?(\d*)_(\w+?)_(degC|V)")
# These versions' records run from the first to the end of the file, with no count in the header.
_UNCOUNTED, _FIRST_RECORD, _RECORD_BYTES = (26, 28, 29), b"\x55\x00\x01\x00\x00\x00", 86
_RECORD_MARKS = {0x55, 0x65}  # the first byte of a main and of an auxiliary record


def is_ndax(names: set[str]) -> bool:
    """Whether a zip with these members is an .ndax file."""
    return "data.ndc" in names


def read_nda(data: bytes, source: str, limits: SizeLimits) -> Sheet:
    if _is_cut_short(data):
        raise damaged(source, Kind.NDA, "it ends before its last record")
    return _read(data, ".nda", source, limits)


def read_ndax(data: bytes, archive: zipfile.ZipFile, source: str, limits: SizeLimits) -> Sheet:
    if "data_runInfo.ndc" in archive.namelist():
        full_pages = archive.getinfo("data.ndc").file_size // _PAGE_BYTES - 2
        limits.check_shape(full_pages * _ROWS_PER_PAGE, 0, source)
    return _read(data, ".ndax", source, limits)


def _is_cut_short(data: bytes) -> bool:
    """Whether a Neware file is truncated. fastnda reads as far as a file goes, and says nothing."""
    version = data[14]
    if version in _UNCOUNTED:
        left_over = (len(data) - data.find(_FIRST_RECORD)) % _RECORD_BYTES
        # What is left over may also be a footer, but then it does not go on as the records do.
        marks = data[-left_over - _RECORD_BYTES :: _RECORD_BYTES]
        return left_over > 0 and set(marks) <= _RECORD_MARKS
    if version < 29 or version in (129, 130):
        start, length = (
            struct.unpack_from("<II", data, 64) if version < 29 else struct.unpack_from("<QQ", data, 82)
        )
        return start + length > len(data)
    return False


def _read(data: bytes, suffix: str, source: str, limits: SizeLimits) -> Sheet:
    fastnda = import_extra("fastnda", "neware")
    with _as_file(data, suffix, source) as path, _passing_on_doubts(source):
        try:
            records = fastnda.read(path, cycle_mode="raw")
        except NotImplementedError as error:
            raise InputError(
                f"{source} is a Neware file that fastnda cannot read: {error} {_EXPORT}"
            ) from None
    if records.is_empty():
        raise InputError(f"{source} is a Neware file with no records. Check that it was copied completely.")
    limits.check_shape(records.height, records.width, source)
    text = _with_headings(records).write_csv(separator="\t", quote_style="never")
    limits.count_written(len(text), source)
    return Sheet("", text, typed=True)


def _with_headings(records: Any) -> Any:
    """The records as columns under a log's headings.

    fastnda gives mA and mAh, positive on charge, and one net counter that starts again with each step.
    """
    import polars as pl

    gain = pl.col("capacity_mAh").cast(pl.Float64).diff().fill_null(pl.col("capacity_mAh"))

    def counter(sign: int) -> Any:
        return (sign * gain).clip(lower_bound=0).cum_sum().abs().over("step_count").cast(pl.Float32)

    columns = {
        "Total Time [s]": pl.col("total_time_s"),
        "Current [mA]": pl.col("current_mA"),
        "Voltage [V]": pl.col("voltage_V"),
        "Cycle": pl.col("cycle_count"),
        "Step": pl.col("step_count"),
        "Step Type": pl.col("step_type"),
        "Step Time [s]": pl.col("step_time_s"),
        "Charge Capacity [mAh]": counter(+1),
        "Discharge Capacity [mAh]": counter(-1),
    }
    if "unix_time_s" in records.columns:
        # No zone is written: older files hold the wall clock, and newer ones UTC.
        stamp = (pl.col("unix_time_s") * 1000).round().cast(pl.Int64, strict=False).cast(pl.Datetime("ms"))
        columns["Date"] = stamp.dt.strftime("%Y-%m-%dT%H:%M:%S%.3f")
    for name in records.columns:
        if found := _AUXILIARY.fullmatch(name):
            channel, quantity, unit = found[1] or "1", found[2], found[3].replace("deg", "°")
            plain = quantity == "temperature"
            heading = f"Temperature {channel}" if plain else f"Aux {channel} {quantity.replace('_', ' ')}"
            columns[f"{heading} [{unit}]"] = pl.col(name)
    return records.sort("index", maintain_order=True).select(**columns).fill_nan(None)


@contextmanager
def _as_file(data: bytes, suffix: str, source: str) -> Iterator[Path]:
    """Give the bytes a path.

    fastnda takes only a path, and goes by its suffix. On Linux, that can be a link to memory.
    """
    if not hasattr(os, "memfd_create"):
        if not (source.lower().endswith(suffix) and Path(source).is_file()):
            raise InputError(
                f"{source} is a Neware file. Give it unpacked, with a name that ends in {suffix}."
            )
        yield Path(source)
        return
    with os.fdopen(os.memfd_create("neware"), "wb") as memory, tempfile.TemporaryDirectory() as folder:
        memory.write(data)
        memory.flush()
        link = Path(folder, f"log{suffix}")
        link.symlink_to(f"/proc/self/fd/{memory.fileno()}")
        yield link


@contextmanager
def _passing_on_doubts(source: str) -> Iterator[None]:
    """Pass fastnda's doubts on as warnings.

    It warns of a version that it has not verified, and logs an error when it drops a sensor.
    """
    logger, errors = logging.getLogger("fastnda"), BufferingHandler(capacity=1000)
    errors.setLevel(logging.ERROR)
    logger.addHandler(errors)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        logger.removeHandler(errors)
    doubts = [str(each.message) for each in caught if each.category.__name__ == "UnverifiedFormatWarning"]
    for doubt in [*doubts, *(record.getMessage() for record in errors.buffer)]:
        said = doubt.partition(" If you can")[0].rstrip(".!")
        warnings.warn(
            f"{source}: fastnda says: {said}. Compare it with BTSDA's export.", ModelWarning, stacklevel=2
        )
