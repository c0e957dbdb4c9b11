"""The electrolyte's properties at a concentration and a temperature."""

from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT, Scalar, arrhenius
from spmet_jax.physics.parameters import Parameters

DEPLETED = 1e-3
"""The share of the concentration at rest below which no model holds."""

MICROMETRE = 1e-6
"""The unit of length for the transport of salt, so that derivatives stay within float32's range."""


def diffusivity(cell: Parameters, concentration: Scalar, temperature: Scalar) -> Scalar:
    """The electrolyte's diffusivity, in µm²/s."""
    electrolyte = cell.electrolyte
    warmth = arrhenius(electrolyte.diffusivity_activation_energy, temperature, cell.reference_temperature)
    value = electrolyte.diffusivity_scale / MICROMETRE**2 * warmth * electrolyte.diffusivity(concentration)
    return _corrected(cell, "diffusivity", value, concentration, temperature)


def resistivity(cell: Parameters, concentration: Scalar, temperature: Scalar) -> Scalar:
    """The electrolyte's resistivity 1/κ, in Ω m."""
    electrolyte = cell.electrolyte
    warmth = arrhenius(electrolyte.conductivity_activation_energy, temperature, cell.reference_temperature)
    value = electrolyte.conductivity_scale * warmth * electrolyte.conductivity(concentration)
    return 1 / _corrected(cell, "conductivity", value, concentration, temperature)


def transference_varies(cell: Parameters) -> bool:
    return "transference_number" in cell.electrolyte.corrections


def transference_number(cell: Parameters, concentration: Scalar, temperature: Scalar) -> Scalar:
    value = cell.electrolyte.transference_number
    return _corrected(cell, "transference_number", value, concentration, temperature)


def diffusion_potential(cell: Parameters, concentration: Scalar, temperature: Scalar) -> Scalar:
    """ν = 2RT/F (1 − t₊)(1 + dln f/dln c): the rise of the potential with ln c, in V."""
    electrolyte = cell.electrolyte
    factor: Scalar = 1.0
    if electrolyte.thermodynamic_factor is not None:
        factor = electrolyte.thermodynamic_factor(concentration)
    if electrolyte.thermodynamic_factor_slope is not None:
        slope = electrolyte.thermodynamic_factor_slope(concentration)
        factor = factor + slope * (temperature - cell.reference_temperature)
    factor = _corrected(cell, "thermodynamic_factor", factor, concentration, temperature)
    anions = 1 - transference_number(cell, concentration, temperature)
    return 2 * GAS_CONSTANT / FARADAY * anions * temperature * factor


def _corrected(
    cell: Parameters, name: str, value: Scalar, concentration: Scalar, temperature: Scalar
) -> Scalar:
    correction = cell.electrolyte.corrections.get(name)
    return value if correction is None else value * correction(concentration, temperature)
