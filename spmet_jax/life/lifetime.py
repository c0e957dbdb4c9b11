"""A cell's life, as a function that JAX can compile, batch and differentiate."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp

from spmet_jax.cells.wear import unworn
from spmet_jax.life.calendar import Calendar
from spmet_jax.life.fleet import TYPICAL, anonymous
from spmet_jax.life.living import Living, whole_life
from spmet_jax.life.routine import Routine
from spmet_jax.life.strategy import Strategy
from spmet_jax.physics.cell import Cell
from spmet_jax.solver.arrays import as_floats


def lifetime(
    cell: Cell,
    routine: Routine | Calendar | None = None,
    strategy: Strategy | None = None,
    *,
    adjoint: diffrax.AbstractAdjoint | None = None,
) -> jax.Array:
    """The days until a new cell is down to 80% of its capacity.

    It is a pure function, so `jax.jit`, `jax.vmap` and `jax.grad` reach the cell's parameters, the calendar
    and the strategy. The cell is in the middle of the routine's spread, and ages at the mean rate of the
    routine's kinds of day. Its limits do not change the currents: a `LifeStudy` says whether they are kept.

    Args:
        cell: The `Cell`, with at least one ageing mechanism.
        routine: A `Routine`, by default `Routine()`; or its `Calendar`, to differentiate or map over it.
        strategy: The `Strategy`; by default one constant current all night.
        adjoint: By default `jax.grad` solves the adjoint equation. For `jax.jvp`, or to differentiate the
            solver's own steps, give one of Diffrax's, such as `diffrax.ForwardMode()`.

    Returns:
        The days. They are infinite past 10⁸, and NaN if the ageing is not finite or the cell leaves
        the model's valid range.

    Example:
        >>> def days(start):
        ...     return sj.lifetime(sj.load_cell("lgm50t"), sj.Routine(), sj.Strategy.constant(start))
        >>> jax.grad(days)(0.5) > 0  # doctest: +SKIP
        Array(True, dtype=bool)
    """
    calendar = routine if isinstance(routine, Calendar) else Calendar.of(routine or Routine())
    strategy = Strategy.constant() if strategy is None else strategy
    strategy.check(calendar)
    return _lifetime(*as_floats((anonymous(cell), calendar, strategy)), adjoint)


@jax.jit(static_argnames="adjoint")
def _lifetime(cell: Cell, calendar: Calendar, strategy: Strategy, adjoint: Any) -> jax.Array:
    living = Living(cell, calendar, strategy, TYPICAL)
    life = whole_life(living) if adjoint is None else living.follow(unworn(cell), adjoint=adjoint)
    days = jnp.where(life.reached, life.day, jnp.inf)
    return jnp.where(life.failed | life.faulted, jnp.nan, days)
