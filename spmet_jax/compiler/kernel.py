"""`jax.jit` for one cell, which a CPU runs as a single kernel without any process-wide setting.

By default XLA launches each fusion of a step by itself, which for one cell takes several times as long as
the arithmetic. `tune_cpu` has it merge them, through an option that `compiler_options` cannot carry. So this
marks the call as that option would. XLA does not check such a mark, so it is set only on plain
operations. A large program is cut into `pieces` instead.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import get_opaque_trace_state
from jax.flatten_util import ravel_pytree

from spmet_jax.compiler.options import ONE_KERNEL, SLOW_PASS
from spmet_jax.compiler.pieces import cut, is_large
from spmet_jax.compiler.programs import evaluate, measure_all, traced

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel can neither call a library nor share a long array among threads.
_OPTIONS: dict[str, str | bool] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": f"cpu-parallel-task-assigner,{SLOW_PASS}",
}

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def one_kernel(*static_argnames: str) -> Callable[[Function], Function]:
    """A decorator like `jax.jit`, whose function a CPU runs as a single kernel.

    Under a caller's own `jit`, `vmap` or `grad`, and on other devices, it is `jax.jit`.
    """

    def decorate(function: Function) -> Function:
        usual, signature = jax.jit(function, static_argnames=static_argnames), inspect.signature(function)

        def marked(static: tuple[tuple[str, Any], ...], arrays: dict[str, Any]) -> Any:
            return _as_one_call(lambda arrays: usual(**arrays, **dict(static)), arrays)

        marked.__name__ = function.__name__
        whole = jax.jit(marked, static_argnums=0, compiler_options=_OPTIONS)

        @functools.wraps(function)
        def call(*arguments: Any, **named: Any) -> Any:
            if not _may_mark():
                return usual(*arguments, **named)
            arrays = signature.bind(*arguments, **named).arguments
            static = tuple((name, arrays.pop(name)) for name in static_argnames if name in arrays)
            return whole(static, arrays)

        return cast(Function, call)

    return decorate


def _may_mark() -> bool:
    is_outermost = get_opaque_trace_state() == _UNTRACED and not jax.config.jax_disable_jit  # type: ignore[attr-defined]
    return is_outermost and jax.default_backend() == "cpu"


def _as_one_call(function: Callable[[Any], Any], arguments: Any) -> Any:
    jaxpr, inputs, formed = traced(function, arguments)
    if is_large(jaxpr):
        return formed(cut(jaxpr, *inputs))
    leaves = jax.tree.leaves(arguments)
    if not (_fit_one_array(leaves) and measure_all(jaxpr).is_plain):
        return formed(evaluate(jaxpr, *inputs))
    # XLA aborts on a marked call that leaves an argument unused, so they all go in as one.
    (flat, unravel), constants = ravel_pytree(leaves), inputs[: len(inputs) - len(leaves)]
    results = jax.jit(lambda flat: evaluate(jaxpr, *constants, *unravel(flat)))(flat)
    return formed(set_xla_metadata(results, **ONE_KERNEL))


def _fit_one_array(leaves: Sequence[jax.Array]) -> bool:
    """Whether one float array can hold all the leaves.

    A weakly typed whole number is a parameter that was typed so.
    """
    kinds = {leaf.dtype for leaf in leaves if not (jax.typeof(leaf).weak_type and leaf.dtype.kind == "i")}
    return kinds - {jnp.dtype(bool)} == {jnp.result_type(float)}
