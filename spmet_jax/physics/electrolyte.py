"""The electrolyte's properties at a concentration and a temperature."""

from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT, Scalar, arrhenius
from spmet_jax.physics.parameters import Parameters

DEPLETED = 1e-3
"""The share of the concentration at rest below which no model holds."""

MICROMETRE = 1e-6
"""The unit of length for the transport of salt, so that derivatives stay within float32's range."""


def diffusivity_factor(cell: Parameters, temperature: Scalar) -> Scalar:
    """What turns the curve of the diffusivity into µm²/s at this temperature."""
    electrolyte = cell.electrolyte
    warmth = arrhenius(electrolyte.diffusivity_activation_energy, temperature, cell.reference_temperature)
    return electrolyte.diffusivity_scale / MICROMETRE**2 * warmth


def resistivity(cell: Parameters, concentration: Scalar, temperature: Scalar) -> Scalar:
    """1/κ, in Ω m."""
    electrolyte = cell.electrolyte
    warmth = arrhenius(electrolyte.conductivity_activation_energy, temperature, cell.reference_temperature)
    return 1 / (electrolyte.conductivity_scale * warmth * electrolyte.conductivity(concentration))


def diffusion_potential(cell: Parameters, concentration: Scalar, temperature: Scalar) -> Scalar:
    """ν = 2RT/F (1 − t₊)(1 + dln f/dln c): the rise of the potential with ln c, in V."""
    electrolyte = cell.electrolyte
    factor: Scalar = 1.0
    if electrolyte.thermodynamic_factor is not None:
        factor = electrolyte.thermodynamic_factor(concentration)
    if electrolyte.thermodynamic_factor_slope is not None:
        slope = electrolyte.thermodynamic_factor_slope(concentration)
        factor = factor + slope * (temperature - cell.reference_temperature)
    return 2 * GAS_CONSTANT / FARADAY * (1 - electrolyte.transference_number) * temperature * factor
