"""Diffrax's loop, with the cells of a batch in step.

Diffrax saves each cell's steps at that cell's own index. Under `vmap` that is a scatter, which keeps a CPU
from running the loop as one kernel, and costs more than the model does. Here every turn is saved at the
turn's number, and a cell that has ended must itself stay as it is.
"""

import math
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp

_LEAST_BLOCK = 16  # turns between checkpoints


class Lockstep(diffrax.AbstractAdjoint):
    """The solution's ``stats["saved"]`` has `save` of `y` after each turn, and then infinity.

    Attributes:
        reversible: Whether reverse mode must go through it, which makes it slower.
    """

    save: Callable[[Any], Any] = eqx.field(static=True)
    reversible: bool = eqx.field(static=True)

    def loop(
        self, *, throw: Any, passed_solver_state: Any, passed_controller_state: Any, **given: Any
    ) -> Any:
        saved = []

        def outer(going: Any, turn: Any, start: Any, max_steps: int, buffers: Any) -> Any:
            run = _in_blocks if self.reversible else _plainly
            end, rows = run(
                lambda state: eqxi.unvmap_any(going(state)),
                turn,
                jax.tree.map(jnp.array, start),
                lambda state: self.save(state.y),
                max_steps,
            )
            saved.append(rows)
            return end

        end, stats = self._loop(**given, inner_while_loop=None, outer_while_loop=outer)
        return end, stats | {"saved": saved[0]}


def _plainly(going: Any, turn: Any, start: Any, save: Any, most: int) -> tuple[Any, Any]:
    def counted(carry: Any) -> Any:
        number, state, rows = carry
        state = turn(state)
        return (
            number + 1,
            state,
            jax.tree.map(
                lambda kept, row: jax.lax.dynamic_update_index_in_dim(kept, row, number, 0), rows, save(state)
            ),
        )

    first = 0, start, _unused(save(start), most)
    return jax.lax.while_loop(lambda carry: (carry[0] < most) & going(carry[1]), counted, first)[1:]


def _in_blocks(going: Any, turn: Any, start: Any, save: Any, most: int) -> tuple[Any, Any]:
    """Two scans that skip their turns once every cell has ended. Reverse mode keeps one block at a time."""
    size = max(_LEAST_BLOCK, math.isqrt(most) // 2)

    def while_going(run: Any, *shape: int) -> Any:
        def body(state: Any, number: jax.Array) -> Any:
            is_due = going(state) & (number.min() < most)
            return jax.lax.cond(
                is_due, run, lambda state, _: (state, _unused(save(state), *shape)), state, number
            )

        return body

    def one(state: Any, _: Any) -> Any:
        return (state := turn(state)), save(state)

    def block(state: Any, numbers: jax.Array) -> Any:
        return jax.lax.scan(while_going(one), state, numbers)

    numbers = jnp.arange(most + -most % size).reshape(-1, size)
    end, rows = jax.lax.scan(jax.checkpoint(while_going(block, size), prevent_cse=False), start, numbers)
    return end, jax.tree.map(lambda leaf: leaf.ravel()[:most], rows)


def _unused(row: Any, *shape: int) -> Any:
    return jax.tree.map(lambda leaf: jnp.full(shape, jnp.inf, leaf.dtype), row)
