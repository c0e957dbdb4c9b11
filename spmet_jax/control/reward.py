"""The cost of a charge, and the two ways of paying it: all at the end, or step by step."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.charging.limits import scaled, step_margins, violations
from spmet_jax.charging.outcome import SOC_TOLERANCE
from spmet_jax.charging.request import STEP
from spmet_jax.control.task import Reward
from spmet_jax.physics.cell import Cell, Limits
from spmet_jax.physics.constants import FARADAY, Scalar
from spmet_jax.physics.damage import resting_damage_rates
from spmet_jax.physics.state import State, lithium_lost, weighted_loss
from spmet_jax.solver.rollout import Trace, simulate
from spmet_jax.units import AMP_HOUR

_TYPICAL_SOC = 0.8
_LEAST_CHARGE = 0.1  # of SOC
_ROUGH_STEPS = 16
_FAR = 0.01  # of SOC short of the target


class Bill(NamedTuple):
    """The costs at one moment of an episode."""

    so_far: jax.Array
    resting_rate: jax.Array  # what each second would add if the cell rested at this SOC


def ageing_price(reward: Reward, cell: Cell, state: State, deadline: Scalar) -> jax.Array:
    """The cost of one coulomb of lithium lost.

    The relative unit is what the cell loses at rest, at 80% SOC, in √(deadline · 1 h). That puts fresh
    and aged, cold and warm, short and long episodes on one scale. A cell that wears by use adds
    half of what a constant current costs it on the way to 80%.
    """
    if reward.unit == "mol/m2":
        return jnp.asarray(reward.ageing_weight / (FARADAY * cell.anode.surface_area(cell.area)))
    typical = dataclasses.replace(state, charge=(_TYPICAL_SOC - state.origin.soc) * state.origin.capacity)
    rates = resting_damage_rates(cell, typical)
    weighted = weighted_loss(rates, reward.mechanisms)
    # Mechanisms that act only under current give no unit, so the cell's whole loss at rest stands in.
    unit = jnp.where(weighted > 0, weighted, sum(map(lithium_lost, rates.values()))) * jnp.sqrt(
        deadline * 3600
    )
    if cell.prices_material:
        charge = jnp.maximum(_TYPICAL_SOC - state.soc, _LEAST_CHARGE) * state.origin.capacity
        plain = simulate(cell, state, jnp.full(_ROUGH_STEPS, charge / deadline), deadline / _ROUGH_STEPS)
        unit += weighted_loss(plain.final_state.damage, reward.mechanisms) / 2
    return reward.ageing_weight / jnp.maximum(unit, 1e-12 * cell.nominal_capacity)


def resting_loss_rate(reward: Reward, cell: Cell, state: State) -> Scalar:
    """`weighted_loss` a second, once the cell has relaxed and cooled."""
    return weighted_loss(resting_damage_rates(cell, state), reward.mechanisms)


def safety_cost(reward: Reward, limits: Limits, step: Trace, dt: Scalar) -> jax.Array:
    """The penalty for one step of the simulator."""
    depth = sum(jnp.maximum(reward.clearance - margin, 0.0) for margin in scaled(step_margins(limits, step)))
    return (reward.violation_weight * violations(limits, step) + reward.depth_weight * depth) * (dt / STEP)


def roughness_cost(reward: Reward, cell: Cell, change: Scalar) -> jax.Array:
    """The penalty for a change of current, in A."""
    return reward.roughness_weight * jnp.abs(change) * AMP_HOUR / cell.nominal_capacity


def final_cost(reward: Reward, so_far: Scalar, soc: Scalar, target_soc: Scalar) -> jax.Array:
    """The whole cost, from the costs so far and the SOC at the deadline."""
    short = target_soc - soc
    near = reward.miss_weight * jnp.maximum(short - SOC_TOLERANCE / 4, 0.0)
    return so_far + near + reward.far_miss_weight * jnp.maximum(short - _FAR, 0.0)


def paid(reward: Reward, bill: Bill, time_left: Scalar) -> jax.Array:
    """How much has been charged to the learner before termination. A reward is the fall in this.

    The paper's form pays nothing until the end. The stepwise form has paid the costs so far and, as a
    potential, the cost of resting from here to the deadline. So its rewards sum to the paper's plus the
    potential at the start, which no policy can change.
    """
    if reward.form == "terminal":
        return jnp.zeros_like(bill.so_far)
    return bill.so_far + bill.resting_rate * time_left
