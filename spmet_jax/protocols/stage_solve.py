"""One stage as a `diffeqsolve`, with its derivatives."""

import functools
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from spmet_jax import compiler
from spmet_jax.protocols.dense import Knots
from spmet_jax.protocols.lockstep import Lockstep, TriedSteps
from spmet_jax.protocols.progress import RUNNING, Progress, Setting
from spmet_jax.protocols.reverse import pulled_back
from spmet_jax.protocols.stage_solver import StageController, StageSolver, StageTerm
from spmet_jax.protocols.table import NEVER

Solved = tuple[tuple[Progress, Knots | None], TriedSteps | None]


def solve_stage(first: Progress, setting: Setting) -> tuple[Progress, Knots | None]:
    """Solve one stage. Gives the last `Progress`, and the knots if the setting has times."""
    if setting.method.adjoint is None and compiler.ARE_ON:
        return _in_either_mode(first, setting)[0]
    return _solved(setting.method.adjoint or diffrax.DirectAdjoint(), first, setting)[0]


def _solved(adjoint: diffrax.AbstractAdjoint, first: Progress, setting: Setting) -> Solved:
    saved = {"last": diffrax.SubSaveAt(t1=True)}
    if setting.times is not None and not isinstance(adjoint, Lockstep):
        saved["knots"] = diffrax.SubSaveAt(steps=True, fn=lambda t, y, args: Knots.of(y))
    solution = diffrax.diffeqsolve(
        StageTerm(),
        StageSolver(),
        t0=0.0,
        t1=NEVER,
        dt0=None,
        y0=first,
        args=setting,
        saveat=diffrax.SaveAt(subs=saved),
        stepsize_controller=StageController(),
        event=diffrax.Event(_has_ended),
        adjoint=adjoint,
        max_steps=setting.method.max_steps,
        throw=False,
    )
    assert solution.ys is not None
    last = jax.tree.map(lambda leaf: leaf[0], solution.ys["last"])
    if setting.times is None:
        return (last, None), None
    knots, schedule = solution.stats.get("saved", (solution.ys.get("knots"), None))
    return (last, knots), schedule


def _has_ended(t: Any, y: Progress, args: Setting, **_: Any) -> jax.Array:
    return y.ending != RUNNING


@jax.custom_jvp
def _in_either_mode(first: Progress, setting: Setting) -> Solved:
    return _solved(Lockstep(Knots.of), first, setting)


@functools.partial(_in_either_mode.defjvp, symbolic_zeros=True)
def _in_either_mode_jvp(primals: tuple[Progress, Setting], tangents: Any) -> tuple[Solved, Any]:
    """Differentiate a stage by only those leaves of the setting that move: the rest could overflow."""
    result, schedule = _in_either_mode(*primals)
    moves = jax.tree.map(lambda each: not isinstance(each, SymbolicZero), tangents[1])

    def forward(known: Any, changes: Any) -> Any:
        first, (moving, still), _ = known

        def solved(first: Progress, moving: Setting) -> Any:
            return _solved(Lockstep(Knots.of), first, eqx.combine(moving, still))[0]

        return jax.jvp(solved, (first, moving), changes)[1]

    def backward(known: Any, cotangents: Any) -> Any:
        first, (moving, still), schedule = known
        of_last = jax.tree.map(
            lambda like, each: jnp.zeros_like(like) if each is None else each, first, cotangents[0]
        )
        return pulled_back(
            first, lambda own: eqx.combine(own, still), moving, schedule, of_last, cotangents[1]
        )

    known = primals[0], eqx.partition(primals[1], moves), schedule
    changes = jax.tree.map(_instantiated, tangents[0]), eqx.filter(tangents[1], moves)
    change = compiler.with_transpose(forward, backward, known, changes, result)
    return (result, schedule), (change, jax.tree.map(lambda each: SymbolicZero(jax.typeof(each)), schedule))


def _instantiated(tangent: Any) -> jax.Array:
    return jnp.zeros(tangent.shape, tangent.dtype) if isinstance(tangent, SymbolicZero) else tangent
