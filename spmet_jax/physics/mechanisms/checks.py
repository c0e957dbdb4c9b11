"""Checks that name the usual mistakes in a new mechanism. They run only while JAX traces."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.errors import InputError
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism


def check_mechanisms(mechanisms: dict[str, Mechanism]) -> None:
    for name, mechanism in mechanisms.items():
        if not isinstance(mechanism, Mechanism):
            raise InputError(
                f"The mechanism {name!r} is {mechanism!r}. Give an instance of a subclass of Mechanism."
            )
        for path, leaf in jax.tree.leaves_with_path(mechanism):
            if not eqx.is_array_like(leaf):
                raise InputError(
                    f"The field {name}{jax.tree_util.keystr(path)} is a {type(leaf).__name__}, not a number. "
                    "Declare it with equinox.field(static=True)."
                )


def checked_rates(name: str, mechanism: Mechanism, conditions: Conditions, state: Any) -> Damage:
    rates = mechanism.rates(conditions, state)
    if not isinstance(rates, Damage):
        raise InputError(f"The rates of the mechanism {name!r} are not a Damage. Return Damage(lithium=...).")
    for effect, rate in vars(rates).items():
        by_name = isinstance(rate, dict) and effect.endswith("material")
        for each in rate.values() if by_name else [rate]:
            if effect != "state" and each is not None and jnp.shape(each):
                raise InputError(
                    f"The mechanism {name!r} gives {effect} the shape {jnp.shape(each)}. Return one number."
                )
    own, derivative = (jax.tree.map(lambda leaf: str(jnp.shape(leaf)), each) for each in (state, rates.state))
    if own != derivative:
        raise InputError(
            f"The mechanism {name!r} has a state of shape {own}, and its rates one of shape {derivative}. "
            "Let initial_state() and Damage(state=...) have the same form."
        )
    return rates
