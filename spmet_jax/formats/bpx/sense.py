"""Checks that values which are each allowed make a plausible cell together.

A file can be valid BPX and still describe no cell, so its values are held against each other and, in
`usual_values`, against the range of real cells. A message names the field and, where another unit would
explain the value, the number to write. A wrong value that another real cell could have passes: an electrode's
conductivity 1,000 times too high, or two entropic curves swapped.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from spmet_jax.cells.lumped import rest_potential
from spmet_jax.cells.window import stoichiometry_window
from spmet_jax.errors import InputError
from spmet_jax.formats.bpx import fields, materials
from spmet_jax.formats.bpx.thermal import typical_surface
from spmet_jax.formats.bpx.usual_values import (
    Doubt,
    electrode_doubts,
    electrolyte_doubts,
    layer_doubts,
    named,
    unusual,
)
from spmet_jax.physics.cell import Electrode
from spmet_jax.physics.curves import sampled
from spmet_jax.units import AMP_HOUR

# What real cells have, in SI units.
_FILM_THICKNESS = (0.0, 2e-6)
_HEAT_CAPACITY_PER_AH = (1.0, 3e3)
_SURFACE_OVER_TYPICAL = (0.02, 500.0)
_HEAT_TRANSFER = (0.0, 5e3)
_C_RATE = (0.01, 100.0)
_EMPTY_VOLTAGE = (0.1, 4.5)
_OHMIC_DROP = 0.5  # at 1C, across the contacts or the SEI
_HELD_OVER_NOMINAL = (0.6, 1.85)  # a low rating is common, and cautious
_WINDOWS_DIFFER = 1.25  # the ratio of the two electrodes' capacities between their stoichiometry limits
_VOLTAGE_SLACK = 0.3  # by which the OCPs may fall short of the full cell's voltage

_CAPACITY_OFF = 100.0  # beyond this factor it is no cell at all

_MIDDLE = np.linspace(0.1, 0.9, 33)


def check_potentials(anode: Electrode, cathode: Electrode) -> None:
    """Refuse OCPs that leave no SOC to speak of."""
    for where, electrode in zip(fields.ELECTRODES.values(), (anode, cathode), strict=True):
        for material in electrode.materials:
            first, *_, last = sampled(material.ocp, _MIDDLE)
            if last > first + 0.02:
                raise InputError(
                    f"{named(where, material)}, {fields.OCP!r} rises from {first:.3g} V at x = 0.1 to "
                    f"{last:.3g} V at 0.9, but an OCP falls as lithium enters. Check its sign, and that x is "
                    "the stoichiometry: if it is the cell's SOC, or 1 − x, reverse the curve."
                )
    low, high = (float(np.median(rest_potential(each, _MIDDLE))) for each in (anode, cathode))
    if high <= low:
        raise InputError(
            f"Its negative electrode's {fields.OCP!r}, about {low:.3g} V, is not below its positive "
            f"electrode's, about {high:.3g} V. Are the two OCPs swapped?"
        )


def doubts(cell: Any, document: Mapping[str, Any], has_limits: bool) -> Iterator[Doubt]:
    """Yield the doubts about whether a cell's numbers fit together.

    `has_limits` is whether the document's stoichiometry limits are meant as the ends of one window.
    """
    x, y = stoichiometry_window(cell)
    held = float(x[1] - x[0]) * cell.anode.capacity(cell.area) / AMP_HOUR
    ocv = rest_potential(cell.cathode, y) - rest_potential(cell.anode, x)
    reach = (
        f"Its SOC should run from {cell.empty_voltage:g} to {cell.full_voltage:g} V, but its OCPs give "
        f"{ocv[0]:.3g} to {ocv[1]:.3g} V. Check the OCPs, the stoichiometry limits and the cut-offs."
    )
    if not x[1] - x[0] > 1e-6:
        raise InputError(reach)
    for where, electrode, ends in zip(
        fields.ELECTRODES.values(), (cell.anode, cell.cathode), (x, y), strict=True
    ):
        yield from electrode_doubts(where, electrode, ends, cell.electrolyte.concentration)
    yield from layer_doubts("Separator", cell.separator)
    yield from electrolyte_doubts(cell.electrolyte)
    if not ocv[1] > cell.full_voltage - _VOLTAGE_SLACK:
        yield Doubt(reach)
    for field, volts in (
        (fields.VOLTAGE_LIMITS["min_voltage"], cell.limits.min_voltage),
        (fields.EMPTY_VOLTAGE, cell.empty_voltage),
    ):
        if volts:  # sodium-ion cells may be emptied to 0 V
            yield from unusual("Cell", field.key, volts, _EMPTY_VOLTAGE)
    if has_limits:
        yield from _windows(cell, document["Parameterisation"])
    if mismatch := list(_capacity(cell, held)):
        yield from mismatch
    else:  # otherwise its size is not known
        yield from _for_its_size(cell, document)


def _windows(cell: Any, sections: Mapping[str, Any]) -> Iterator[Doubt]:
    """Doubt electrode windows of unequal capacity: the lithium that leaves one must enter the other."""
    negative, positive = (
        np.ptp(materials.stoichiometry_limits(electrode, sections[key], key))
        * electrode.capacity(cell.area)
        / AMP_HOUR
        for electrode, key in zip((cell.anode, cell.cathode), fields.ELECTRODES.values(), strict=True)
    )
    if max(negative, positive) > _WINDOWS_DIFFER * min(negative, positive):
        yield Doubt(
            f"Between their stoichiometry limits, the negative electrode has a capacity of {negative:.4g} Ah "
            f"and the positive one of {positive:.4g} Ah, which should be the same. Check each one's limits, "
            "thickness, maximum concentration, particle radius and surface area per volume."
        )


def _capacity(cell: Any, held: float) -> Iterator[Doubt]:
    nominal = cell.nominal_capacity / AMP_HOUR
    ratio = held / nominal
    if _HELD_OVER_NOMINAL[0] <= ratio <= _HELD_OVER_NOMINAL[1]:
        return
    fix = (
        f"Check it, {fields.AREA.key!r} and the number of pairs ({cell.area:.4g} m² in all), and each "
        "electrode's thickness and maximum concentration."
    )
    if 0.5 < ratio * 1e3 < 2:
        fix = f"If it is in mAh, write {nominal / 1e3:.6g}. {fix.replace('Check', 'If not, check')}"
    for unit, size in (("cm²", 1e4), ("mm²", 1e6)):
        if 0.5 < ratio / size < 2:
            fix = f"If {fields.AREA.key!r} is in {unit}, divide it by {size:,.0f}."
    yield Doubt(
        f"{fields.CAPACITY.key!r} is {nominal:.6g}, but the electrodes hold {held:.4g} Ah between "
        f"{cell.empty_voltage:g} and {cell.full_voltage:g} V, and C-rates follow the nominal capacity. {fix}",
        not 1 / _CAPACITY_OFF < ratio < _CAPACITY_OFF,
    )


def _for_its_size(cell: Any, document: Mapping[str, Any]) -> Iterator[Doubt]:
    amp_hours, whole = cell.nominal_capacity / AMP_HOUR, document["Parameterisation"]["Cell"]
    where = f"In a cell of {amp_hours:.3g} Ah"

    def times(size: float, usual: tuple[float, float]) -> tuple[float, float]:
        return size * usual[0], size * usual[1]

    key = fields.CHARGE_LIMITS["max_current"].key
    yield from unusual(where, key, cell.limits.max_current, times(amp_hours, _C_RATE))
    key = fields.CONTACT_RESISTANCE.key
    yield from unusual(where, key, cell.contact_resistance, (0.0, _OHMIC_DROP / amp_hours))
    yield from unusual("User-defined", fields.FILM["thickness"].key, cell.film.thickness, _FILM_THICKNESS)
    if 0 < cell.film.thickness <= _FILM_THICKNESS[1]:
        most = _OHMIC_DROP / amp_hours * sum(cell.anode.surface_areas(cell.area)) / cell.film.thickness
        key = fields.FILM["resistivity"].key
        yield from unusual(
            f"For an SEI of {cell.film.thickness:.3g} m", key, cell.film.resistivity, (0.0, most)
        )
    if fields.SURFACE.key in whole:
        usual = times(typical_surface(amp_hours), _SURFACE_OVER_TYPICAL)
        yield from unusual(where, fields.SURFACE.key, whole[fields.SURFACE.key], usual)
    surroundings = document.get("State", {}).get("Thermal environment", {})
    if not is_ours(document):  # ours is a stand-in, and huge for a cell that is held at one temperature
        key = fields.HEAT_TRANSFER.key
        yield from unusual("Thermal environment", key, surroundings.get(key, 0.0), _HEAT_TRANSFER)
    heat_capacity = cell.thermal.core_heat_capacity + cell.thermal.can_heat_capacity
    low, high = times(amp_hours, _HEAT_CAPACITY_PER_AH)
    if not low <= heat_capacity <= high:
        yield Doubt(
            f"{where}, the heat capacity is {heat_capacity:.4g} J/K, where {low:.3g} to {high:.3g} is usual. "
            f"Check the units of {fields.VOLUME.key!r}, {fields.DENSITY.key!r} and "
            f"{fields.SPECIFIC_HEAT.key!r}, or of {fields.HEAT_CAPACITY.key!r} if it is given."
        )


def is_ours(document: Mapping[str, Any]) -> bool:
    """Whether spmet-jax saved the document."""
    return fields.VERSION.key in document["Parameterisation"].get("User-defined", {}).get(fields.OURS, {})
