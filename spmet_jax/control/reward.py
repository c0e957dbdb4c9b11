"""The cost of a charge, and the two ways of paying it: all at the end, or step by step."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.charging.limits import scaled, step_margins, violations
from spmet_jax.charging.outcome import SOC_TOLERANCE
from spmet_jax.charging.request import STEP
from spmet_jax.compiler import shared_body
from spmet_jax.control.task import Reward
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import FARADAY, Scalar
from spmet_jax.physics.damage import resting_damage_rates
from spmet_jax.physics.state import State, lithium_lost, weighted_loss
from spmet_jax.solver.rollout import Trace
from spmet_jax.solver.stepping import step
from spmet_jax.units import AMP_HOUR

_TYPICAL_SOC = 0.8
_LEAST_CHARGE = 0.1  # of SOC
_ROUGH_STEPS = 16
_GENTLE = 0.3  # C-rate; at more, a cold cell would leave its model's range and seem to lose nothing
_FAR = 0.01  # of SOC short of the target


class Prices(NamedTuple):
    """What stays fixed through a charge."""

    lithium: jax.Array  # the cost of one coulomb lost
    socs: jax.Array
    wear: jax.Array  # from each of those to 80%, the cost of a unit of SOC beyond that of resting meanwhile


class AccumulatedCost(NamedTuple):
    """The costs at one moment of an episode."""

    so_far: jax.Array
    resting_rate: jax.Array  # what each second would add if the cell rested at this SOC
    wear: jax.Array  # about what each further unit of SOC will add


class Cost(eqx.Module):
    """What a charge costs, in training and in every score. A reward is the fall in what has been paid.

    For a reward of your own, subclass it, override `step` or `final`, and give the class to `train`.

    Attributes:
        terms: The settings under ``task.reward``.

    Example:
        >>> from spmet_jax.control.reward import Cost
        >>> class Cool(Cost):
        ...     def step(self, cell, step, previous_current):
        ...         seconds = step.time - step.onset.time
        ...         warmth = step.can_temperature - 303.15
        ...         return super().step(cell, step, previous_current) + 1e-4 * seconds * warmth.clip(0)
    """

    terms: Reward = eqx.field(static=True)

    def step(self, cell: Cell, step: Trace, previous_current: Scalar) -> jax.Array:
        """The cost of one step, apart from its ageing: for nearing a limit, and for a change of current.

        `cell` is the true cell, and `step` a `Trace` with one value in each field.
        """
        terms, limits = self.terms, cell.limits
        depth = sum(jnp.maximum(terms.clearance - each, 0.0) for each in scaled(step_margins(limits, step)))
        unsafe = terms.violation_weight * violations(limits, step) + terms.depth_weight * depth
        change = jnp.abs(step.current - previous_current) * AMP_HOUR / cell.nominal_capacity
        return unsafe * (step.time - step.onset.time) / STEP + terms.roughness_weight * change

    def final(self, so_far: Scalar, soc: Scalar, target_soc: Scalar) -> jax.Array:
        """The whole cost, from that of the steps and the ageing so far, and the SOC at the deadline."""
        short = target_soc - soc
        near = self.terms.miss_weight * jnp.maximum(short - SOC_TOLERANCE / 4, 0.0)
        return so_far + near + self.terms.far_miss_weight * jnp.maximum(short - _FAR, 0.0)

    def prices(self, cell: Cell, state: State, deadline: Scalar) -> Prices:
        """The `Prices` of a charge that starts from that state.

        The relative unit is what the cell loses at rest, at 80% SOC, in √(deadline · 1 h). That puts fresh
        and aged, cold and warm, short and long episodes on one scale. A cell that wears by use adds
        half of what a constant current costs it on the way to 80%.
        """
        terms, socs, wear = self.terms, jnp.zeros(1), jnp.zeros(1)
        if terms.unit == "mol/m2":
            price = terms.ageing_weight / (FARADAY * cell.anode.surface_area(cell.area))
            return Prices(jnp.asarray(price), socs, wear)
        typical = dataclasses.replace(state, charge=(_TYPICAL_SOC - state.origin.soc) * state.origin.capacity)
        rates = resting_damage_rates(cell, typical)
        weighted = weighted_loss(rates, terms.mechanisms)
        # Mechanisms that act only under current give no unit, so the cell's whole loss at rest stands in.
        resting = jnp.where(weighted > 0, weighted, sum(map(lithium_lost, rates.values())))
        unit = resting * jnp.sqrt(deadline * 3600)
        if cell.prices_material:
            lost, socs, wear = self._steady_charge(cell, state, deadline)
            unit += lost / 2
        price = terms.ageing_weight / jnp.maximum(unit, 1e-12 * cell.nominal_capacity)
        return Prices(price, socs, price * wear)

    def so_far(self, state: State, price: Scalar, steps: Scalar) -> jax.Array:
        """The ageing up to that state at that price, plus what the `steps` have cost."""
        return jnp.asarray(price * weighted_loss(state.damage, self.terms.mechanisms) + steps)

    def bill(self, cell: Cell, state: State, prices: Prices, steps: Scalar) -> AccumulatedCost:
        resting = weighted_loss(resting_damage_rates(cell, state), self.terms.mechanisms)
        wear = jnp.interp(state.soc, prices.socs, prices.wear)
        return AccumulatedCost(
            self.so_far(state, prices.lithium, steps), jnp.asarray(prices.lithium * resting), wear
        )

    def paid(self, bill: AccumulatedCost, time_left: Scalar, soc_to_go: Scalar) -> jax.Array:
        """The cost that the learner has paid before termination.

        The paper's form pays nothing until the end. The stepwise form has paid the costs so far and, as a
        potential, the cost of resting until the deadline and the wear of the charge to come. So its rewards
        sum to the paper's plus the potential at the start, which no policy can change.
        """
        if self.terms.form == "terminal":
            return jnp.zeros_like(bill.so_far)
        return bill.so_far + bill.resting_rate * time_left + bill.wear * soc_to_go

    def _steady_charge(self, cell: Cell, state: State, deadline: Scalar) -> tuple[jax.Array, ...]:
        """What a constant current to 80% loses; and the `socs` and the unpriced `wear` of `Prices`."""
        weights, gain = self.terms.mechanisms, jnp.maximum(_TYPICAL_SOC - state.soc, _LEAST_CHARGE)
        dt = jnp.maximum(deadline, gain * AMP_HOUR / _GENTLE) / _ROUGH_STEPS

        def advance(now: State, _: None) -> tuple[State, tuple[Scalar, Scalar]]:
            then = step(cell, now, gain * state.origin.capacity / (_ROUGH_STEPS * dt), dt)
            at_rest = weighted_loss(resting_damage_rates(cell, now), weights) * dt
            return then, (weighted_loss(then.damage, weights) - weighted_loss(now.damage, weights), at_rest)

        lost, at_rest = jax.lax.scan(shared_body(advance, state, None), state, length=_ROUGH_STEPS)[1]
        to_go = gain * jnp.arange(_ROUGH_STEPS, 0, -1) / _ROUGH_STEPS
        return jnp.sum(lost), state.soc + gain - to_go, jax.lax.cumsum(lost - at_rest, reverse=True) / to_go
