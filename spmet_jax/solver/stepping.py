"""One step under a constant current, by the production solver or by the reference."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import diffrax
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from spmet_jax.compiler import shared, stored
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Fault, Reading, fault, observe
from spmet_jax.physics.state import State
from spmet_jax.solver.model_step import ModelStep, term, vector_field

Solver: TypeAlias = Callable[[Cell, State, Scalar], State]
"""Advances a state by dt under the current that it holds."""


def fixed_step(cell: Cell, state: State, dt: Scalar) -> State:
    """One step of the model's own scheme, through Diffrax's stepping interface."""
    return ModelStep().step(term(), 0.0, dt, state, cell, None, made_jump=True)[0]


@dataclass(frozen=True)
class ReferenceSolver:
    """Diffrax's adaptive, implicit Kvaerno5 on the same equations, as the `solver` of `simulate` or `step`.

    It is slow, and meant for float64. A step that it cannot finish gives NaN, which shows as
    `Fault.NOT_FINITE`.

    Attributes:
        rtol, atol: The relative and absolute tolerances.
        max_steps: The most steps of its own within one of the simulation's.
    """

    rtol: float = 1e-7
    atol: float = 1e-9
    max_steps: int = 4096

    def __call__(self, cell: Cell, state: State, dt: Scalar) -> State:
        start, unravel = ravel_pytree(state)
        # Time runs from 0 to 1, so that a step of no length is an ordinary solve.
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, cell: dt * ravel_pytree(vector_field(0.0, unravel(y), cell))[0]),
            diffrax.Kvaerno5(),
            t0=0.0,
            t1=1.0,
            dt0=None,
            y0=start,
            args=cell,
            stepsize_controller=diffrax.PIDController(self.rtol, self.atol),
            max_steps=self.max_steps,
            throw=False,
        )
        return unravel(jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan))


def switch(cell: Cell, state: State, current: Scalar) -> State:
    """Apply a new current. A cell outside the valid range is disconnected instead."""
    return state.under(stored(jnp.where(fault(cell, state) == Fault.NONE, current, 0.0)))


@functools.partial(jax.jit, static_argnames="solver")
def step(cell: Cell, state: State, current: Scalar, dt: Scalar = 5.0, solver: Solver = fixed_step) -> State:
    """Advance a cell by one step of constant current, in a loop of your own. `observe` reads the result.

    Args:
        cell: The `Cell`.
        state: Its `State`.
        current: In A, positive on charge.
        dt: The step's length, in s.
        solver: By default the model's own scheme; or a `ReferenceSolver`.

    Returns:
        The next `State`. A cell that has left the valid range stays as it is, with its clock stopped, and
        `observe` names the `Fault`.

    Example:
        >>> later = sj.step(cell, state, 5.0, dt=10.0)
        >>> print(f"{later.charge:.0f} C")
        50 C
    """
    dt = jnp.where(fault(cell, state) == Fault.NONE, jnp.asarray(dt, jnp.result_type(state.time)), 0.0)
    return solver(cell, switch(cell, state, current), stored(dt))


@functools.partial(jax.jit, static_argnames="solver")
def step_and_read(
    cell: Cell, state: State, current: Scalar, dt: Scalar, solver: Solver = fixed_step
) -> tuple[State, Reading, Reading]:
    """`step`, with the readings at its onset, just after the switch, and at its end. Limits hold at both."""

    @shared
    def all_three() -> tuple[State, Reading, Reading]:
        after = step(cell, state, current, dt, solver)
        return after, observe(cell, switch(cell, state, current)), observe(cell, after)

    return all_three()
