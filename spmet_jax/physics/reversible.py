"""Mechanisms whose lithium can return, often in far less time than a step lasts."""

import dataclasses
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.physics.constants import Scalar, at_least
from spmet_jax.physics.mechanisms import Conditions, Damage, Mechanism
from spmet_jax.physics.parameters import Parameters
from spmet_jax.physics.particle import mean_of_decay

AnyCell = TypeVar("AnyCell", bound=Parameters)

_SLOWEST = 1e-7  # 1/s


class _OverStep(eqx.Module):
    """Stands in for a mechanism, and gives its rates at the mean of its state over a step."""

    law: Mechanism
    dt: Scalar

    @property
    def reads_film_growth(self) -> bool:
        return self.law.reads_film_growth

    def rates(self, conditions: Conditions, state: Scalar) -> Damage:
        state = state + jnp.zeros_like(conditions.anode_potential)
        rate, slope = jax.jvp(
            lambda at: self.law.rates(conditions, at).state, (state,), (jnp.ones_like(state),)
        )
        speed = at_least(-slope, _SLOWEST)
        return self.law.rates(conditions, state + rate / speed * (1 - mean_of_decay(speed * self.dt)))


def over_step(cell: AnyCell, dt: Scalar) -> AnyCell:
    """The cell for one explicit step, in which a state that relaxes does so exponentially."""
    if not (fast := {name: _OverStep(law, dt) for name, law in cell.mechanisms.items() if law.is_reversible}):
        return cell
    return dataclasses.replace(cell, mechanisms=cell.mechanisms | fast)  # type: ignore[arg-type]


def lasting(cell: Parameters, damage: dict[str, Damage]) -> dict[str, Damage]:
    """The damage without the lithium that can return."""
    return damage | {
        name: dataclasses.replace(done, lithium=done.lithium - done.state, state=0 * done.state)
        for name, done in damage.items()
        if cell.mechanisms[name].is_reversible
    }
