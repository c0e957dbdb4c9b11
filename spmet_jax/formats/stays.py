"""Tables of charging sessions: how long people said that they would stay, and how long they did."""

import os

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats import check_ups
from spmet_jax.formats.check_ups import Heading

_STAY = "(?:stay|duration)(?:in)?(seconds?|minutes?|mins?|hours?|hrs?|days?|[shd])?"
_HEADINGS = {
    "real_stay": Heading(f"(?:real|actual)?{_STAY}", "time"),
    "stated_stay": Heading(f"(?:stated|planned|expected|intended){_STAY}", "time"),
    "delivered": Heading("(?:energy)?delivered(?:energy)?(?:k?wh|m?ah)?", "count", may_be_blank=True),
    "session": Heading("session(?:id|no|number)?", "text"),
}


def read_stays(path: str | os.PathLike[str]) -> np.ndarray:
    """Read a table with a row for each charging session.

    Args:
        path: A table of at most 5 MB with the columns "Stay" and "Stated stay", each with a unit of time.
            "Delivered" and "Session" are only checked against them, and other columns are ignored.

    Returns:
        For each session, its real stay over its stated one, for `Life.soc_missed`.

    Raises:
        InputError: If a row contradicts itself or another, naming its line.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("stays.csv").write_text("Stay [h],Stated stay [h]\\n6,8\\n9,6")
        >>> sj.read_stays("stays.csv").tolist()
        [0.75, 1.5]
    """
    table = check_ups.open_check_ups(path, _HEADINGS)
    found = check_ups.find_columns(table.headings, _HEADINGS)
    if missing := [name for name in ("real_stay", "stated_stay") if name not in found]:
        raise InputError(
            f"{path} has no column for the {missing[0].replace('_', ' ')}. "
            "Head a table of stays like this: Stay [h], Stated stay [h]."
        )
    columns = check_ups.read_columns(table, _HEADINGS)
    real, stated, lines = columns["real_stay"], columns["stated_stay"], columns["line"]
    sessions = columns.get("session", lines.astype(str))
    first, same = np.unique(sessions, return_index=True, return_inverse=True)[1:]
    earlier = np.where(sessions == "", np.arange(len(lines)), first[same])
    contradictions = {
        "the stated stay is 0, so it sets no deadline": stated == 0,
        "charge was delivered in a stay of no time": (real == 0) & (columns.get("delivered", 0) > 0),
        "the session has other stays on an earlier line": (real != real[earlier])
        | (stated != stated[earlier]),
    }
    for cause, rows in contradictions.items():
        if rows.any():
            raise InputError(f"{path}, line {lines[rows][0]}: {cause}. Correct the row, or remove it.")
    return (real / stated)[earlier == np.arange(len(lines))]
