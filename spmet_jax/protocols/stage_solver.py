"""One stage in Diffrax's terms: a term, a solver and a controller. Their time is the stage's own."""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp

from spmet_jax.physics.state import State
from spmet_jax.protocols.progress import RUNNING, Progress, Setting, whole
from spmet_jax.protocols.stage_step import StepError, shortest_step, take_step
from spmet_jax.solver.model_step import term

FIRST_STEP = 10.0  # s


class StageTerm(diffrax.AbstractTerm[Any, Any]):
    """The cell's equations, for the `State` inside a `Progress`."""

    def vf(self, t: Any, y: Progress, args: Setting) -> State:
        return term().vf(t, whole(args.start, y.sample.state), args.cell)

    def contr(self, t0: Any, t1: Any, **_: Any) -> Any:
        return t1 - t0

    def prod(self, vf: State, control: Any) -> State:
        return term().prod(vf, control)


class StageSolver(diffrax.AbstractSolver):
    """Steps a `Progress` under a `Setting`."""

    term_structure: ClassVar = StageTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = lambda _, **__: None

    def init(self, terms: Any, t0: Any, t1: Any, y0: Progress, args: Setting) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Progress, args: Setting) -> State:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Progress, args: Setting, solver_state: None, made_jump: Any
    ) -> tuple[Progress, StepError, dict[str, Any], None, Any]:
        after, verdict = take_step(jax.lax.stop_gradient(t1 - t0), y0, args)
        return after, verdict, {}, None, diffrax.RESULTS.successful


class StageController(diffrax.AbstractStepSizeController):
    """Sizes each step by the `StepError` on the last."""

    def wrap(self, direction: Any) -> "StageController":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, *_: Any) -> tuple[jax.Array, None]:
        return t0 + FIRST_STEP, None

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: None,
    ) -> tuple[Any, ...]:
        return *next_step(t1 - t0, y0, y1_candidate, y_error), False, None, diffrax.RESULTS.successful


def next_step(
    proposed: jax.Array, before: Progress, after: Progress, verdict: StepError
) -> tuple[Any, Any, Any]:
    """Whether this step is kept, and the start and the end of the next."""
    error, length, retry, onward = jax.lax.stop_gradient(verdict)
    keep = (error <= 1) & (before.ending == RUNNING)
    following = length * jnp.clip(0.85 * jnp.exp(-jnp.log(error + 1e-9) / 3), 0.25, 4.0)
    # A step that was cut short says little of how long one may be.
    following = jnp.where(error < 0.5, jnp.maximum(following, proposed), following)
    following = jnp.minimum(following, jnp.where(keep, onward, retry))
    now = jax.lax.stop_gradient(jnp.where(keep, after.elapsed, before.elapsed))
    return keep, now, now + jnp.maximum(following, shortest_step(now))
