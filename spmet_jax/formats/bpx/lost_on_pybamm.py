"""What PyBaMM cannot be told through BPX, with an estimate of what that does to the voltage at 1C."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from spmet_jax.cells.lumped import rest_stoichiometries
from spmet_jax.cells.side_reactions import FILM
from spmet_jax.cells.window import stoichiometry_window
from spmet_jax.formats.bpx import fields
from spmet_jax.formats.bpx.for_pybamm import (
    correction,
    file_temperature,
    pybamm_options,
    series_resistance,
    thermodynamic_factor,
)
from spmet_jax.formats.bpx.functions import is_bpx
from spmet_jax.physics.constants import FARADAY, GAS_CONSTANT
from spmet_jax.physics.curves import sampled
from spmet_jax.units import AMP_HOUR

_TOLERATED = 1e-3  # V RMS
_SOC = np.linspace(0.1, 0.9, 33)
_POINTS = 20  # in each layer


def lost_on_pybamm(cell: Any, sections: dict[str, Any]) -> Iterator[str]:
    """Warnings for the cell, which was saved as `sections`."""
    if needs := _needs_options(cell):
        yield (
            f"PyBaMM takes {' and '.join(needs)} from the file only if its model is given these options, "
            f"which no file can set: {pybamm_options(cell)}."
        )
    if cell.has_hysteresis:
        yield (
            "PyBaMM starts where the OCV midway between the branches of hysteresis is the full voltage. That "
            "is fuller than our SOC 1, which a charge reaches on the upper branch. For the same start, use "
            "`spmet_jax.peer.parameter_values`."
        )
    salt = _salt_at_1c(cell)
    errors = dict(_kinetics(cell, salt)) | dict(_electrolyte(cell, salt))
    if (total := sum(errors.values())) > _TOLERATED:
        names = [name for name, error in errors.items() if error > 0.1 * total]
        yield (
            f"PyBaMM will not see {' or '.join(names)}, for which BPX has no field. At 1C its voltage may "
            f"differ by about {1e3 * total:.2g} mV. spmet-jax reads all of the file, and "
            "`spmet_jax.peer.parameter_values` hands all of the cell to PyBaMM."
        )
    for text in jax.tree.leaves({name: each for name, each in sections.items() if name != "User-defined"}):
        if isinstance(text, str) and not is_bpx(text):
            yield f"PyBaMM cannot read the expression {text[:60]!r}. Simplify it, or give it as a table."


def _needs_options(cell: Any) -> list[str]:
    """The features of the cell for which PyBaMM needs options.

    The SEI that every cell is given by default is left out, as PyBaMM's users expect none unasked.
    """
    film = cell.film.thickness * cell.film.resistivity - FILM.thickness * FILM.resistivity
    ohms = series_resistance(cell) + max(film, 0.0) / sum(cell.anode.surface_areas(cell.area))
    drop = ohms * cell.nominal_capacity / AMP_HOUR
    needs = {
        f"the series resistance ({1e3 * drop:.3g} mV at 1C)": drop > _TOLERATED,
        "the blend": cell.anode.blend is not None or cell.cathode.blend is not None,
        "the hysteresis": cell.has_hysteresis,
    }
    return [name for name, is_needed in needs.items() if is_needed]


def _warmth(cell: Any, energy: float) -> float:
    return float(
        np.exp(energy / GAS_CONSTANT * (1 / cell.reference_temperature - 1 / file_temperature(cell)))
    )


def _thermal_voltage(cell: Any) -> float:
    return 2 * GAS_CONSTANT * file_temperature(cell) / FARADAY


def _salt_at_1c(cell: Any) -> np.ndarray:
    """The steady concentrations of a discharge, with the properties at rest; one row for each layer."""
    liquid, layers = cell.electrolyte, (cell.anode, cell.separator, cell.cathode)
    diffusivity = liquid.diffusivity_scale * sampled(liquid.diffusivity, np.array([liquid.concentration]))
    diffusivity = diffusivity * _warmth(cell, liquid.diffusivity_activation_energy)
    flux = (1 - liquid.transference_number) * cell.nominal_capacity / AMP_HOUR / cell.area / FARADAY
    rising = (np.arange(_POINTS) + 0.5) / _POINTS
    shares = np.stack([rising, np.ones(_POINTS), 1 - rising])
    lengths = np.array([[each.thickness / each.transport_efficiency / _POINTS] for each in layers])
    salt = -np.cumsum(flux * shares * lengths / diffusivity).reshape(shares.shape)
    mean = np.average(salt.mean(axis=1), weights=[each.thickness * each.porosity for each in layers])
    return np.maximum(salt - mean + liquid.concentration, 0.05 * liquid.concentration)


def _kinetics(cell: Any, salt: np.ndarray) -> Iterator[tuple[str, float]]:
    rest = cell.electrolyte.concentration
    for (side, name), ends, ratio in zip(
        fields.ELECTRODES.items(), stoichiometry_window(cell), salt[::2].mean(axis=1) / rest, strict=True
    ):
        electrode, ours, theirs = getattr(cell, side), 0.0, 0.0
        held = rest_stoichiometries(electrode, ends[0] + _SOC * (ends[1] - ends[0]))
        for material, x, area in zip(
            electrode.materials, held, electrode.surface_areas(cell.area), strict=True
        ):
            x = np.clip(x, 1e-3, 1 - 1e-3)
            rate = material.reaction_rate * _warmth(cell, material.reaction_activation_energy)
            exchange = area * rate * material.max_concentration * np.sqrt(rest * ratio * x * (1 - x))
            theirs += exchange
            if material.reaction_shape is not None:
                exchange = exchange * sampled(material.reaction_shape, x)
            if material.reaction_salt_order is not None:
                exchange = exchange * ratio ** (material.reaction_salt_order - 0.5)
            ours += exchange
        own, other = (np.arcsinh(cell.nominal_capacity / AMP_HOUR / (2 * each)) for each in (ours, theirs))
        error = _thermal_voltage(cell) * np.sqrt(np.mean((own - other) ** 2))
        yield f"the form of the {name.lower()}'s exchange current", float(error)


def _electrolyte(cell: Any, salt: np.ndarray) -> Iterator[tuple[str, float]]:
    liquid, at_rest = cell.electrolyte, np.array([cell.electrolyte.concentration])
    factor, anions = thermodynamic_factor(cell, at_rest)[0], 1 - liquid.transference_number
    steps = np.diff(np.log(salt.ravel()), prepend=np.log(salt[0, 0])).reshape(salt.shape)

    def across(slope: Any) -> float:
        """The mean potential in the anode less that in the cathode, where it rises by `slope` with ln c."""
        potential = _thermal_voltage(cell) * np.cumsum(slope * steps).reshape(salt.shape).mean(axis=1)
        return abs(float(potential[0] - potential[-1]))

    varying = thermodynamic_factor(cell, salt) - factor
    yield "how the thermodynamic factor varies with concentration", across(anions * varying)
    # It acts twice: on the gradient of salt, and on the potential that the gradient makes.
    varying = liquid.transference_number * (correction(cell, "transference_number", salt) - 1)
    yield "how the transference number varies", 2 * across(factor * varying)
    varying = 1 / correction(cell, "diffusivity", salt) - 1
    yield "the correction to the electrolyte's diffusivity", across(anions * factor * varying)
    conductivity = liquid.conductivity_scale * sampled(liquid.conductivity, at_rest)[0]
    parts = ((cell.anode, 3), (cell.separator, 1), (cell.cathode, 3))
    length = sum(layer.thickness / layer.transport_efficiency / share for layer, share in parts)
    drop = cell.nominal_capacity / AMP_HOUR / cell.area * length / conductivity
    varying = 1 / correction(cell, "conductivity", at_rest)[0] - 1
    yield "the correction to the electrolyte's conductivity", abs(float(drop * varying))
