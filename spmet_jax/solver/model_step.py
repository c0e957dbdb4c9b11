"""The production solver: each model's own scheme, as a Diffrax solver."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reversible import over_step
from spmet_jax.physics.state import State


def vector_field(time: Scalar, state: State, cell: Cell) -> State:
    """d(state)/dt, in the form that Diffrax takes."""
    return cell.model.rates(cell, state)


def term() -> diffrax.ODETerm:
    """The cell's equations, for `diffrax.diffeqsolve`. `y` is a `State`, and `args` is its `Cell`.

    The current and the ambient temperature are the state's, and stay as they are.

    Example:
        >>> rates = sj.protocols.term().vf(0.0, state.under(5.0), cell)
        >>> float(rates.charge)
        5.0
    """
    return diffrax.ODETerm(vector_field)  # type: ignore[arg-type]


class ModelStep(diffrax.AbstractSolver):
    """The Diffrax solver that steps `term` by the model's own scheme, which is stable at any length.

    It has no estimate of its error. For adaptive steps, wrap it in `diffrax.HalfSolver`.

    Example:
        >>> import diffrax
        >>> term, solver = sj.protocols.term(), sj.protocols.ModelStep()
        >>> solution = diffrax.diffeqsolve(term, solver, 0.0, 60.0, 5.0, state.under(5.0), args=cell)
        >>> print(f"{solution.ys.charge[-1]:.0f} C")
        300 C
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 1  # the least of any model

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Cell) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: State, args: Cell) -> State:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: State, args: Cell, solver_state: None, made_jump: Any
    ) -> tuple[State, None, dict[str, Any], None, Any]:
        dt = terms.contr(t0, t1)
        # Kahan's summation: under a constant current, plain rounding errs the same way at every step.
        added = dt * y0.current - y0.charge_roundoff
        charge = y0.charge + added
        y1 = dataclasses.replace(
            args.model.advance(over_step(args, dt), y0, dt),
            time=y0.time + dt,
            charge=charge,
            charge_roundoff=jax.lax.stop_gradient((charge - y0.charge) - added),
            # Passed through untouched, the held fields drop out of a compiled loop.
            origin=y0.origin,
            current=y0.current,
            ambient_temperature=y0.ambient_temperature,
        )
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
