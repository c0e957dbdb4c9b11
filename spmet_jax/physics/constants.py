"""Physical constants, the Arrhenius law, and the type of a single number."""

from typing import TypeAlias

import jax
import jax.numpy as jnp

Scalar: TypeAlias = jax.Array | float
"""One number for one cell. `jax.vmap` adds the batch axis from outside."""

FARADAY = 96485.33212  # C/mol
GAS_CONSTANT = 8.314462618  # J/(mol K)
ROOM_TEMPERATURE = 298.15  # K


def at_least(value: Scalar, floor: Scalar) -> jax.Array:
    """`jnp.maximum` with a derivative of one operation, where JAX's takes five to be even-handed at a tie."""
    return jnp.where(value < floor, floor, value)


def at_most(value: Scalar, ceiling: Scalar) -> jax.Array:
    return jnp.where(value > ceiling, ceiling, value)


def between(value: Scalar, low: Scalar, high: Scalar) -> jax.Array:
    return at_most(at_least(value, low), high)


def arrhenius_exponent(energy: Scalar, temperature: Scalar, reference: Scalar) -> Scalar:
    """The exponent of the Arrhenius factor, E/R · (1/T_ref − 1/T)."""
    return energy / GAS_CONSTANT * (1 / reference - 1 / temperature)


def arrhenius(energy: Scalar, temperature: Scalar, reference: Scalar) -> jax.Array:
    """The Arrhenius factor, exp(E/R · (1/T_ref − 1/T))."""
    return jnp.exp(arrhenius_exponent(energy, temperature, reference))
