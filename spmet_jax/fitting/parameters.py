"""The parameters that a fit may move, and how far."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.paths import parameters
from spmet_jax.errors import InputError
from spmet_jax.fitting.start import one_c
from spmet_jax.fitting.tails import TAILS
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.mechanisms.base import is_built_in

GROUPS = {
    "capacity": ("lithium", "anode.max_concentration", "cathode.max_concentration"),
    "diffusion": ("anode.diffusivity", "cathode.diffusivity", "electrolyte.diffusivity_scale"),
    "kinetics": ("anode.reaction_rate", "cathode.reaction_rate"),
    "resistance": ("contact_resistance", "electrolyte.conductivity_scale"),
    "activation": (
        "anode.diffusivity_activation_energy",
        "cathode.diffusivity_activation_energy",
        "anode.reaction_activation_energy",
        "cathode.reaction_activation_energy",
    ),
    "thermal": ("thermal.core_heat_capacity", "thermal.can_to_ambient"),
    "knee": tuple(TAILS),
}

# The factor by which a parameter may move either way, by the end of its name.
_FACTORS = {
    "lithium": 1.5,
    "max_concentration": 1.5,
    "area": 2.0,
    "thickness": 2.0,
    "concentration": 2.0,
    "heat_capacity": 3.0,
    "particle_radius": 3.0,
    "_scale": 3.0,
}
_ANY_OTHER_FACTOR = 30.0
_FRACTIONS = (
    "porosity",
    "transport_efficiency",
    "active_fraction",
    "transference_number",
    "transfer",
    "coefficient",
)
_ACTIVATION_ENERGIES = (15e3, 120e3)  # J/mol
_MAX_CONTACT_DROP = 0.3  # V, at 1C
_MAX_FILM_RESISTANCE = 0.1  # Ω m²
_NOT_PHYSICS = ("limits.", "nominal_capacity", "empty_voltage", "full_voltage", "reference_temperature")
_UNITS = {
    "lithium": "mol",
    "concentration": "mol/m³",
    "diffusivity": "m²/s",
    "reaction_rate": "(A/m²)(m³/mol)^1.5",
    "contact_resistance": "Ω",
    "film_resistance": "Ω m²",
    "activation_energy": "J/mol",
    "heat_capacity": "J/K",
    "can_to_ambient": "W/K",
    "core_to_can": "W/K",
    "thickness": "m",
    "radius": "m",
    "barrier": "m",
    "rate_constant": "m/s",
    "idle_rate": "1/s",
    "lithiated_rate": "1/s",
    "area": "m²",
    **{path: "V" for path in TAILS if "ocp" in path},
    "conductivity": "S/m",
}


class Parameter(NamedTuple):
    """A leaf of the cell, moved through a coordinate z.

    z is 0 at the initial value. The bounds are 4 apart in z, on a logarithmic scale if both are positive.
    """

    path: str
    initial: float
    low: float
    high: float

    @property
    def unit(self) -> str:
        return next((unit for ending, unit in _UNITS.items() if self.path.endswith(ending)), "")

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0

    @property
    def spread(self) -> float:
        """The change of the value, or of its logarithm, for one unit of z."""
        return (math.log(self.high / self.low) if self.is_logarithmic else self.high - self.low) / 4

    @property
    def z_bounds(self) -> tuple[float, float]:
        below = math.log(self.low / self.initial) if self.is_logarithmic else self.low - self.initial
        return below / self.spread, below / self.spread + 4

    def value(self, z: Any, library: Any = jnp) -> Any:
        step = z * self.spread
        return self.initial * library.exp(step) if self.is_logarithmic else self.initial + step


def choose(
    cell: Cell, names: Sequence[str], bounds: Mapping[str, tuple[float, float]] | None = None
) -> tuple[Parameter, ...]:
    """Parameters from names of groups, `default` for all groups, and paths. Any path in `bounds` is added."""
    leaves = {
        path: float(leaf)
        for path, leaf in parameters(cell).items()
        if np.ndim(leaf) == 0 and not path.startswith(_NOT_PHYSICS)
    } | dict.fromkeys(TAILS, 0.0)
    groups = GROUPS | {"default": tuple(path for group in GROUPS.values() for path in group)}
    names, bounds = [names] if isinstance(names, str) else names, bounds or {}
    chosen = []
    for path in dict.fromkeys([*(path for name in names for path in groups.get(name, (name,))), *bounds]):
        if path not in leaves:
            close = difflib.get_close_matches(path[:100], [*groups, *leaves], n=3)
            raise InputError(
                f"{path!r} is not a parameter that can be fitted. "
                + (f"Did you mean {' or '.join(close)}? " if close else "")
                + f"Give a path such as anode.diffusivity, or one of: {', '.join(groups)}."
            )
        signed = path in TAILS or _is_users_own(cell, path)
        low, high = bounds.get(path) or _physical_bounds(cell, path, leaves[path])
        if not -math.inf < low < high < math.inf or (low < 0 <= leaves[path] and not signed):
            raise InputError(
                f"{path} cannot be fitted between {low:g} and {high:g}. Give it a range, LOW:HIGH."
            )
        chosen.append(Parameter(path, min(max(leaves[path], low), high), low, high))
    if not chosen:
        raise InputError(f"There is nothing to fit. Name a parameter, or one of: {', '.join(groups)}.")
    return tuple(chosen)


def _is_users_own(cell: Cell, path: str) -> bool:
    return any(
        path.startswith(f"mechanisms.{name}.") and not is_built_in(type(law))
        for name, law in cell.mechanisms.items()
    )


def _physical_bounds(cell: Cell, path: str, value: float) -> tuple[float, float]:
    if path.endswith("activation_energy"):
        return min(_ACTIVATION_ENERGIES[0], value), max(_ACTIVATION_ENERGIES[1], 1.5 * value)
    if _is_users_own(cell, path):  # its name says nothing certain of its range
        low, high = sorted((value / _ANY_OTHER_FACTOR, value * _ANY_OTHER_FACTOR))
        return low, high
    if path in TAILS:
        return -TAILS[path][2], TAILS[path][2]
    if path == "contact_resistance":
        return 0.0, max(_MAX_CONTACT_DROP / one_c(cell), 2 * value)
    if path.endswith("film_resistance"):
        return 0.0, max(_MAX_FILM_RESISTANCE, 2 * value)
    if path.endswith("_share"):
        return 0.0, 1.0
    if path.endswith(_FRACTIONS):
        return value / 2, min(2 * value, 1.0)
    if path == "thermal.can_to_ambient" and value == 0:
        return 0.0, float(cell.thermal.core_to_can)
    factor = next((factor for end, factor in _FACTORS.items() if path.endswith(end)), _ANY_OTHER_FACTOR)
    return value / factor, value * factor
