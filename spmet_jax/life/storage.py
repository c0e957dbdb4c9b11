"""Months and years at rest, in a few dozen steps."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from spmet_jax.cells.wear import Wear, health, resumed, unworn, worn
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import check_rest
from spmet_jax.physics.model import vector_field

_STEPS = 40  # even in the logarithm of time, since a film grows fastest when it is new
_FIRST_TIME = 3600.0  # s, the scale below which those steps are even in time


def simulate_storage(cell: Cell, soc: Scalar, temperature: Scalar, times: ArrayLike) -> jax.Array:
    """The share of its capacity that a stored cell has left at each of the rising `times`, in seconds.

    Its SOC is kept topped up. The function is pure, and differentiable in forward mode.
    """
    check_rest(cell, soc, None, temperature)
    times = jnp.atleast_1d(jnp.asarray(times, float))
    if not isinstance(times, jax.core.Tracer) and not (
        times[-1] > 0 and (jnp.diff(times, prepend=0) >= 0).all()
    ):
        raise InputError("times must rise from zero or more. Give the seconds since storage began.")
    return _healths(cell, soc, temperature, times)


@jax.jit
def _healths(cell: Cell, soc: Scalar, temperature: Scalar, times: jax.Array) -> jax.Array:
    return jax.vmap(health, (None, 0), axis_size=len(times))(cell, in_storage(cell, soc, temperature, times))


def in_storage(cell: Cell, soc: Any, temperature: Any, times: Any) -> Wear:
    """The wear at each of the rising `times`."""

    def rate(log_time: jax.Array, wear: Wear, _: None) -> Wear:
        aged = worn(cell, wear)
        damage = vector_field(0.0, resumed(aged, wear, soc, temperature), aged).damage
        return jax.tree.map(lambda each: each * _FIRST_TIME * jnp.exp(log_time), damage)

    log_times = jnp.log1p(times / _FIRST_TIME)
    return diffrax.diffeqsolve(
        diffrax.ODETerm(rate),  # type: ignore[arg-type]
        diffrax.Bosh3(),
        t0=0.0,
        t1=log_times[-1],
        dt0=log_times[-1] / _STEPS,
        y0=unworn(cell),
        saveat=diffrax.SaveAt(ts=log_times),
        adjoint=diffrax.ForwardMode(),
        max_steps=_STEPS + 1,
        throw=False,
    ).ys
