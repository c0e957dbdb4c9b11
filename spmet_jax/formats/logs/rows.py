"""Which of a table's lines are a log's rows."""

import numpy as np

from spmet_jax.formats.logs.columns import Column, Columns
from spmet_jax.formats.logs.options import QUANTITIES
from spmet_jax.formats.tables import names

_TOLERATED_BAD_ROWS = 0.01


def data_rows(
    columns: Columns, required: list[tuple[Column, np.ndarray]], used: dict[str, Column]
) -> np.ndarray:
    """The rows with a time and a current. Lines of text are skipped; damaged rows only if they are rare."""
    table = columns.table
    has_time, has_current = (np.isfinite(series) for _, series in required)
    good = has_time & has_current
    damaged = has_time != has_current
    # A file that was copied while the test ran can end in the middle of a number.
    last_position = max(column.position for column in used.values())
    if has_time[-1] and table.last_row_width <= min(last_position + 1, table.usual_width - 1):
        columns.note(f"Line {table.line_numbers[-1]}, the last, is cut short and is left out.")
        good[-1] = damaged[-1] = False
    under = np.arange(len(good)) > np.flatnonzero(has_time).max(initial=-1) if has_time.any() else False
    untimed, damaged = np.flatnonzero(damaged & under), damaged & ~np.asarray(under)
    labels = [table.column(required[0][0].position)[int(row)].strip() for row in untimed]
    if len(set(labels)) < len(labels) or not all(label[:1].isalpha() for label in labels):  # as totals have
        where = columns.quote(required[0][0], untimed[0])
        columns.warn(f"{where}; the last {len(untimed)} row(s) have no time, and are left out.")
    if damaged.any():
        row = int(np.argmax(damaged))
        where = columns.quote(required[int(has_time[row])][0], row)
        if damaged.mean() > _TOLERATED_BAD_ROWS:
            raise columns.error(f"{where}, which is not a number. Correct it, or delete the row.")
        columns.warn(f"{where}; {damaged.sum()} row(s) without a time or a current are left out.")
    if (text := ~(has_time | damaged)).any():
        first = table.line_numbers[text][0]
        columns.note(f"{text.sum()} line(s) have no time and are left out, the first being {first}.")
        _warn_of_readings(columns, np.flatnonzero(text & ~has_current), used)
        _refuse_other_headings(
            columns, np.flatnonzero(text[:-1] & (np.cumsum(good[::-1])[::-1][1:] > 0)), used
        )
    if table.summary_lines:
        columns.note(f"Line {table.summary_lines[0]} is a summary, and such lines are left out.")
    if good.sum() < 2:
        raise columns.error("a log needs at least two rows with a time and a current.")
    width = len(table.headings)
    if all("".join(row[width:]).strip() for row in table.sample if row):
        columns.warn(
            f"the rows have more fields than the {width} headings, which are taken to name the first."
        )
    return np.flatnonzero(good)


def _warn_of_readings(columns: Columns, text_rows: np.ndarray, used: dict[str, Column]) -> None:
    """Warn of rows with a voltage but neither a time nor a current, since they are not remarks."""
    if "voltage" in used:
        has_voltage = np.isfinite(columns.optional_numbers(used["voltage"], "voltage")[0][text_rows])
        if (lost := text_rows[has_voltage]).size:
            where = columns.quote(used["voltage"], lost[0])
            columns.warn(f"{where}, but no time or current; {lost.size} such row(s) are left out.")


def _refuse_other_headings(columns: Columns, text_rows: np.ndarray, used: dict[str, Column]) -> None:
    """Refuse a second table with other headings.

    Exports that were joined can differ in their order of columns, or in their units.
    """
    for row in text_rows[:1000]:
        cells = {
            quantity: columns.table.column(column.position)[row][:100] for quantity, column in used.items()
        }
        named = [cell for cell in cells.values() if any(names.match(each, cell) for each in QUANTITIES)]
        for quantity, cell in cells.items() if len(named) >= 2 else ():
            own, theirs = names.match(quantity, used[quantity].heading), names.match(quantity, cell)
            if own and (theirs is None or theirs.unit not in (None, own.unit)):
                raise columns.error(
                    f"{columns.quote(used[quantity], row)}, so another table begins there, with other "
                    "columns or units. Split the file there."
                )
