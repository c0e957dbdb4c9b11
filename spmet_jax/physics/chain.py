"""A row of stores joined by conductances: salt in the electrolyte, lithium in shells, heat in the can."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from spmet_jax.compiler import stored
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.state import MeshValues

GAMMA = 1 - math.sqrt(0.5)
"""Of the two-stage Rosenbrock method that is L-stable."""

_Rates = TypeVar("_Rates")


def rosenbrock_mean(solve: Callable[[_Rates], _Rates], rates: _Rates) -> _Rates:
    """The mean rate over a step of that method, where `solve` applies (1 − γ dt J)⁻¹."""
    return solve(jax.tree.map(lambda f, k: GAMMA * f + (1 - GAMMA) * k, rates, solve(rates)))


class Chain(NamedTuple):
    """A row of stores joined by conductances.

    mᵢ duᵢ/dt = gᵢ (uᵢ₊₁ − uᵢ) − gᵢ₋₁ (uᵢ − uᵢ₋₁) + sᵢ; the last store also leaks −h u.
    """

    masses: MeshValues
    conductances: MeshValues
    leak: Scalar = 0.0

    def rates(self, values: MeshValues, sources: MeshValues) -> MeshValues:
        """The rate of change du/dt of each store."""
        links = zip(self.conductances, values, values[1:], strict=False)
        flows = (0.0, *(g * (right - left) for g, left, right in links), -self.leak * values[-1])
        return tuple(
            stored((flows[i + 1] - flows[i] + source) / mass)
            for i, (mass, source) in enumerate(zip(self.masses, sources, strict=True))
        )

    def first_order_mean(self, rates: MeshValues, dt: Scalar) -> MeshValues:
        """(1 − dt J)⁻¹ du/dt: the mean rate over a backward Euler step, which never overshoots."""
        return self.resolvent(dt)(rates)

    def second_order_mean(self, rates: MeshValues, dt: Scalar) -> MeshValues:
        """The mean rate over an L-stable two-stage Rosenbrock step, with the conductances held."""
        return rosenbrock_mean(self.resolvent(GAMMA * dt), tuple(rates))

    def resolvent(self, dt: Scalar) -> Callable[[MeshValues], MeshValues]:
        """Factorise 1 − dt J. This form of Thomas's algorithm never subtracts, so any dt suits float32."""
        links = [dt * g for g in (*self.conductances, self.leak)]
        inverse_pivots, shares = [], []
        behind: Scalar = 0.0
        for mass, link in zip(self.masses, links, strict=True):
            inverse_pivots.append(1 / (mass + behind + link))
            shares.append(link * inverse_pivots[-1])
            behind = _sweep(len(shares), shares[-1] * (mass + behind))

        def solve(rates: MeshValues) -> MeshValues:
            swept = [self.masses[0] * rates[0]]
            for mass, rate, share in zip(self.masses[1:], rates[1:], shares, strict=False):
                swept.append(_sweep(len(swept), mass * rate + share * swept[-1]))
            solution = [swept[-1] * inverse_pivots[-1]]
            for i in reversed(range(len(swept) - 1)):
                solution.append(
                    _sweep(len(solution), swept[i] * inverse_pivots[i] + shares[i] * solution[-1])
                )
            return tuple(reversed(solution))

        return solve


@jax.jit
def stacked_second_order_mean(
    masses: jax.Array, conductances: jax.Array, rates: jax.Array, dt: Scalar
) -> jax.Array:
    """`Chain.second_order_mean` without a leak, for many chains whose stores lie along the first axis."""
    links = jnp.concatenate([GAMMA * dt * conductances, jnp.zeros_like(conductances[:1])])
    zero = jnp.zeros_like(rates[0])

    def eliminate(behind: jax.Array, store: Any) -> Any:
        mass, link = store
        inverse_pivot = 1 / (mass + behind + link)
        return link * inverse_pivot * (mass + behind), inverse_pivot

    inverse_pivots = jax.lax.scan(eliminate, zero, (masses, links))[1]
    shares = links * inverse_pivots

    def solve(rates: jax.Array) -> jax.Array:
        def forward(passed: jax.Array, store: Any) -> Any:
            return store[1] * (store[0] + passed), store[0] + passed

        def backward(ahead: jax.Array, store: Any) -> Any:
            return (store[0] + store[1] * ahead,) * 2

        swept = jax.lax.scan(forward, zero, (masses * rates, shares))[1]
        return jax.lax.scan(backward, zero, (swept * inverse_pivots, shares), reverse=True)[1]

    return rosenbrock_mean(solve, rates)


def _sweep(index: int, value: Scalar) -> Scalar:
    """Store every other value of a recurrence: more would cost kernels, fewer would repeat arithmetic."""
    return value if index % 2 else stored(value)
