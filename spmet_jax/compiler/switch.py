"""Whether the compiler tricks are on: as `SPMET_COMPILER_TRICKS` says, or else on a JAX that was tested."""

import os
import warnings

import jax

from spmet_jax.errors import InputError

VARIABLE = "SPMET_COMPILER_TRICKS"
NEWEST_TESTED_JAX = (0, 12)

_WORDS = {"on": True, "1": True, "true": True, "off": False, "0": False, "false": False}


def are_on(setting: str, version: tuple[int, ...]) -> bool:
    if word := setting.strip().lower():
        if word not in _WORDS:
            raise InputError(f"{VARIABLE} is {setting[:40]!r}. Set it to on or off, or leave it unset.")
        return _WORDS[word]
    if version[:2] > NEWEST_TESTED_JAX:
        warnings.warn(
            f"spmet-jax was tested with JAX up to {'.'.join(map(str, NEWEST_TESTED_JAX))}, so with this one "
            f"its compiler tricks are off, and it is slower. Set {VARIABLE}=on to try them, or =off to "
            "silence this.",
            RuntimeWarning,
            stacklevel=2,
        )
        return False
    return True


ARE_ON = are_on(os.environ.get(VARIABLE, ""), jax.__version_info__)
