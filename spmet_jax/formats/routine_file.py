"""A daily routine as a file."""

import os

from spmet_jax.formats.text import read_toml
from spmet_jax.life.routine import Routine
from spmet_jax.settings import lower_case


def load_routine(path: str | os.PathLike[str]) -> Routine:
    """A TOML file. What it leaves out is as in the default routine."""
    return Routine.parse(lower_case(read_toml(path), f"{path}: "), f"{path}: ")
