"""Random cells within the uncertainty of a set of parameters."""

import math

import jax
import jax.numpy as jnp

from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.cells.variation import sample_variation, vary
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import soc_window
from spmet_jax.units import AMP_HOUR

_AS_MADE = {"reaction": 1.1, "transport": 1.05, "cooling": 1.2}  # factors either way
_UNSEEN = math.log(3.0) / 1.96  # so that 95% lie within a factor of 3
_DECIDE_PLATING = ("anode.reaction_rate", "anode.diffusivity")
_ANODE_SIZE = "anode.max_concentration"
_TELLING_C_RATE = 1.0


def sample_cell(cell: Cell, key: jax.Array) -> Cell:
    """One cell that this one might be, given its fit's uncertainty and the spread as made.

    The fit is the last to logs, which the cell keeps. Where that left out the anode's reaction rate or
    diffusivity, or there was none, each is taken to be known within a factor of 3. As made, cells differ by
    up to 10% in kinetics, 5% in transport and 20% in cooling. Both are our assumptions.

    Args:
        cell: The `Cell`, fresh or aged.
        key: A JAX random key. For a fleet, wrap the call in `jax.vmap`.

    Returns:
        A `Cell`.

    Example:
        >>> other = sj.sample_cell(cell, jax.random.key(0))
        >>> bool(other.anode.reaction_rate != cell.anode.reaction_rate)
        True
    """
    of_fit, of_anode, as_made = jax.random.split(key, 3)
    now, fitted = parameters(cell), dict(cell.provenance.fit_spread)
    changes = {
        path: now[path] * jnp.exp(_UNSEEN * draw)
        for path, draw in zip(_DECIDE_PLATING, jax.random.normal(of_anode, (2,)), strict=True)
    }
    for path, (value, low, high, *row) in fitted.items():
        if path in now:
            step = jnp.sum(jnp.array(row) * jax.random.normal(of_fit, (len(row),)))
            if low > 0:
                changes[path] = now[path] * jnp.clip(jnp.exp(step), low / value, high / value)
            else:
                changes[path] = jnp.maximum(now[path] + jnp.clip(step, low - value, high - value), low)
    if _ANODE_SIZE in changes:
        # A linear uncertainty does not see the edge past which the anode could not hold the measured charge.
        changes[_ANODE_SIZE] = jnp.maximum(changes[_ANODE_SIZE], soc_window(cell)[1] * now[_ANODE_SIZE])
    return sample_as_made(with_parameters(cell, changes), as_made)


def sample_as_made(cell: Cell, key: jax.Array) -> Cell:
    return vary(cell, sample_variation(key, **_AS_MADE))


def unseen_on_charge(cell: Cell, path: str, most_current: float) -> float:
    """The deviation of a parameter's logarithm that logs leave open, if they charge at no more than that.

    Plating turns on how fast lithium enters the anode. A discharge shows only how fast it leaves.
    """
    c_rate = max(most_current, 0.0) * AMP_HOUR / float(cell.nominal_capacity)
    return _UNSEEN * max(1 - c_rate / _TELLING_C_RATE, 0.0) if path == _DECIDE_PLATING[0] else 0.0
