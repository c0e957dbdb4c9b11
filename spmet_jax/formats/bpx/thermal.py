"""BPX's lumped thermal data as a core and a can. What a file lacks is scaled from the LG M50."""

from collections.abc import Mapping
from typing import Any

from spmet_jax.errors import InputError
from spmet_jax.formats.bpx import fields
from spmet_jax.physics.cell import Thermal

_DENSITY, _SPECIFIC_HEAT = 2500.0, 1000.0  # kg/m³ and J/(kg K)
_HEAT_CAPACITY_PER_AH = 12.5  # J/K
_CAN_SHARE = 0.072
_HEAT_TRANSFER = 10.0  # W/(m² K), in still air: the cautious guess for a charge
_INNER_HEAT_TRANSFER = 375.0  # W/(m² K), from the core to the can


def read_thermal(
    cell: Mapping[str, Any], surroundings: Mapping[str, Any], ours: Mapping[str, Any], assumed: list[str]
) -> Thermal:
    """Read the thermal parameters.

    The total heat capacity is ρ c_p V, and the two conductances in series are h A.
    """
    amp_hours = fields.CAPACITY.read(cell, "Cell")
    volume = fields.VOLUME.read(cell, "Cell", _HEAT_CAPACITY_PER_AH * amp_hours / (_DENSITY * _SPECIFIC_HEAT))
    total = volume * fields.DENSITY.read(cell, "Cell", _DENSITY)
    total *= fields.SPECIFIC_HEAT.read(cell, "Cell", _SPECIFIC_HEAT)
    total = fields.HEAT_CAPACITY.read(ours, fields.OURS, total)
    given = all(field.key in cell for field in (fields.VOLUME, fields.DENSITY, fields.SPECIFIC_HEAT))
    if not given and fields.HEAT_CAPACITY.key not in ours:
        assumed.append(f"a heat capacity of {total:.3g} J/K")

    surface = fields.SURFACE.read(cell, "Cell", typical_surface(amp_hours))
    cooling = surface * fields.HEAT_TRANSFER.read(surroundings, "Thermal environment", _HEAT_TRANSFER)
    if fields.HEAT_TRANSFER.key not in surroundings or fields.SURFACE.key not in cell:
        assumed.append(f"cooling of {cooling:.3g} W/K from core to ambient")

    share = fields.CAN_SHARE.read(ours, fields.OURS, _CAN_SHARE)
    usual = max(_INNER_HEAT_TRANSFER * surface, 10 * cooling)
    inner = fields.CORE_TO_CAN.read(ours, fields.OURS, usual)
    if fields.CAN_SHARE.key not in ours or fields.CORE_TO_CAN.key not in ours:
        assumed.append(
            f"a thermal split with {share:.0%} of the heat capacity in the can, {inner:.3g} W/K from the core"
        )
    if inner <= cooling:
        raise InputError(
            f"{fields.CORE_TO_CAN.key!r} is {inner:.3g}, but must exceed the whole cell's cooling, the heat "
            f"transfer coefficient times the surface area, which is {cooling:.3g} W/K. Raise it."
        )
    return Thermal(total * (1 - share), total * share, inner, cooling * inner / (inner - cooling))


def write_thermal(thermal: Any, amp_hours: float) -> tuple[dict[str, float], ...]:
    """Entries for the cell, its surroundings and our section. A `Cell` knows only ρ c_p V and h A."""
    total = thermal.core_heat_capacity + thermal.can_heat_capacity
    cooling = thermal.core_to_can * thermal.can_to_ambient / (thermal.core_to_can + thermal.can_to_ambient)
    surface = typical_surface(amp_hours)
    cell = {
        fields.SURFACE.key: surface,
        fields.VOLUME.key: total / (_DENSITY * _SPECIFIC_HEAT),
        fields.DENSITY.key: _DENSITY,
        fields.SPECIFIC_HEAT.key: _SPECIFIC_HEAT,
    }
    ours = {
        fields.CAN_SHARE.key: thermal.can_heat_capacity / total,
        fields.CORE_TO_CAN.key: thermal.core_to_can,
    }
    return cell, {fields.HEAT_TRANSFER.key: cooling / surface}, ours


def typical_surface(amp_hours: float) -> float:
    """A typical outer surface area in m², for the shape of a 21700 cell of 5 Ah."""
    return float(f"{0.00531 * (amp_hours / 5) ** (2 / 3):.3g}")
