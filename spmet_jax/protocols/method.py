"""How a protocol is integrated: the solver, the adjoint, the tolerance and the most steps."""

import math
from typing import Any

import diffrax
import equinox as eqx
import jax.numpy as jnp
import numpy as np
import optimistix

from spmet_jax.errors import InputError
from spmet_jax.physics.constants import Scalar
from spmet_jax.protocols.table import StageTable
from spmet_jax.solver.model_step import ModelStep

TOLERANCE = 1e-4
"""The default, in V."""

_STEPS = 512  # of a stage, at that tolerance


class Integrator(eqx.Module):
    """The settings with which a protocol is integrated."""

    solver: diffrax.AbstractSolver = eqx.field(static=True)
    adjoint: diffrax.AbstractAdjoint | None = eqx.field(static=True)
    tolerance: Scalar
    max_steps: int = eqx.field(static=True)

    @staticmethod
    def of(
        table: StageTable, tolerance: float, solver: Any, adjoint: Any, max_steps: int | None
    ) -> "Integrator":
        least = 1e-5 if jnp.result_type(float) == jnp.float32 else 1e-9
        if not isinstance(tolerance, float | np.floating) or not least <= tolerance <= 0.1:
            raise InputError(
                f"tolerance={tolerance!r} must be a number of volts from {least:g} to 0.1. "
                "The least is 1e-05 in float32, and 1e-09 in float64."
            )
        if not isinstance(solver, diffrax.AbstractSolver | None):
            raise InputError(f"solver={solver!r} is not a Diffrax solver, such as diffrax.Kvaerno3().")
        if not isinstance(adjoint, diffrax.AbstractAdjoint | None) or isinstance(
            adjoint, diffrax.BacksolveAdjoint | diffrax.ImplicitAdjoint
        ):
            raise InputError(
                f"adjoint={adjoint!r} cannot be used. Give one of Diffrax's that differentiates the steps: "
                "RecursiveCheckpointAdjoint(), ForwardMode() or DirectAdjoint()."
            )
        if max_steps is None:
            steps = (_STEPS + table.profile_steps) * (1 if solver is None else 8)
            max_steps = math.ceil(steps * max(TOLERANCE / tolerance, 1.0) ** 0.5)
        if not isinstance(max_steps, int | np.integer) or max_steps < 1:
            raise InputError(f"max_steps={max_steps!r} must be a positive int.")
        return Integrator(_prepared(solver, tolerance), adjoint, float(tolerance), int(max_steps))


def _prepared(solver: Any, tolerance: float) -> diffrax.AbstractSolver:
    """The solver with the settings that `diffeqsolve` would give it, were it not inside ours."""
    if solver is None:
        return ModelStep()
    if isinstance(solver, diffrax.AbstractRungeKutta) and solver.scan_kind is None:
        solver = eqx.tree_at(lambda each: each.scan_kind, solver, "bounded", is_leaf=lambda x: x is None)
    if isinstance(solver, diffrax.AbstractImplicitSolver) and not isinstance(solver.root_finder.rtol, float):
        settings = tolerance, tolerance / 10, optimistix.rms_norm
        solver = eqx.tree_at(
            lambda each: (each.root_finder.rtol, each.root_finder.atol, each.root_finder.norm),
            solver,
            settings,
        )
    return solver
