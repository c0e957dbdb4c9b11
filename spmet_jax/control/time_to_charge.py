"""How long the rest of a charge takes at best, and so how long a charger can afford to wait."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.physics.constants import Scalar


class TimeToCharge(NamedTuple):
    """The fastest charge as a curve: SOC `socs[i]` is reached at `times[i]`."""

    socs: jax.Array
    times: jax.Array  # s

    @staticmethod
    def at_current(current: Scalar, capacity: Scalar) -> "TimeToCharge":
        """The fastest charge when nothing but the current is limited."""
        socs = jnp.array([-1.0, 2.0])
        return TimeToCharge(socs, socs * capacity / current)

    def time_between(self, soc: Scalar, target: Scalar) -> jax.Array:
        return jnp.maximum(self._time_at(target) - self._time_at(soc), 0.0)

    def least_rate(
        self, soc: Scalar, target: Scalar, time_left: Scalar, hold: Scalar, checks: int = 8
    ) -> jax.Array:
        """The least SOC a second, held for `hold`, with which the target stays within reach.

        The charge must not be behind at any of `checks` even instants in that time.
        """
        later = hold * np.arange(1, checks + 1) / checks
        on_curve = self._time_at(target) - (time_left - later)
        required = jax.vmap(interpolate, (0, None, None))(on_curve, self.times, self.socs)
        return jnp.maximum(jnp.max((required - soc) / later), 0.0)

    def _time_at(self, soc: Scalar) -> jax.Array:
        return interpolate(soc, self.socs, self.times)


def interpolate(x: Scalar, xs: jax.Array, ys: jax.Array) -> jax.Array:
    """As `jnp.interp`, but with no search loop, so that it vectorises."""
    passed = jnp.clip((x - xs[:-1]) / jnp.maximum(jnp.diff(xs), 1e-9), 0.0, 1.0)
    return ys[0] + jnp.sum(passed * jnp.diff(ys))
