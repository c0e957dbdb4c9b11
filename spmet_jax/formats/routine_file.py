"""A daily routine as a file."""

import os

from spmet_jax.formats.text import read_toml
from spmet_jax.life.routine import Routine
from spmet_jax.settings import lower_case


def load_routine(path: str | os.PathLike[str]) -> Routine:
    """Read a daily routine from a file.

    Args:
        path: A TOML file with the keys in :doc:`/reference/settings`. One that is left out keeps its default.

    Returns:
        A `Routine`.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("day.toml").write_text('target = "90%"')
        >>> sj.load_routine("day.toml").target
        0.9
    """
    return Routine.parse(lower_case(read_toml(path), f"{path}: "), f"{path}: ")
