"""The production solver: one evaluation of the vector field a step, stable at any step size."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.electrolyte import salt_chain
from spmet_jax.physics.model import heat_chain
from spmet_jax.physics.particle import particle
from spmet_jax.physics.state import State, inventories


class ExponentialEuler(diffrax.AbstractSolver):
    """y₁ = y₀ + Δt φ(Δt J) f(y₀), where φ(z) = (e^z − 1)/z and J holds the stiff blocks of ∂f/∂y.

    φ is exact for the particles' modes, a second-order L-stable rational function for the electrolyte,
    backward Euler's for the temperatures, and 1 for ageing, which is slow. The coupling between the blocks
    is of first order. `y` is a `State` and `args` its `Cell`.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 1

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Cell) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: State, args: Cell) -> State:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: State, args: Cell, solver_state: None, made_jump: Any
    ) -> tuple[State, None, dict[str, Any], None, Any]:
        dt = terms.contr(t0, t1)
        rates = _mean_rates(args, y0, terms.vf(t0, y0, args), dt)
        y1 = jax.tree.map(lambda value, rate: value + dt * rate, y0, rates)
        # Kahan's summation: under a constant current, plain rounding errs the same way at every step.
        added = dt * rates.charge - y0.charge_roundoff
        charge = y0.charge + added
        y1 = dataclasses.replace(
            y1,
            charge=charge,
            charge_roundoff=jax.lax.stop_gradient((charge - y0.charge) - added),
            # Passed through untouched, the held fields drop out of a compiled loop.
            origin=y0.origin,
            current=y0.current,
            ambient_temperature=y0.ambient_temperature,
        )
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def _mean_rates(cell: Cell, state: State, rates: State, dt: jax.Array) -> State:
    """φ(Δt J) f: the mean of each rate over the step."""
    temperature = state.core_temperature
    anode, cathode = inventories(cell, state)
    core, can = heat_chain(cell).first_order_mean((rates.core_temperature, rates.can_temperature), dt)
    return dataclasses.replace(
        rates,
        anode=particle(cell, cell.anode, temperature).mean_rates(
            state.anode, anode.stoichiometry, rates.anode, dt
        ),
        cathode=particle(cell, cell.cathode, temperature).mean_rates(
            state.cathode, cathode.stoichiometry, rates.cathode, dt
        ),
        electrolyte=salt_chain(cell, state.electrolyte, temperature).second_order_mean(rates.electrolyte, dt),
        core_temperature=core,
        can_temperature=can,
    )
