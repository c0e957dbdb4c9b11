"""Reverse mode through one stage: its steps are taken again and kept, then differentiated from the last.

Only a block of steps is kept at a time, with the start of every block. Most stages fit one block, and cost
one extra forward run. A longer stage costs two.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from spmet_jax.compiler import batch_last
from spmet_jax.protocols.dense import Knots
from spmet_jax.protocols.lockstep import TriedSteps, row_of, with_row
from spmet_jax.protocols.progress import RUNNING, Progress, Setting
from spmet_jax.protocols.stage_solver import FIRST_STEP, next_step
from spmet_jax.protocols.stage_step import take_step
from spmet_jax.solver.arrays import select

_LEAST_BLOCK = 64  # steps


class _Step(NamedTuple):
    before: Progress
    proposed: jax.Array
    kept: jax.Array


def pulled_back(
    first: Progress,
    setting_of: Callable[[Any], Setting],
    moving: Any,
    schedule: TriedSteps | None,
    of_last: Progress,
    of_knots: Knots | None,
) -> tuple[Progress, Any]:
    """The cotangents of `first` and `moving`, from those of the last `Progress` and of the knots.

    Rounding could choose other steps a second time. So where there are knots, their `schedule` is followed.
    """
    setting = setting_of(moving)
    most = setting.method.max_steps
    block, zero = max(_LEAST_BLOCK, math.isqrt(most)), jnp.zeros_like(first.elapsed)
    start, unravel = ravel_pytree(_Step(first, zero + FIRST_STEP, zero))

    def place(number: jax.Array) -> jax.Array:
        """A step's row.

        The first `block - 1` rows hold the present block, and the rest each block's first step.
        """
        return jnp.where(number % block == 0, block - 1 + number // block, number % block - 1)

    def is_running(number: jax.Array, now: Progress) -> jax.Array:
        is_scheduled = schedule is None or jnp.isfinite(row_of(schedule.proposed, number))
        return eqxi.unvmap_any((now.ending == RUNNING) & is_scheduled)

    def again(carry: Any) -> Any:
        number, now, proposed, rows = carry
        if schedule is not None:
            proposed, kept = row_of(schedule, number)
            proposed, kept = jnp.where(jnp.isfinite(proposed), proposed, 1.0), kept == 1
        after, verdict = take_step(proposed, now, setting)
        following = proposed
        if schedule is None:
            kept, since, until = next_step(proposed, now, after, verdict)
            following = until - since
        rows = with_row(rows, place(number), ravel_pytree(_Step(now, proposed, kept + zero))[0])
        return number + 1, select(kept, after, now), following, rows

    def back(carry: Any) -> Any:
        number, (of_after, of_moving), rows = carry
        step = unravel(row_of(rows, place(number - 1)))
        if of_knots is not None:
            of_after = _with_knot(of_after, row_of(of_knots, number - 1))

        def stepped(before: Progress, moving: Any) -> Progress:
            return take_step(step.proposed, before, setting_of(moving))[0]

        # A step that was rejected may hold NaN, which even a cotangent of zero would pass on.
        of_before, more = jax.vjp(stepped, step.before, moving)[1](of_after)
        added = of_before, jax.tree.map(jnp.add, of_moving, more)
        return number - 1, select(step.kept == 1, added, (of_after, of_moving)), rows

    def one_block(carry: Any) -> Any:
        """Differentiate one block of steps.

        The first turn runs the whole stage, which leaves its last block in `rows`.
        """
        begin, end, cotangents, rows = carry
        step = unravel(row_of(rows, place(begin)))
        reached, *_, rows = jax.lax.while_loop(
            lambda carry: (carry[0] < end) & is_running(*carry[:2]),
            again,
            (begin, step.before, step.proposed, rows),
        )
        begun = jnp.maximum(reached - 1, 0) // block * block
        cotangents = jax.lax.while_loop(lambda carry: carry[0] > begun, back, (reached, cotangents, rows))[1]
        return begun - block, begun, cotangents, rows

    rows = jnp.broadcast_to(batch_last(start), (block + most // block, len(start)))
    cotangents = of_last, jax.tree.map(jnp.zeros_like, moving)
    return jax.lax.while_loop(lambda carry: carry[1] > 0, one_block, (0, most, cotangents, rows))[2]


def _with_knot(cotangent: Progress, of_knot: Knots) -> Progress:
    """Add a knot's cotangent to that of a `Progress`. `of_knot` has None for zero."""
    own = Knots.of(cotangent)
    elapsed, readings, bend, twist = jax.tree.map(lambda a, b: a if b is None else a + b, own, of_knot)
    sample = cotangent.sample._replace(readings=readings)
    return cotangent._replace(sample=sample, elapsed=elapsed, bend=bend, twist=twist)
