"""Warnings for conditions in which an SPMe is unreliable.

One particle stands for a whole electrode, which is fair while the electrolyte's potential varies little
across it. The measure here is that variation in the anode, from its mean to its separator face. It grows
with current, cold and thickness, so one limit serves every cell. docs/results.md has the evidence.
"""

import warnings

import jax
import numpy as np

from spmet_jax.errors import ModelWarning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.reading import Reading
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS

MAX_SPREAD = 0.05
"""V. About 2RT/F, over which the rate of the reaction changes by a factor of e."""


def potential_spread(reading: Reading) -> np.ndarray:
    """|φ_face − φ_mean| in the anode at each instant, in V."""
    with np.errstate(invalid="ignore"):
        return np.abs(np.asarray(reading.face_potential) - np.asarray(reading.anode_potential))


def warn_if_unreliable(cell: Cell, reading: Reading) -> None:
    """Raise a `ModelWarning` if a trace, or any of a batch, passes `MAX_SPREAD`. Silent inside `jax.jit`."""
    needed = (reading.face_potential, reading.current, cell.nominal_capacity)
    if cell.model.resolves_electrodes or any(isinstance(value, jax.core.Tracer) for value in needed):
        return
    spread = np.nan_to_num(potential_spread(reading))
    if spread.max() <= MAX_SPREAD:
        return
    first = np.argmax(spread > MAX_SPREAD)
    time, current, temperature = (
        np.ravel(values)[first] for values in (reading.time, reading.current, reading.core_temperature)
    )
    rate = abs(current) * AMP_HOUR / np.mean(np.asarray(cell.nominal_capacity))
    _warn(f"At {time:.0f} s, {rate:.1f}C at {temperature - ZERO_CELSIUS:z.0f} °C is", spread.max())


def warn_of_spread(cell: Cell, spread: jax.Array) -> None:
    """Warn as `warn_if_unreliable` does, where only the greatest spreads were kept."""
    if cell.model.resolves_electrodes or isinstance(spread, jax.core.Tracer):
        return
    if (most := np.nan_to_num(spread).max()) > MAX_SPREAD:
        _warn("The current is", most)


def _warn(subject: str, spread: float) -> None:
    warnings.warn(
        f"{subject} more than a single-particle model describes well: the potential varies by up to "
        f"{1e3 * spread:.0f} mV across the anode, and past {1e3 * MAX_SPREAD:.0f} mV the voltage can be "
        "20 mV from a full model's. Use --model dfn, or check the result with `spmet verify`.",
        ModelWarning,
        stacklevel=4,
    )
