"""A cell's wear from day to day, without simulating most of the days.

One simulated day gives the wear's rate of change. Diffrax integrates that over the logarithm of time, in
which both a film's √t and a steady loss are smooth, until an event finds the health that was asked for.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import optimistix

from spmet_jax.cells.wear import Wear, negligible, worn
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import capacity

LONGEST_STEP = 1.0  # in the logarithm of time

_FIRST_DAYS = 4.0  # over which the steps are even, before they grow
_MOST_STEPS = 1024
_PAST_ITS_END = 0.23  # of the capacity lost
# Newton's method would go through Lineax, which fails under `shard_map`.
_SEARCH: Any = optimistix.Bisection(rtol=0.0, atol=3e-5, flip=True)  # type: ignore[call-arg]


class Age(NamedTuple):
    """How worn a cell is. Its capacities are searches, which take long to compile, so they are passed on."""

    wear: Wear
    health: Any
    first_capacity: Any  # C

    @classmethod
    def of(cls, cell: Cell, wear: Wear, first_capacity: Scalar | None = None) -> "Age":
        first = capacity(cell) if first_capacity is None else first_capacity
        return cls(wear, capacity(worn(cell, wear)) / first, first)


class Path(NamedTuple):
    """The wear at any time in a `Stretch`."""

    dense: Any  # by the solver's own time, in `units`
    units: Wear
    length: Any  # in the solver's own time
    start: Any  # in the logarithm of time
    span: Any

    def at(self, share: Any) -> tuple[Wear, jax.Array]:
        """The wear at that share of the way, and the days that then pass in a whole share."""
        wear = jax.tree.map(jnp.multiply, self.dense.evaluate(share * self.length)[0], self.units)
        return wear, self.span * _FIRST_DAYS * jnp.exp(self.start + share * self.span)


class Stretch(NamedTuple):
    """A part of one cell's life."""

    day: Any  # at its end
    wear: Wear
    reached: Any  # whether it ended at the health, and not on the last day
    faulted: Any  # whether the cell left the model's range on some day
    failed: Any  # whether the integration did
    simulated: Any  # days
    curve: Any  # if asked for: the days and the healths after each step, then infinity
    path: Any  # if asked for: its `Path`


def follow(
    cell: Cell,
    rate: Callable[[Age], tuple[Wear, Any]],
    wear: Wear,
    first_day: Scalar,
    last_day: Scalar,
    least_health: Scalar,
    *,
    first_step: Scalar = LONGEST_STEP / 2,
    tolerance: float = 1e-3,
    with_curve: bool = False,
    with_path: bool = False,
    adjoint: diffrax.AbstractAdjoint | None = None,
) -> Stretch:
    """Age a cell that has `wear` on `first_day`, until it is down to `least_health` or `last_day` comes.

    `rate` gives what a day adds to the wear, and the share of days on which the cell faults.
    """
    # In units of what is negligible, one absolute tolerance serves every kind of damage.
    units, first = jax.lax.stop_gradient(negligible(cell, wear)), capacity(cell)
    start, end = (jnp.log1p(day / _FIRST_DAYS) for day in (first_day, last_day))

    # The solver counts first steps from 0. It would check traced times by a callback, which is never cached.
    def clock(t: Any) -> jax.Array:
        return start + t * first_step

    @jax.jit
    def age(y: tuple[Wear, Any]) -> Age:
        return Age.of(cell, jax.tree.map(jnp.multiply, y[0], units), first)

    @jax.jit  # which Diffrax then traces once
    def slope(t: Any, y: tuple[Wear, Any], _: None) -> tuple[Wear, Any]:
        now, days = age(y), first_step * _FIRST_DAYS * jnp.exp(clock(t))
        # The last step can reach far past the cell's end, where it would leave the model's range.
        within = _PAST_ITS_END / jnp.maximum(1 - now.health, _PAST_ITS_END)
        held_back = jax.tree.map(lambda each: within * each, now.wear)
        added, faults = rate(Age(held_back, 1 - within * (1 - now.health), first))
        in_use = now.health >= least_health
        return jax.tree.map(lambda each, unit: days * each / unit, added, units), faults * in_use

    def before_the_end(t: Any, y: tuple[Wear, Any], args: None, **_: Any) -> jax.Array:
        return jnp.minimum(10 * (age(y).health - least_health), end - clock(t))

    saves = [diffrax.SubSaveAt(t1=True), diffrax.SubSaveAt(steps=True, fn=lambda t, y, _: age(y).health)]
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),
        diffrax.Bosh3(),
        t0=0.0,
        t1=1e6,
        dt0=1.0,
        y0=(jax.tree.map(jnp.divide, wear, units), jnp.zeros(())),
        saveat=diffrax.SaveAt(subs=saves[: 1 + with_curve], dense=with_path),
        stepsize_controller=diffrax.PIDController(
            tolerance, atol=1.0, dtmax=LONGEST_STEP / first_step, norm=lambda y: optimistix.rms_norm(y[0])
        ),
        event=diffrax.Event(before_the_end, _SEARCH, direction=False),
        adjoint=adjoint or diffrax.ForwardMode(),
        max_steps=_MOST_STEPS,
        throw=False,
    )
    assert solution.ts is not None
    assert solution.ys is not None
    days = [_FIRST_DAYS * jnp.expm1(clock(each)) for each in solution.ts]
    last, faults = jax.tree.map(lambda each: each[0], solution.ys[0])
    length = solution.ts[0][0]
    reached = clock(length) < end - 1e-4
    return Stretch(
        day=jnp.where(reached, days[0][0], last_day),
        wear=jax.tree.map(jnp.multiply, last, units),
        reached=reached,
        faulted=faults != 0,
        failed=solution.result != diffrax.RESULTS.event_occurred,
        simulated=1 + 3 * solution.stats["num_steps"],
        curve=(days[1], solution.ys[1]) if with_curve else None,
        path=Path(solution.interpolation, units, length, start, length * first_step) if with_path else None,
    )
