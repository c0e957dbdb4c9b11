"""A charge in a few long steps, with its derivatives.

Whatever the deadline, it is a rest and then `CHARGING_STEPS` currents, of which some are zero if it pauses at
a reserve. Its shape never changes, so one compilation of the simulator's Jacobian serves every request and
every way to parametrise a charge.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.charging.limits import scaled, step_margins
from spmet_jax.charging.request import STEP, Request
from spmet_jax.compiler import column_major, one_kernel
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State, weighted_loss
from spmet_jax.planning.charge import Charge
from spmet_jax.solver.arrays import on_host
from spmet_jax.solver.rollout import simulate

CHARGING_STEPS = 120
MOST_VARIABLES = 32
UPPER_LIMITS = ("plating", "max_voltage", "max_temperature")
"""The limits that more current brings nearer. The current's own is a bound on the variables."""


def rest_shares(steps: int) -> np.ndarray:
    """Each step's share of a rest. The steps are short at first, while a warm cell cools."""
    return np.diff(np.linspace(0, 1, steps + 1) ** 2)


_REST_SHARES = rest_shares(7)


@dataclass(frozen=True)
class Problem:
    """A request to plan, or one leg of it, with every number already `on_device`."""

    cell: Cell
    state: State
    request: Request
    weights: Mapping[str, jax.Array]  # by mechanism
    charge: float  # C to deliver
    charge_before: float = 0.0  # C that an earlier leg delivers
    steps: int = CHARGING_STEPS  # the coarse steps that are this leg's

    @functools.cached_property
    def deadline(self) -> float:
        return float(self.request.deadline)

    @functools.cached_property
    def plain_weights(self) -> dict[str, float]:
        """The weights that are not zero, by mechanism, as Python floats."""
        return {name: float(weight) for name, weight in self.weights.items() if weight}

    def variable_bounds(self, time_unit: float) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of a wait in `time_unit`s, and those of ln(current in A)."""
        slowest = self.charge / self.deadline / 1e4
        return np.array([0.0, self.deadline / time_unit]), np.log(
            [slowest, float(self.cell.limits.max_current)]
        )

    def own_steps(self, currents: np.ndarray, dt: np.ndarray | float = STEP) -> np.ndarray:
        """Which steps of a whole charge deliver this leg's part of it."""
        parts = currents * dt
        after = np.cumsum(parts) - self.charge_before
        return (parts > 0) & (after > 0) & (after - parts < self.charge)

    def cost(self, charge: Charge) -> float:
        return float(charge.outcome.weighted_loss(self.plain_weights))


class Leg(NamedTuple):
    """A wait and then some currents, which together must last a given time."""

    wait: int  # its place among the variables
    end: int  # how many of the coarse steps are done when it ends
    duration: float  # s


class Shape(Protocol):
    """A family of charges that all deliver the problem's charge.

    `steps` and `roughness` take the variables along the last axis, and must accept complex ones.
    """

    @property
    def legs(self) -> tuple[Leg, ...]:
        """The legs of the charge: one, or two around a reserve."""

    @property
    def bounds(self) -> np.ndarray:
        """The lower and upper bound of each variable, as two columns."""

    def steps(self, variables: np.ndarray) -> np.ndarray:
        """The wait, each step's current, then each step's length."""

    def roughness(self, variables: np.ndarray) -> np.ndarray:
        """A small penalty that breaks ties in favour of smooth charges."""


class Point(NamedTuple):
    """Values and their derivatives: the cost first, then each of `UPPER_LIMITS` at each charging step."""

    values: np.ndarray
    jacobian: np.ndarray
    lateness: np.ndarray  # the share of its time by which each leg is too long
    lateness_jacobian: np.ndarray
    valid: bool  # whether the model holds throughout

    @property
    def margins(self) -> np.ndarray:
        return self.values[1:].reshape(len(UPPER_LIMITS), CHARGING_STEPS)


def evaluate(problem: Problem, shape: Shape, variables: np.ndarray) -> Point:
    """Simulate one coarse charge and differentiate it by every variable."""
    steps, tangents = with_derivatives(shape.steps, variables)
    padded = np.pad(tangents, ((0, MOST_VARIABLES - len(variables)), (0, 0)))
    values, jacobian, fault = on_host(_linearise(problem.cell, problem.state, problem.weights, steps, padded))
    times = np.r_[0, 1 + CHARGING_STEPS : len(steps)]
    _, ends, durations = map(np.array, zip(*shape.legs, strict=True))

    def in_shares(steps: np.ndarray) -> np.ndarray:
        return np.diff(np.cumsum(steps[..., times], axis=-1)[..., ends], prepend=0.0) / durations

    return Point(
        values.astype(float),
        np.nan_to_num(jacobian[: len(variables)].T.astype(float), posinf=0.0, neginf=0.0),
        in_shares(steps) - 1,
        in_shares(tangents).T,
        bool(fault == Fault.NONE and np.isfinite(values).all()),
    )


def with_derivatives(function: Callable, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A function's value and derivatives, by complex steps.

    They are exact, and for these few NumPy operations quicker than a call into JAX.
    """
    tiny = 1e-30
    results = function(variables + 1j * tiny * np.eye(len(variables)))
    return results[0].real, results.imag / tiny


@one_kernel()
def _linearise(
    cell: Cell, state: State, weights: Mapping[str, jax.Array], steps: Any, tangents: Any
) -> tuple[Any, Any, Any]:
    def simulated(steps: jax.Array) -> tuple[jax.Array, jax.Array]:
        wait, currents, dt = jnp.split(steps, (1, 1 + CHARGING_STEPS))
        currents = jnp.pad(currents, (len(_REST_SHARES), 0))
        # Tied to the variables from the start, the loop is traced once, not until JAX has found what varies.
        tied = jax.tree.map(lambda leaf: leaf + 0 * wait[0], state)
        start = dataclasses.replace(tied, origin=state.origin, ambient_temperature=state.ambient_temperature)
        trace = simulate(cell, start, currents, jnp.concatenate([wait * _REST_SHARES, dt]))
        margins = scaled(step_margins(cell.limits, trace))
        cost = weighted_loss(trace.final_state.damage, weights)
        limits = (getattr(margins, name)[-CHARGING_STEPS:] for name in UPPER_LIMITS)
        return jnp.concatenate([cost + jnp.zeros(1), *limits]), trace.fault[-1]

    def along(tangent: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        return jax.jvp(simulated, (steps,), (tangent,), has_aux=True)

    return column_major(jax.vmap(along, out_axes=(None, 0, None)))(tangents)
