"""Where in an adaptive step a stop falls."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from spmet_jax.protocols.accuracy import rounding
from spmet_jax.solver.arrays import select

_FAR = 100.0  # steps
# A stop's derivative divides by the slope. With no more bend beside it, that is good to about 1%.
_MOST_BEND = 0.15


class Crossing(NamedTuple):
    share: jax.Array  # of the step; above 1 if the stop lies ahead
    crookedness: jax.Array  # above 1 if the step bends too much to be cut there
    stretch: jax.Array  # zero, with the derivative by which the next step keeps its share of the way there
    is_met: jax.Array  # by the step's end


def first_stop(*samples: Sequence[tuple[jax.Array, jax.Array]]) -> Crossing:
    """Find a step's first stop, from each stop's quantity and threshold at its start, middle and end."""
    first = Crossing(jnp.asarray(_FAR), jnp.zeros(()), jnp.zeros(()), jnp.asarray(False))
    for (start, threshold), (middle, _), (end, _) in zip(*samples, strict=True):
        # The first positive root of curve θ² + slope θ = gap.
        curve, gap = 2 * ((end - middle) - (middle - start)), jnp.clip(threshold - start, 0.0, 1e9)
        slope = end - start - curve
        square = slope**2 + 4 * curve * gap
        steepness = jnp.sqrt(jnp.where(square > 0, square, 1.0))
        comes = (square > 0) & (2 * gap < _FAR * (slope + steepness))
        share = jnp.where(comes, 2 * gap, _FAR) / jnp.where(comes, slope + steepness, 1.0)
        crookedness = jnp.abs(curve) / (_MOST_BEND * steepness + 8 * rounding(start) + 1e-12)
        left = jnp.clip(threshold - end, 0.0, 1e9)
        stretch = (left - stop_gradient(left)) / stop_gradient(left + jnp.abs(end - start) / 10 + 1e-12)
        # One that the parabola does not reach still counts, if there is no other.
        is_nearer = (share < first.share) | ((first.share >= _FAR) & (left < 1e9))
        nearer = select(is_nearer, (share, crookedness, stretch), first[:3])
        first = Crossing(*nearer, first.is_met | (end >= threshold))  # type: ignore[call-arg]
    return first
