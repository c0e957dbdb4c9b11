"""A daily routine as a file."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.text import read_toml
from spmet_jax.life.routine import MAX_PROFILE_STEPS, Routine
from spmet_jax.settings import lower_case

_SHORTEST_STEP = 5.0  # s


def load_routine(path: str | os.PathLike[str]) -> Routine:
    """Read a daily routine from a file.

    Args:
        path: A TOML file with the keys in :doc:`/reference/settings`. One that is left out keeps its default.
            The path of a use's `profile` starts from this file's folder.

    Returns:
        A `Routine`.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("day.toml").write_text('target = "90%"')
        >>> sj.load_routine("day.toml").target
        0.9
    """
    values = lower_case(read_toml(path), f"{path}: ")
    if isinstance(uses := values.get("use"), list):
        values["use"] = [_with_profile_read(each, Path(path).parent) for each in uses]
    return Routine.parse(values, f"{path}: ")


def _with_profile_read(use: Any, folder: Path) -> Any:
    """Read the log that a use names as its profile.

    It becomes its mean current in equal steps, which keep its charge.
    """
    if not isinstance(use, dict) or not isinstance(use.get("profile"), str):
        return use
    from spmet_jax.formats.logs import read_log

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*nothing shows the sign")  # a use discharges, whatever its sign
        log = read_log(folder / use["profile"])
    if not log.duration > 0:
        raise InputError(f"{log.path} lasts no time, so it is no profile. Give at least two rows.")
    steps = min(math.ceil(log.duration / _SHORTEST_STEP), MAX_PROFILE_STEPS)
    passed = np.append(0.0, np.cumsum(log.charge_steps))
    currents = (
        np.diff(np.interp(np.linspace(0, log.duration, steps + 1), log.time, passed)) * steps / log.duration
    )
    return {"duration": f"{log.duration!r}s"} | use | {"profile": [float(f"{each:.5g}") for each in currents]}
