"""Learn what an ageing law misses: a small network, trained through the simulator on storage tests.

    python neural_correction.py [TABLE]

TABLE holds capacities in storage. Without one, the data come from a cell with a law that the model lacks.
"""

import dataclasses
import sys

import jax
import jax.numpy as jnp
import numpy as np
from dissolution import Dissolution
from jax.flatten_util import ravel_pytree
from scipy.optimize import least_squares

import spmet_jax as sj

HIDDEN = 4
WEIGHT_DECAY = 0.05


class NeuralLoss(sj.Mechanism):
    """Extra lithium loss, as a function of the anode's filling and the temperature."""

    first: jax.Array
    bias: jax.Array
    last: jax.Array

    def rates(self, conditions: sj.Conditions, state: None) -> sj.Damage:
        inputs = jnp.stack([4 * conditions.anode_stoichiometry - 2, (conditions.temperature - 298.15) / 20])
        return sj.Damage(lithium=1e-5 * self.last @ jnp.tanh(self.first @ inputs + self.bias))


def adding(mechanism: sj.Mechanism) -> sj.Cell:
    cell = sj.load_cell("lgm50")
    return dataclasses.replace(cell, mechanisms=cell.mechanisms | {"extra": mechanism})


@jax.jit
def losses(cell: sj.Cell, socs: np.ndarray, temperatures: np.ndarray, times: np.ndarray) -> jax.Array:
    return 1 - jax.vmap(sj.simulate_storage, (None, 0, 0, 0))(cell, socs, temperatures, times)


def tests() -> tuple[np.ndarray, ...]:
    """For each storage condition: SOC, temperature, and the times and losses of six check-ups."""
    if len(sys.argv) > 1:
        series = [each for each in sj.read_storage(sys.argv[1]) if each.quantity == "capacity"]
        picks = [np.linspace(0, len(each.time) - 1, 6).astype(int) for each in series]
        rows = [(s.soc, s.temperature, s.time[at], s.loss[at]) for s, at in zip(series, picks, strict=True)]
        return tuple(map(np.array, zip(*rows, strict=True)))
    socs, temperatures = np.tile(np.linspace(0.1, 1, 7), 2), np.repeat([298.15, 313.15], 7)
    times = np.tile(np.linspace(1e7, 6e7, 6), (len(socs), 1))
    return socs, temperatures, times, np.asarray(losses(adding(Dissolution()), socs, temperatures, times))


*conditions, measured = tests()
held_out = np.arange(len(measured)) % 3 == 2
random = np.random.default_rng(0)
start, unravel = ravel_pytree(NeuralLoss(random.normal(size=(HIDDEN, 2)), *np.zeros((2, HIDDEN))))


def errors(weights: jax.Array) -> tuple[jax.Array, jax.Array]:
    """In points of capacity; twice, so that one pass gives them with their derivatives."""
    points = 100 * (losses(adding(unravel(weights)), *conditions) - measured)
    return points, points


linearise = jax.jit(jax.jacfwd(errors, has_aux=True))
found = least_squares(
    lambda w: np.r_[linearise(w)[1][~held_out].ravel(), WEIGHT_DECAY * w],
    np.asarray(start, float),
    jac=lambda w: np.r_[linearise(w)[0][~held_out].reshape(-1, len(w)), WEIGHT_DECAY * np.eye(len(w))],
    max_nfev=30,
)
before, after = (
    np.sqrt(np.mean(linearise(w)[1][held_out] ** 2)) for w in (np.asarray(start, float), found.x)
)
print(f"RMS error on held-out conditions: {before:.2f} points before, {after:.2f} after")
