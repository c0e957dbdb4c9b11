"""Checks that each layer and material is like those of real cells."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from spmet_jax.cells.lumped import rest_stoichiometries
from spmet_jax.formats.bpx import fields
from spmet_jax.formats.bpx.wrong_units import likely_fix
from spmet_jax.physics.constants import FARADAY
from spmet_jax.physics.curves import Curve, Table, sampled

# What real cells have, with room for a fit to move them. All are in SI units.
_THICKNESS = (2e-6, 1e-3)
_POROSITY = (0.03, 1.0)
_MOST_TORTUOSITY = 50.0
_RADIUS = (5e-9, 1e-4)
_MAX_CONCENTRATION = (3e3, 5e5)
_POTENTIAL = (0.01, 5.5)
_DIFFUSION_TIME = (10.0, 3e5)  # R²/D
_OVERHANG_TIME = 3e7  # the longest for a material named "overhang", which fills along the sheet
_FAST_DIFFUSIVITY = 3e-13  # up to this, small particles may take less time
_EXCHANGE_C_RATE = (2e-3, 400.0)  # the exchange current over that which fills the particle in an hour
_MOST_REACTION_RATE = 3e-3
_ACTIVATION_ENERGY = (500.0, 2e5)
_SOLID_CONDUCTIVITY = (2e-3, 1e12)
_ENTROPIC_CHANGE = (-5e-3, 5e-3)
_SALT = (100.0, 8e3)
_SALT_DIFFUSIVITY = (2e-12, 1e-8)
_SALT_CONDUCTIVITY = (0.02, 5.0)
_FILLED = (0.5, 1.005)  # porosity + active fraction; binder and carbon are the rest

# Beyond these it is no cell at all.
_OVERFILLED = 1.15
_MOST_ENTROPIC_CHANGE = 0.03


class Doubt(NamedTuple):
    message: str
    is_impossible: bool = False


def unusual(where: str, key: str, value: float, usual: tuple[float, float]) -> Iterator[Doubt]:
    low, high = usual
    if not low <= value <= high:
        yield Doubt(
            f"{where}, {key!r} is {value:.4g}, where {low:.3g} to {high:.3g} is usual. "
            + likely_fix(key, value, low, high)
        )


def named(where: str, material: Any) -> str:
    return where + f" ({material.name[:60]})" * bool(material.name)


def layer_doubts(where: str, layer: Any) -> Iterator[Doubt]:
    yield from unusual(where, fields.LAYER["thickness"].key, layer.thickness, _THICKNESS)
    yield from unusual(where, fields.LAYER["porosity"].key, layer.porosity, _POROSITY)
    if layer.transport_efficiency > 1.001 * layer.porosity:
        yield Doubt(
            f"{where}, 'Transport efficiency' is {layer.transport_efficiency:.3g}, above its 'Porosity' of "
            f"{layer.porosity:.3g}. It is the porosity over the tortuosity. Are the two swapped?"
        )
    if (tortuosity := layer.porosity / layer.transport_efficiency) > _MOST_TORTUOSITY:
        yield Doubt(
            f"{where}, 'Transport efficiency' is {layer.transport_efficiency:.3g}, which with its 'Porosity' "
            f"means a tortuosity of {tortuosity:.3g}, where 1 to 10 is usual. Check both."
        )


def electrode_doubts(where: str, electrode: Any, ends: np.ndarray, salt: float) -> Iterator[Doubt]:
    yield from layer_doubts(where, electrode)
    yield from unusual(where, fields.CONDUCTIVITY, electrode.conductivity, _SOLID_CONDUCTIVITY)
    active = sum(each.active_fraction for each in electrode.materials)
    if not _FILLED[0] <= (filled := electrode.porosity + active) <= _FILLED[1]:
        yield Doubt(
            f"{where}: porosity + active fraction = {electrode.porosity:.3g} + {active:.3g} = {filled:.3g}, "
            f"which {'is more than the whole' if filled > 1 else 'leaves most of it unaccounted for'}. Check "
            "'Porosity', and the active fraction, which is the surface area per volume × the radius / 3.",
            filled > _OVERFILLED,
        )
    for material, own in zip(electrode.materials, rest_stoichiometries(electrode, ends), strict=True):
        # Fitted curves often run wild at the very ends.
        in_use = np.clip(np.linspace(own[0], own[1], 41), 0.02, 0.98)
        yield from _material(named(where, material), material, in_use, salt)
        if material.particle_radius > electrode.thickness:
            yield Doubt(
                f"{named(where, material)}, 'Particle radius [m]' is {material.particle_radius:.3g}, more "
                f"than its 'Thickness [m]' of {electrode.thickness:.3g}. Are the two swapped?"
            )


def _material(where: str, material: Any, in_use: np.ndarray, salt: float) -> Iterator[Doubt]:
    radius, most, shape = material.particle_radius, material.max_concentration, material.diffusivity_shape
    yield from unusual(where, fields.MATERIAL["particle_radius"].key, radius, _RADIUS)
    yield from unusual(where, fields.MATERIAL["max_concentration"].key, most, _MAX_CONCENTRATION)
    diffusivity = material.diffusivity * (1.0 if shape is None else float(np.median(sampled(shape, in_use))))
    longest = _OVERHANG_TIME if material.name == "overhang" else _DIFFUSION_TIME[1]
    usual = radius**2 / longest, max(radius**2 / _DIFFUSION_TIME[0], _FAST_DIFFUSIVITY)
    sized = f"{where}, for a radius of {radius:.3g} m"
    yield from unusual(sized, fields.DIFFUSIVITY, diffusivity, usual)
    rate = material.reaction_rate * most * salt**0.5 / FARADAY
    at_1c = 2 * most * radius / 3 / 3600  # half full, the exchange current is half the constant
    usual = at_1c * _EXCHANGE_C_RATE[0], min(at_1c * _EXCHANGE_C_RATE[1], _MOST_REACTION_RATE)
    yield from unusual(sized, fields.REACTION_RATE.key, rate, usual)
    yield from unusual(where, fields.OCP, float(np.median(sampled(material.ocp, in_use))), _POTENTIAL)
    yield from _activation_energies(where, fields.MATERIAL, material)
    if material.entropic_change is not None:
        values = sampled(material.entropic_change, in_use)
        largest = float(values[np.argmax(np.abs(values))])
        for doubt in unusual(where, fields.ENTROPIC_CHANGE, largest, _ENTROPIC_CHANGE):
            yield Doubt(doubt.message, abs(largest) > _MOST_ENTROPIC_CHANGE)
    curves = {fields.OCP: material.ocp, fields.ENTROPIC_CHANGE: material.entropic_change}
    for key, curve in (curves | {fields.DIFFUSIVITY: shape}).items():
        if isinstance(curve, Table) and curve.x[-1] > 2:
            yield Doubt(
                f"{where}, {key!r} is a table up to x = {curve.x[-1]:.4g}, but x is the stoichiometry, from "
                "0 to 1. Is it in percent, or a concentration?"
            )


def _activation_energies(where: str, known: Mapping[str, fields.NumberField], part: Any) -> Iterator[Doubt]:
    for name, field in known.items():
        if name.endswith("activation_energy") and (energy := getattr(part, name)) != 0:
            yield from unusual(where, field.key, energy, _ACTIVATION_ENERGY)


def electrolyte_doubts(liquid: Any) -> Iterator[Doubt]:
    where, salt = "Electrolyte", liquid.concentration
    yield from unusual(where, fields.SALT.key, salt, _SALT)
    key = fields.ELECTROLYTE["transference_number"].key
    yield from unusual(where, key, liquid.transference_number, (0.01, 1.0))
    yield from _activation_energies(where, fields.ELECTROLYTE, liquid)
    curves: list[tuple[str, Curve, float, tuple[float, float]]] = [
        (fields.DIFFUSIVITY, liquid.diffusivity, liquid.diffusivity_scale, _SALT_DIFFUSIVITY),
        (fields.CONDUCTIVITY, liquid.conductivity, liquid.conductivity_scale, _SALT_CONDUCTIVITY),
    ]
    for key, curve, scale, usual in curves:
        yield from unusual(where, key, scale * float(sampled(curve, np.array([salt]))[0]), usual)
        if isinstance(curve, Table) and not curve.x[0] / 10 < salt < 10 * curve.x[-1]:
            yield Doubt(
                f"{where}, {key!r} is a table from x = {curve.x[0]:.4g} to {curve.x[-1]:.4g}, far from the "
                f"concentration of {salt:g}. Give x in mol/m³, not in mol/L."
            )
