"""Small logs, and what is asked of them."""

import numpy as np


def table(headings, *columns, separator=","):
    lines = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([headings, *lines]) + "\n"


def amp_hours(log):
    """In, and out."""
    moved = log.charge_steps / 3600
    return moved[moved > 0].sum(), -moved[moved < 0].sum()


def rising(rows):
    return np.linspace(3.6, 3.7, rows).round(4)
