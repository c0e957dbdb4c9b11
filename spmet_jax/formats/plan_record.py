"""What a plan's file says of itself: its format, its cell and its length.

Names and the count of rows stand in the labels, where a spreadsheet that rounds numbers leaves them whole.
"""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats import bdf
from spmet_jax.formats.atomic import first_bytes
from spmet_jax.measured.log import Log
from spmet_jax.quantities import format_duration

VERSION = 3

_FORMAT = "Plan Format for {} / 1"
_FINGERPRINT = "Cell Fingerprint {} / 1"  # absent for lgm50 and lco
_ROWS_LEFT = "Rows Left of {} / 1"  # counts down to 0
_LENGTH = "Length of Plan / s"
_ROUNDING = 0.01  # of a number that was saved again with three digits
_LONGEST_STEP = 5.5  # s; rows are written at most 5 s apart


class Record(NamedTuple):
    version: int
    cell: str  # lgm50, lco, or the file beside the plan
    fingerprint: str | None  # of that file, from format 2


def record_columns(
    time: np.ndarray, version: int, cell: str, fingerprint: str | None
) -> dict[str, np.ndarray | float]:
    """The last columns of a plan with a row at each `time`."""
    return {
        _ROWS_LEFT.format(len(time)): np.arange(len(time))[::-1],
        _LENGTH: time[-1],
        **({} if fingerprint is None else {_FINGERPRINT.format(fingerprint): 1}),
        _FORMAT.format(cell): version,
    }


def read_record(log: Log) -> Record | None:
    """Read a plan's `Record`; None for a log that is no plan. A plan that is not whole is refused."""
    if (found := labelled(log, _FORMAT, r"[^/\\]+")) is None:
        # Format 1 could name its cell in a label that is too long for a log's heading.
        written = peek_record(log.path)
        if written is None or written.version > 1 or labelled(log, _ROWS_LEFT, r"\d+"):
            return None
        found = written.cell, np.ones(1)
    cell, versions = found
    version = versions[np.isfinite(versions)][0]
    if version not in range(1, VERSION + 1):
        raise InputError(
            f"{log.path} is a plan of format {version:g}, but this version of spmet-jax reads "
            f"formats 1 to {VERSION}. Upgrade it, or plan again."
        )
    if version == 1:
        _warn_of_gaps(log)
    else:
        _check_whole(log)
    fingerprint = labelled(log, _FINGERPRINT, r"\w+")
    return Record(int(version), cell, fingerprint and fingerprint[0].lower())


def peek_record(path: Path) -> Record | None:
    """A plan's `Record` from its headings alone, unchecked; None for any other file.

    The headings do not tell format 2 from 3.
    """
    head = first_bytes(path).replace(b"\0", b"").decode(errors="replace")  # UTF-16 too
    cell, fingerprint, rows = (
        re.search(label.format(r"([\w.-]+)"), head, re.IGNORECASE)
        for label in (_FORMAT, _FINGERPRINT, _ROWS_LEFT)
    )
    return cell and Record(2 if rows else 1, cell[1], fingerprint and fingerprint[1].lower())


def labelled(log: Log, template: str, pattern: str) -> tuple[str, np.ndarray] | None:
    """What fills the template in a column's label, and that column."""
    for label, values in log.extra.items():
        if found := re.fullmatch(template.format(f"({pattern})"), label.strip(), re.IGNORECASE):
            return found[1], values
    return None


def _check_whole(log: Log) -> None:
    counted, length = labelled(log, _ROWS_LEFT, r"\d{1,9}"), labelled(log, "{}", _LENGTH)
    if counted is None or length is None:
        label = _LENGTH if counted else _ROWS_LEFT.format("N")
        raise InputError(f"{log.path} is a plan that lacks its column {label!r}. Plan again, or restore it.")
    written, left, present = int(counted[0]), counted[1], len(log.time)
    planned = float(length[1][np.isfinite(length[1])][0])
    if present < written:
        problem = f"is a plan cut short {_where_cut(left, written)}: it has {present} of its {written} rows"
    elif present > written:
        problem = f"is a plan with rows added: it has {present}, and was written with {written}"
    elif (np.abs(left - np.arange(written)[::-1]) > _ROUNDING * np.abs(left)).any():
        problem = "is a plan whose rows have been moved or replaced"
    elif abs(log.duration - planned) > _ROUNDING * planned:
        problem = f"is a plan for {planned:g} s, but its times span {log.duration:g} s"
    else:
        return
    raise InputError(
        f"{log.path} {problem}. Copy it again, or plan again. If that is meant, `spmet inspect --out` "
        "turns it into a bare profile."
    )


def _where_cut(left: np.ndarray, written: int) -> str:
    """Say where a plan was cut short. A last row that was cut through has no count."""
    places = {"at its start": left[0] < (written - 1) * (1 - _ROUNDING / 2), "at its end": left[-1] != 0}
    return " and ".join(place for place, is_cut in places.items() if is_cut) or "in the middle"


def _warn_of_gaps(log: Log) -> None:
    """Warn if a plan looks cut short.

    Format 1 does not record its length, so a cut at its end does not show.
    """
    steps, (_, loss) = np.diff(log.time), labelled(log, "{}", bdf.SEI_LOSS) or (None, np.zeros(1))
    if loss[0] > 0:
        sign = "at its start: the cell has already lost lithium in its first row"
    elif steps.max() > _LONGEST_STEP + _ROUNDING * log.time[steps.argmax() + 1]:
        gap, since = format_duration(steps.max()), log.time[steps.argmax()]
        sign = f"in the middle: it has no row for {gap}, from {since:g} s on"
    else:
        return
    warnings.warn(f"{log.path} may be a plan cut short {sign}.", ModelWarning, stacklevel=2)
