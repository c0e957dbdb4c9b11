"""The potential of a particle's surface: its open-circuit potential and Butler–Volmer kinetics."""

import jax
import jax.numpy as jnp

from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT, Scalar, arrhenius_exponent
from spmet_jax.physics.hints import stored
from spmet_jax.physics.parameters import Electrode, Parameters

_EDGE = 1e-6


def within_range(stoichiometry: Scalar) -> jax.Array:
    """Keep the equations finite for a particle that is empty or full. `fault` reports such a cell."""
    return jnp.clip(stoichiometry, _EDGE, 1 - _EDGE)


def entropic_change(electrode: Electrode, stoichiometry: Scalar) -> Scalar:
    """∂U/∂T, in V/K."""
    return 0.0 if electrode.entropic_change is None else electrode.entropic_change(stoichiometry)


def open_circuit_potential(
    cell: Parameters, electrode: Electrode, stoichiometry: Scalar, temperature: Scalar
) -> Scalar:
    """U(x) + (T − T_ref) ∂U/∂T."""
    potential = stored(electrode.ocp(stoichiometry))
    if electrode.entropic_change is None:
        return potential
    return potential + (temperature - cell.reference_temperature) * electrode.entropic_change(stoichiometry)


def open_circuit_voltage(cell: Parameters, x: Scalar, y: Scalar, temperature: Scalar) -> Scalar:
    """U₊(y) − U₋(x)."""
    cathode = open_circuit_potential(cell, cell.cathode, y, temperature)
    return cathode - open_circuit_potential(cell, cell.anode, x, temperature)


def overpotential(
    cell: Parameters,
    electrode: Electrode,
    stoichiometry: Scalar,
    log_salt_ratio: Scalar,
    temperature: Scalar,
    current_density: Scalar,
) -> Scalar:
    """η = 2RT/F · asinh(j / 2i₀),  i₀ = k c_max √(c_e x (1 − x)).

    c_e is the electrode's geometric mean, with which η is the electrode's mean at high currents too.
    """
    warmth = arrhenius_exponent(electrode.reaction_activation_energy, temperature, cell.reference_temperature)
    scale = 2 * electrode.reaction_rate * electrode.max_concentration * cell.electrolyte.concentration**0.5
    if electrode.reaction_shape is not None:
        scale = scale * electrode.reaction_shape(stoichiometry)
    order = 0.5 if electrode.reaction_salt_order is None else electrode.reaction_salt_order
    slowness = jnp.exp(-warmth - order * log_salt_ratio) / (
        scale * jnp.sqrt(stoichiometry * (1 - stoichiometry))
    )
    return 2 * GAS_CONSTANT / FARADAY * temperature * asinh(current_density * slowness)


@jax.custom_jvp
def asinh(x: jax.Array) -> jax.Array:
    # jnp.arcsinh goes through log1p and is several times slower on a CPU.
    return jnp.copysign(jnp.log(jnp.abs(x) + jnp.sqrt(1 + x * x)), x)


asinh.defjvps(lambda tangent, _, x: tangent * jax.lax.rsqrt(1 + x * x))
