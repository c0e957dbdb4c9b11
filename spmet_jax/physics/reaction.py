"""Butler–Volmer kinetics at a particle's surface."""

import jax
import jax.numpy as jnp

from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT, Scalar, arrhenius_exponent, between
from spmet_jax.physics.parameters import Electrode, Material, Parameters

_EDGE = 1e-6


def within_range(stoichiometry: Scalar) -> jax.Array:
    """Clip a stoichiometry so that an empty or full particle stays finite. `fault` reports such a cell."""
    return between(stoichiometry, _EDGE, 1 - _EDGE)


def overpotential(
    cell: Parameters,
    electrode: Electrode,
    stoichiometry: Scalar,
    log_salt_ratio: Scalar,
    temperature: Scalar,
    current_density: Scalar,
) -> Scalar:
    """The reaction overpotential η = 2RT/F · asinh(j / 2i₀),  i₀ = k c_max √(c_e x (1 − x)).

    c_e is the electrode's geometric mean, with which η is the electrode's mean at high currents too.
    """
    drive = current_density * slowness(cell, electrode, stoichiometry, log_salt_ratio, temperature)
    return 2 * GAS_CONSTANT / FARADAY * temperature * asinh(drive)


def slowness(
    cell: Parameters,
    electrode: Electrode | Material,
    stoichiometry: Scalar,
    log_salt_ratio: Scalar,
    temperature: Scalar,
) -> jax.Array:
    """The reciprocal of twice the exchange current density, 1 / 2i₀, in m²/A."""
    warmth = arrhenius_exponent(electrode.reaction_activation_energy, temperature, cell.reference_temperature)
    scale = 2 * electrode.reaction_rate * electrode.max_concentration * cell.electrolyte.concentration**0.5
    if electrode.reaction_shape is not None:
        scale = scale * electrode.reaction_shape(stoichiometry)
    order = 0.5 if electrode.reaction_salt_order is None else electrode.reaction_salt_order
    return jnp.exp(-warmth - order * log_salt_ratio) / (scale * jnp.sqrt(stoichiometry * (1 - stoichiometry)))


@jax.custom_jvp
def asinh(x: jax.Array) -> jax.Array:
    # jnp.arcsinh goes through log1p and is several times slower on a CPU.
    size = jnp.log(jnp.abs(x) + jnp.sqrt(1 + x * x))
    # Not copysign, whose derivative has the wrong sign at −0. Nested derivatives can bypass the rule below.
    return jnp.where(x < 0, -size, size)


asinh.defjvps(lambda tangent, _, x: tangent * jax.lax.rsqrt(1 + x * x))
