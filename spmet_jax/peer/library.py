"""The import of PyBaMM, which is an extra, and so is imported only when it is used."""

import functools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from spmet_jax.errors import import_extra


@functools.cache
def import_pybamm() -> Any:
    """Import PyBaMM without its telemetry, and without the switch of JAX to float64 that it makes.

    Returns:
        The `pybamm` module.

    Example:
        >>> pybamm = sj.peer.import_pybamm()
        >>> print(jnp.zeros(1).dtype)
        float32
    """
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
    # A new thread sees the global setting, not that of a `jax.enable_x64` block around this call.
    with ThreadPoolExecutor(1) as pool:
        before = pool.submit(lambda: jax.dtypes.canonicalize_dtype(float).itemsize == 8).result()
    try:
        return import_extra("pybamm", "pybamm")
    finally:
        jax.config.update("jax_enable_x64", before)
