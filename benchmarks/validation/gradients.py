"""Derivatives against central differences, and the memory that they take."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import spmet_jax as sj
from benchmarks.validation.cases import COARSE, brief_jit, every_feature

_RATES = np.array([0.0, 0.0, 1.5, 1.5, 1.5, 1.0, 0.0, -1.0, -0.5, 1.2])  # C; cold and full enough to plate
_NUDGE = 1e-6


class Derivatives(NamedTuple):
    """Of mean voltage, final temperature and SEI (rows), by relative change of each input (columns)."""

    names: list[str]
    forward: np.ndarray
    reverse: np.ndarray
    differences: np.ndarray
    second: np.ndarray  # each output's Hessian times one random direction
    second_differences: np.ndarray


def mismatch(found: np.ndarray, expected: np.ndarray) -> float:
    """The largest relative error. Entries under a thousandth of their row's largest count as that much."""
    floor = 1e-3 * np.abs(expected).max(axis=-1, keepdims=True)
    return float((np.abs(found - expected) / np.maximum(np.abs(expected), floor)).max())


@jax.enable_x64(True)
def derivatives(model: str | sj.Model = "spme") -> Derivatives:
    """By every parameter, through `equilibrium` too, and by each step's current, zero among them."""
    cell = jax.tree.map(jnp.asarray, dataclasses.replace(sj.with_model(every_feature(), model), mesh=COARSE))
    parameters, unravel = ravel_pytree(cell)
    names = [
        jax.tree_util.keystr(path)[1:]
        for path, leaf in jax.tree.leaves_with_path(cell)
        for _ in range(leaf.size)
    ] + [f"current[{index}]" for index in range(len(_RATES))]

    def outputs(change: jax.Array) -> jax.Array:
        cell = unravel(parameters * (1 + change[: len(parameters)]))
        state = sj.equilibrium(cell, soc=0.7, temperature=278.15)
        trace = sj.simulate(cell, state, 5.0 * (_RATES + change[len(parameters) :]), 10.0)
        return jnp.stack([trace.voltage.mean(), trace.temperature[-1] - 278.15, trace.sei_loss[-1]])

    # Forward over reverse mode gives all four in one compilation.
    @brief_jit
    def everything(change: jax.Array, direction: jax.Array, weights: jax.Array) -> Any:
        def value_and_pullback(change: jax.Array) -> tuple[jax.Array, jax.Array]:
            value, pullback = jax.vjp(outputs, change)
            return value, pullback(weights)[0]

        (value, reverse), (forward, second) = jax.jvp(value_and_pullback, (change,), (direction,))
        return value, forward, reverse, second

    def central(part: int, direction: np.ndarray, weights: np.ndarray) -> np.ndarray:
        ahead, behind = (everything(sign * _NUDGE * direction, direction, weights)[part] for sign in (1, -1))
        return (np.asarray(ahead) - np.asarray(behind)) / (2 * _NUDGE)

    inputs, rows, zero = np.eye(len(names)), np.eye(3), np.zeros(len(names))
    direction = np.random.default_rng(0).uniform(-1, 1, len(names))
    return Derivatives(
        names,
        forward=np.transpose([everything(zero, each, rows[0])[1] for each in inputs]),
        reverse=np.array([everything(zero, direction, row)[2] for row in rows]),
        differences=np.transpose([central(0, each, rows[0]) for each in inputs]),
        second=np.array([everything(zero, direction, row)[3] for row in rows]),
        second_differences=np.array([central(2, direction, row) for row in rows]),
    )


def saved_bytes(steps: int) -> int:
    """What reverse mode keeps between its two passes, for the SEI of one LG M50 by its current."""
    cell = sj.load_cell("lgm50")
    state = sj.equilibrium(cell, soc=0.5)

    def pullback(current: jax.Array) -> Any:
        return jax.vjp(lambda amperes: sj.simulate(cell, state, amperes).sei_loss[-1], current)[1]

    saved = jax.eval_shape(pullback, jnp.zeros(steps))
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(saved))
