"""A search for the largest value that a limit allows, in few trials, where each trial is a simulation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.physics.constants import Scalar

_SECANT_TRIALS = 6  # after these, every other trial halves the bracket
_MOST_TRIALS = 32


class Found(NamedTuple):
    """The largest value that passed or, if none did, the last one tried."""

    value: jax.Array
    passed: jax.Array
    slope: jax.Array  # of the margin, with which to start a similar search
    result: Any


class _Search(NamedTuple):
    found: Found
    proposal: jax.Array
    last: jax.Array
    last_margin: jax.Array
    least_failed: jax.Array
    trials: jax.Array
    searching: jax.Array


def largest_passing(
    trial: Callable[[jax.Array], tuple[jax.Array, Any]],
    start: Found,
    low: Scalar,
    high: Scalar,
    tolerance: Scalar,
    *,
    wanted: jax.Array | bool = True,
) -> Found:
    """The value in [low, high] at which a falling margin lies between 0 and `tolerance`.

    `trial` gives the margin and a result to keep. This is the secant method inside a bracket. Unlike a root
    finder it ends on the safe side, keeps that trial's result, and costs one trial where `high` passes.
    Where it is not `wanted` it returns `start`, and holds up no other search of its batch. While the rest of
    a batch goes on, one that has settled tries `low`, which should be the quickest to try.
    """

    def advance(search: _Search) -> _Search:
        found, value = search.found, search.proposal
        margin, result = trial(jnp.where(search.searching, value, low))
        passed = margin >= 0
        secant = (margin - search.last_margin) / (value - search.last)
        slope = jnp.where((search.trials > 0) & (secant < 0) & jnp.isfinite(secant), secant, found.slope)
        kept = jax.tree.map(
            lambda new, old: jnp.where(passed | ~found.passed, new, old),
            Found(value, passed, slope, result),
            found,
        )
        least_failed = jnp.where(passed, search.least_failed, value)
        floor, ceiling = jnp.where(kept.passed, kept.value, low), jnp.minimum(least_failed, high)
        proposal = jnp.clip(value - (margin - tolerance / 2) / slope, low, high)
        inside = (proposal < least_failed) & ((proposal > floor) | ~kept.passed)
        patient = (search.trials < _SECANT_TRIALS) | (search.trials % 2 == 0)
        proposal = jnp.where(inside & patient, proposal, (floor + ceiling) / 2)
        settled = jnp.where(passed, (margin <= tolerance) | (value >= high), value <= low)
        settled |= kept.passed & (least_failed - floor <= 1e-5 * jnp.abs(floor))
        trials = search.trials + 1
        searching = ~settled & (trials < _MOST_TRIALS)
        return _Search(kept._replace(slope=slope), proposal, value, margin, least_failed, trials, searching)

    first = jnp.clip(start.value, low, high)
    zero = jnp.zeros_like(first)
    start = start._replace(passed=start.passed & ~jnp.asarray(wanted))
    search = _Search(start, first, first, zero, zero + jnp.inf, jnp.int32(0), jnp.asarray(wanted))
    return jax.lax.while_loop(lambda search: search.searching, advance, search).found


def first_guess(value: Scalar, slope: Scalar, result: Any = None) -> Found:
    """The `Found` from which a search starts. `result` has the form of a trial's."""
    return Found(jnp.asarray(value, float), jnp.asarray(True), jnp.asarray(slope, float), result)
