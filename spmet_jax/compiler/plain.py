"""The plain stand-in for each compiler trick, used when the tricks are switched off."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

CPU_FLAGS: dict[str, str] = {}

stored = batch_last = jnp.asarray


def shared(function: Callable[..., Any]) -> Callable[..., Any]:
    return function


column_major = in_pieces = shared


def shared_body(body: Callable[[Any, Any], Any], carry: Any, rows: Any) -> Callable[[Any, Any], Any]:
    return body


def one_kernel(*static_argnames: str) -> Callable[..., Any]:
    return functools.partial(jax.jit, static_argnames=static_argnames)


def quick_compilation() -> dict[str, str | bool]:
    return {}
