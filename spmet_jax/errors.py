"""The errors and warnings that a user can act on."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; commands print it and exit with 2."""


class ModelWarning(UserWarning):
    """A result rests on an assumption, or lies where the model should not be believed.

    Results are not checked inside `jax.jit`, `jax.vmap` or `jax.grad`, where their values are not known.
    """


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module.partition(".")[0]:
            raise
        raise InputError(
            f"This needs {error.name}, which is not installed. "
            f'In the spmet-jax folder, run: pip install ".[{extra}]"'
        ) from None
