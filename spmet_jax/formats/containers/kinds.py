"""Tell a container by its first bytes."""

import re
from enum import StrEnum


class Kind(StrEnum):
    """The kinds of container. The values are what messages call them."""

    GZIP = "a gzip archive"
    BZIP2 = "a bzip2 archive"
    XZ = "an xz archive"
    TAR = "a tar archive"
    ZIP = "a zip archive or workbook"  # also .xlsx, .xlsb, .ods and .ndax
    XLS = "an Excel workbook"
    PARQUET = "a Parquet file"
    NDA = "a Neware file"


# A signature of letters is taken with bytes that text would not have after it.
_SIGNATURES = {
    Kind.GZIP: rb"\x1f\x8b",
    Kind.BZIP2: rb"BZh[1-9](?:1AY&SY|\x17rE8P)",
    Kind.XZ: rb"\xfd7zXZ\x00",
    Kind.ZIP: rb"PK(?:\x03\x04|\x05\x06|\x07\x08)",
    Kind.XLS: rb"\xd0\xcf\x11\xe0",
    Kind.PARQUET: rb"PAR[1E].{0,200}[\x00-\x08\x15]",
    Kind.NDA: rb"NEWARE.{0,20}\x00",
    Kind.TAR: rb".{257}ustar(?:\x00|  \x00)",
}


def kind_of(data: bytes) -> Kind | None:
    """The kind of container; None for text, and for whatever else is not read."""
    return next((kind for kind, start in _SIGNATURES.items() if re.match(start, data, re.DOTALL)), None)
