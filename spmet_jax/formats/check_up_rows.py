"""Which lines of a table of ageing tests are check-ups. None that holds something is left out unreported."""

import os
import re
import warnings
from collections.abc import Sequence

import numpy as np

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.tables import Recognises, TextTable, names, values


def check_up_rows(table: TextTable, numeric: list[int], recognises: Recognises) -> list[int]:
    """The rows that are check-ups: all but those that are empty, repeat the headings, or are a remark."""
    own, rows, remarks = [names.squeeze(table.headings[at]) for at in numeric], [], list(table.summary_lines)
    for row, line in enumerate(table.line_numbers):
        cells = [table.column(at)[row] for at in numeric]
        spelt = [names.squeeze(cell[:100]) for cell in cells]
        filled = [cell for cell in cells if not values.is_missing(cell)]
        # The headings can come again whole, or as a row of names and a row of units.
        repeats = [
            name.startswith(cell) or name.endswith(cell) for name, cell in zip(own, spelt, strict=True)
        ]
        if not filled or (all(repeats) and not all(cell.isdecimal() for cell in spelt if cell)):
            continue
        if recognises(cells):
            raise InputError(
                f"{table.path}, line {line}: another table begins, with other columns or units. "
                "Give both the same headings, or split the file there."
            )
        if len(filled) == 1 and re.match(r"\W*[^\W\d]", filled[0]):
            remarks.append(int(line))
        else:
            rows.append(row)
    if remarks:
        report_left_out(table.path, sorted(remarks), "a remark or a summary")
    if not rows:
        raise InputError(f"{table.path} has no check-up under its headings.")
    return rows


def report_left_out(path: str | os.PathLike[str], lines: Sequence[int] | np.ndarray, cause: str) -> None:
    named = ", ".join(f"line {line}" for line in lines[:5]) + f" and {len(lines) - 5} more" * (len(lines) > 5)
    warnings.warn(f"{path}: {named}: {cause}, so that is left out.", ModelWarning, stacklevel=2)
