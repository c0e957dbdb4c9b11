"""Simple rules in the actor's place. They choose within the same bounds, on the same observer."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.control.charger import Charger, Goal
from spmet_jax.physics.constants import Scalar
from spmet_jax.units import AMP_HOUR


class Rule(NamedTuple):
    """Wait until the constant current that would finish in time is `c_rate`, or `share` of the time is left.

    Then give `pace` times that current. The defaults wait until the charger's floor forces it to its limit.
    """

    c_rate: Scalar = 100.0
    share: Scalar = 0.0
    pace: Scalar = 1.0
    parked_soc: Scalar = 0.0  # below it, it does not wait
    applies: Scalar = True

    def current(self, charger: Charger, soc: Scalar, goal: Goal, deadline: Scalar) -> jax.Array:
        """The current that the rule asks for, in A."""
        one_c = charger.fresh_capacity / AMP_HOUR
        steady = (goal.target_soc - soc) * charger.fresh_capacity / jnp.maximum(goal.time_left, 1.0)
        is_due = (self.pace * steady >= self.c_rate * one_c) | (goal.time_left <= self.share * deadline)
        return jnp.where(is_due | (soc < self.parked_soc), self.pace * steady, 0.0)

    def __str__(self) -> str:
        parked = f"charge steadily to {self.parked_soc:.0%}, " * bool(self.parked_soc)
        if self.share >= 1:
            return f"give {self.pace:g} times the constant current that would finish on time"
        if self.share:
            return f"{parked}wait until {self.share:.0%} of the time is left, then hold a current"
        return f"{parked}wait, then " + ("follow the limit" if self == Rule() else f"hold {self.c_rate:g}C")


RULES = (
    Rule(),
    *(Rule(c_rate=rate) for rate in (0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.75, 1.0)),
    *(Rule(share=share) for share in (0.15, 0.3, 0.5, 0.75)),
    *(Rule(share=1.0, pace=pace) for pace in (0.4, 0.7, 1.0)),
    *(Rule(rate, parked_soc=soc) for rate, soc in itertools.product((0.25, 0.5), (0.15, 0.3))),
)
