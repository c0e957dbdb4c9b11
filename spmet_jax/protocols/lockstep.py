"""Diffrax's loop, with the cells of a batch in step.

Diffrax saves each cell's steps at that cell's own index. Under `vmap` that is a scatter, which keeps a CPU
from running the loop as one kernel, and costs more than the model does. Here every turn is saved at the
turn's number, and a cell that has ended must itself stay as it is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp


class TriedSteps(NamedTuple):
    """The steps that were tried. Unused places hold infinity."""

    proposed: jax.Array  # s
    kept: jax.Array  # 1 or 0


class Lockstep(diffrax.AbstractAdjoint):
    """A loop for values and forward mode.

    The solution's ``stats["saved"]`` has `save` of `y` after each turn, and the `TriedSteps`.
    """

    save: Callable[[Any], Any] = eqx.field(static=True)

    def loop(
        self, *, throw: Any, passed_solver_state: Any, passed_controller_state: Any, **given: Any
    ) -> Any:
        saved = []

        def row(before: Any, after: Any) -> Any:
            kept = after.num_accepted_steps - before.num_accepted_steps
            return self.save(after.y), TriedSteps(before.tnext - before.tprev, kept.astype(after.tprev.dtype))

        def outer(going: Any, turn: Any, start: Any, max_steps: int, buffers: Any) -> Any:
            def counted(carry: Any) -> Any:
                number, before, rows = carry
                return number + 1, (after := turn(before)), with_row(rows, number, row(before, after))

            start = jax.tree.map(jnp.array, start)
            unused = jax.tree.map(lambda leaf: jnp.full(max_steps, jnp.inf, leaf.dtype), row(start, start))
            _, end, rows = jax.lax.while_loop(
                lambda carry: (carry[0] < max_steps) & eqxi.unvmap_any(going(carry[1])),
                counted,
                (0, start, unused),
            )
            saved.append(rows)
            return end

        end, stats = self._loop(**given, inner_while_loop=None, outer_while_loop=outer)
        return end, stats | {"saved": saved[0]}


def with_row(rows: Any, number: jax.Array, row: Any) -> Any:
    return jax.tree.map(
        lambda kept, new: jax.lax.dynamic_update_index_in_dim(kept, new, number, 0), rows, row
    )


def row_of(rows: Any, number: jax.Array) -> Any:
    return jax.tree.map(lambda kept: jax.lax.dynamic_index_in_dim(kept, number, keepdims=False), rows)
