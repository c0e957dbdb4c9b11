"""The production solver: each model's own scheme, as a Diffrax solver."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.state import State


def vector_field(time: Scalar, state: State, cell: Cell) -> State:
    """d(state)/dt, in the form that Diffrax takes."""
    return cell.model.rates(cell, state)


class ModelStep(diffrax.AbstractSolver):
    """Steps `ODETerm(vector_field)` by `Model.advance`. `y` is a `State` and `args` its `Cell`."""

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
            args.model.advance(args, y0, dt),
            time=y0.time + dt,
            charge=charge,
            charge_roundoff=jax.lax.stop_gradient((charge - y0.charge) - added),
            # Passed through untouched, the held fields drop out of a compiled loop.
            origin=y0.origin,
            current=y0.current,
            ambient_temperature=y0.ambient_temperature,
        )
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
