"""Storage for months and years, simulated in a few dozen adaptive steps."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from spmet_jax.cells.wear import Wear, health, negligible, resumed, unworn, worn
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.damage import resting_damage_rates
from spmet_jax.physics.equilibrium import check_rest

_LEAST_STEPS = 40  # even in the logarithm of time, since a film grows fastest when it is new
_FIRST_TIME = 3600.0  # s, the scale below which those steps are even in time
_MOST_STEPS = 20_000  # for a mechanism whose state relaxes quickly
_RELATIVE_TOLERANCE = 1e-3


def simulate_storage(cell: Cell, soc: Scalar, temperature: Scalar, times: ArrayLike) -> jax.Array:
    """Store a cell for months or years, with its SOC kept topped up.

    The function is pure, and differentiable in forward mode.

    Args:
        cell: The `Cell`, whose mechanisms age it.
        soc: At which it is kept.
        temperature: In K.
        times: Since storage began, in s; rising.

    Returns:
        The share of its capacity that is left at each time.

    Example:
        >>> left = sj.simulate_storage(cell, soc=0.9, temperature=298.15, times=[365 * 86400.0])
        >>> print(f"{left[0]:.1%}")
        98.5%
    """
    check_rest(cell, soc, None, temperature)
    times = jnp.atleast_1d(jnp.asarray(times, float))
    if not isinstance(times, jax.core.Tracer) and not (
        times[-1] > 0 and (jnp.diff(times, prepend=0) >= 0).all()
    ):
        raise InputError("times must rise from zero or more. Give the seconds since storage began.")
    healths = _healths(cell, soc, temperature, times)
    if not isinstance(healths, jax.core.Tracer) and not jnp.isfinite(healths).all():
        raise InputError(
            "The cell's ageing cannot be followed for so long: it is not finite, or a mechanism's state "
            "relaxes within minutes. Check the mechanisms, and write such a state as its steady value."
        )
    return healths


@jax.jit
def _healths(cell: Cell, soc: Scalar, temperature: Scalar, times: jax.Array) -> jax.Array:
    wear = in_storage(cell, soc, temperature, times)
    return jax.vmap(health, (None, 0), axis_size=len(times))(cell, wear) + _nan_if_lost(wear)


def _nan_if_lost(wear: Wear) -> Any:
    # The search for the SOC window would give a finite capacity even then.
    return sum(0 * leaf.reshape(len(leaf), -1).sum(axis=1) for leaf in jax.tree.leaves(wear))


def in_storage(cell: Cell, soc: Any, temperature: Any, times: Any) -> Wear:
    """The wear at each of the rising `times`; not finite if it cannot be followed."""
    new = unworn(cell)
    # In units of what is negligible, one absolute tolerance serves every kind of damage.
    units = jax.lax.stop_gradient(negligible(cell, new))

    def rate(log_time: jax.Array, scaled: Wear, _: None) -> Wear:
        wear = jax.tree.map(jnp.multiply, scaled, units)
        aged = worn(cell, wear)
        damage = resting_damage_rates(aged, resumed(aged, wear, soc, temperature))
        return jax.tree.map(lambda each, unit: each / unit * _FIRST_TIME * jnp.exp(log_time), damage, units)

    log_times = jnp.log1p(times / _FIRST_TIME)
    longest_step = log_times[-1] / _LEAST_STEPS
    scaled = diffrax.diffeqsolve(
        diffrax.ODETerm(rate),  # type: ignore[arg-type]
        diffrax.Bosh3(),
        t0=0.0,
        t1=log_times[-1],
        dt0=longest_step,
        y0=new,
        saveat=diffrax.SaveAt(ts=log_times),
        stepsize_controller=diffrax.PIDController(_RELATIVE_TOLERANCE, atol=1.0, dtmax=longest_step),
        adjoint=diffrax.ForwardMode(),
        max_steps=_MOST_STEPS,
        throw=False,
    ).ys
    return jax.tree.map(jnp.multiply, scaled, units)
