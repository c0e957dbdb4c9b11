"""The cell that a plan is for, in the terms that its file records."""

import dataclasses
import functools
import warnings
from dataclasses import dataclass

import numpy as np

from spmet_jax.cells.ageing import age, typical_ageing
from spmet_jax.cells.coverage import beyond
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.state import State
from spmet_jax.physics.validity import warn_if_unreliable
from spmet_jax.planning.charge import Charge
from spmet_jax.quantities import Start
from spmet_jax.solver.arrays import on_device
from spmet_jax.units import ZERO_CELSIUS

_LEAST_HEALTH = 0.6
_LARGEST = 1e30  # single precision holds little more


@dataclass(frozen=True)
class Setup:
    """A fresh cell with its limits, how far it has aged, and how far inside the limits plans must stay."""

    fresh: Cell
    health: float = 1.0  # share of the capacity left, through `typical_ageing`
    voltage_margin: float = 0.0  # V; the plating margin is among the cell's limits
    temperature_margin: float = 0.0  # K

    def __post_init__(self) -> None:
        limits = self.fresh.limits
        coldest = round(float(limits.min_temperature) - ZERO_CELSIUS, 2)
        sizes = limits.max_current, limits.max_temperature, self.voltage_margin, self.temperature_margin
        checks = {
            f"The health must be from {_LEAST_HEALTH:.0%} to 100%.": _LEAST_HEALTH <= self.health <= 1,
            "The current limit must be above zero.": 0 < limits.max_current < np.inf,
            f"The voltage limit must be from {float(limits.min_voltage):g} to 6 V.": (
                limits.min_voltage < limits.max_voltage <= 6
            ),
            f"The temperature limit must be above the lower one, {coldest:zg} °C.": (
                0 < limits.min_temperature < limits.max_temperature < np.inf
            ),
            "The plating margin must be from -200 to 200 mV.": abs(float(limits.plating_margin)) <= 0.2,
            "The margins must not be negative.": self.voltage_margin >= 0 and self.temperature_margin >= 0,
            f"No limit or margin may be above {_LARGEST:g}.": not any(
                float(each) > _LARGEST for each in sizes
            ),
        }
        if failed := [message for message, holds in checks.items() if not holds]:
            raise InputError(" ".join(failed))

    @functools.cached_property
    def cell(self) -> Cell:
        """The aged cell, with the limits that must truly hold."""
        fresh = on_device(self.fresh)
        return fresh if self.health == 1 else on_device(age(fresh, typical_ageing(fresh, self.health)))

    def at_rest(self, start: Start, temperature: float) -> State:
        return on_device(equilibrium(self.cell, **start._asdict(), temperature=temperature))

    @property
    def planning_cell(self) -> Cell:
        """The aged cell with its limits drawn in by the margins."""
        limits = self.fresh.limits
        return with_limits(
            self.cell,
            max_voltage=limits.max_voltage - self.voltage_margin,
            max_temperature=limits.max_temperature - self.temperature_margin,
        )


def with_limits(cell: Cell, **limits: object) -> Cell:
    """The cell with some fields of its `Limits` changed. None keeps a field."""
    changes = {name: value for name, value in limits.items() if value is not None}
    return dataclasses.replace(cell, limits=dataclasses.replace(cell.limits, **changes))  # type: ignore[arg-type]


def objective_of(cell: Cell) -> str:
    """What a plan minimises: "life" lost if the cell's damage has prices, else the capacity lost "today"."""
    return "life" if cell.provenance.damage_prices else "today"


def warn_of_doubts(cell: Cell, charge: Charge, *, model: bool = True) -> None:
    """Raise a `ModelWarning` where a charge goes beyond the model, or beyond its cell's data."""
    if model:
        warn_if_unreliable(cell, charge.trace)
    origin, can = cell.provenance, np.asarray(charge.trace.can_temperature)
    outside = beyond(
        origin.current_range, origin.temperature_range, charge.currents.max(), can.min(), can.max()
    )
    advice = "Lower the limits, or fit the cell to logs that cover the plan."
    if origin.current_range and origin.current_range[1] <= 0:
        advice = "Those logs have no charge: add one, or keep to the datasheet's current with --max-current."
    if outside:
        warnings.warn(
            f"The plan leaves the range of the data that the cell was fitted to: it {outside}. {advice}",
            ModelWarning,
            stacklevel=2,
        )
