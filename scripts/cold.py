"""`--min-temperature`: the limit below which a cell is not charged, and what commands say of it."""

import warnings
from typing import TYPE_CHECKING

from spmet_jax.errors import ModelWarning
from spmet_jax.quantities import parse_temperature
from spmet_jax.reports.charges import cold_remedy
from spmet_jax.units import ZERO_CELSIUS

if TYPE_CHECKING:
    from spmet_agents.policy import Policy
    from spmet_jax import Cell

_ROUNDING = 1e-3  # K


def parse_limit(text: str | None) -> float | None:
    return None if text is None else parse_temperature(text, "--min-temperature")


def with_limit(cell: "Cell", kelvin: float | None) -> "Cell":
    from spmet_jax.planning.cell_setup import Setup, with_limits

    return cell if kelvin is None else Setup(with_limits(cell, min_temperature=kelvin)).fresh


def warn_if_below(cell: "Cell", coldest: float, what: str) -> None:
    """For a job with many temperatures, of which `coldest` is the least, in K."""
    if coldest < (limit := float(cell.limits.min_temperature)) - _ROUNDING:
        celsius = round(coldest - ZERO_CELSIUS, 2)
        message = f"{what} as cold as {celsius:zg} °C. {cold_remedy(limit - ZERO_CELSIUS, celsius)}"
        warnings.warn(message, ModelWarning, stacklevel=2)


def warn_if_policy_stops(policy: "Policy", coldest: float) -> None:
    """Its charger is built for the limits of its training, and no option changes those."""
    if coldest < (limit := float(policy.cell.limits.min_temperature)) - _ROUNDING:
        warnings.warn(
            f"The policy keeps the lower temperature limit of its training, {limit - ZERO_CELSIUS:z.1f} °C, "
            "and may not charge below it. Train one for the cold with `spmet train --min-temperature`.",
            ModelWarning,
            stacklevel=2,
        )
