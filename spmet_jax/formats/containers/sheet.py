"""What every reader returns, and the limits that it keeps."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from spmet_jax.errors import InputError
from spmet_jax.formats.text import MEGABYTE

# What would end a cell or a line, or open a quotation. Each run of them becomes a space.
BREAKS = '[\\x00-\\x1f"\x85\u2028\u2029]+'


class Sheet(NamedTuple):
    """One table. Typed text has tabs, decimal points, ISO dates, durations as h:mm:ss.fff and no quotes."""

    name: str  # of the worksheet or the archive's member; "" for a file that is one table
    text: str  # with "\n" line ends; a worksheet's row n is on line n
    typed: bool  # made from typed cells, rather than read as it was written


class NoTableError(InputError):
    """A sound file that holds no table. An archive passes over such a member."""


@dataclass
class SizeLimits:
    """The limits on one file, and how much of them its members have used so far."""

    max_bytes: int
    max_rows: int
    max_columns: int
    unpacked: int = 0  # bytes that came out of archives
    written: int = 0  # characters made from typed cells

    def too_large(self, source: str) -> InputError:
        limit = f"{self.max_bytes / MEGABYTE:g} MB"
        return InputError(f"{source} unpacks to more than the limit of {limit}. Split it or thin it.")

    def count_unpacked(self, size: int, source: str) -> None:
        self.unpacked += size
        if self.unpacked > self.max_bytes:
            raise self.too_large(source)

    def count_written(self, size: int, source: str) -> None:
        self.written += size
        if self.written > self.max_bytes:
            raise self.too_large(source)

    def check_shape(self, rows: int, columns: int, source: str) -> None:
        if rows > self.max_rows:
            raise InputError(
                f"{source} has more than the limit of {self.max_rows:,} rows. Split it or thin it."
            )
        if columns > self.max_columns:
            raise InputError(
                f"{source} has more than the limit of {self.max_columns:,} columns. Remove those not needed."
            )


def damaged(source: str, kind: str, detail: str) -> InputError:
    detail = "".join(filter(str.isprintable, detail.strip().partition("\n")[0]))[:150].rstrip(".")
    return InputError(
        f"{source} is {kind} that is damaged or cut short ({detail}). Copy it or export it again."
    )


def encrypted(source: str) -> InputError:
    return InputError(f"{source} is encrypted. Save a copy without the password.")


@contextmanager
def blaming_the_file(source: str, kind: str) -> Iterator[None]:
    """Report any error as a damaged file.

    A library fails on one with any error at all, and one in Rust with a BaseException.
    """
    try:
        yield
    except (InputError, ImportError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:
        raise damaged(source, kind, str(error) or type(error).__name__) from None
