"""The parameters that a fit may move, and how far.

`GROUPS` lists them. A parameter's range is the `Quantity` on its field, or else a factor of 30 either way;
those of the knee are in `KNEE_TERMS`.
"""

import dataclasses
import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.paths import parameters
from spmet_jax.errors import InputError
from spmet_jax.fitting.knee import KNEE_TERMS, terms_for
from spmet_jax.measured.beginning import one_c
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.mechanisms.base import is_built_in
from spmet_jax.physics.quantity import ACTIVATION_ENERGY, Quantity, declared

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
    "knee": tuple(path for path in KNEE_TERMS if ".blend." not in path),
}
# Its share is left alone: voltage cannot tell that from the shape of its OCP.
_OF_A_SECOND_MATERIAL = (
    "diffusivity",
    "reaction_rate",
    "diffusivity_activation_energy",
    "reaction_activation_energy",
)

# The second material makes the knee. Diffusion stays constant, which is ten times as quick.
_BLEND_KNEE = ("anode.ocp_tail_2", "anode.ocp_tail_3", *(path for path in KNEE_TERMS if ".blend." in path))

_MAX_CONTACT_DROP = 0.3  # V, at 1C
_NOT_PHYSICS = ("limits.", "nominal_capacity", "empty_voltage", "full_voltage", "reference_temperature")


class Parameter(NamedTuple):
    """A leaf of the cell, moved through a coordinate z.

    z is 0 at the initial value. The bounds are 4 apart in z, on a logarithmic scale if both are positive.
    """

    path: str
    initial: float
    low: float
    high: float
    unit: str = ""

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


def groups_of(cell: Cell) -> dict[str, tuple[str, ...]]:
    """`GROUPS`, with what the cell has of blends and hysteresis."""
    leaves, groups = [*parameters(cell), *terms_for(cell)], dict(GROUPS)
    if cell.anode.blend is not None:
        groups["knee"] = _BLEND_KNEE
    optional = {
        "blend": [f"{side}.blend.{name}" for side in ("anode", "cathode") for name in _OF_A_SECOND_MATERIAL],
        "hysteresis": [
            path for path in leaves if path.endswith(("hysteresis.decay_rate", "hysteresis.scale"))
        ],
    }
    present = {name: tuple(path for path in paths if path in leaves) for name, paths in optional.items()}
    return groups | {name: paths for name, paths in present.items() if paths}


def choose(
    cell: Cell, names: Sequence[str], bounds: Mapping[str, tuple[float, float]] | None = None
) -> tuple[Parameter, ...]:
    """Parameters from names of groups, `default` for all groups, and paths. Any path in `bounds` is added."""
    leaves = {
        path: float(leaf)
        for path, leaf in parameters(cell).items()
        if np.ndim(leaf) == 0 and not path.startswith(_NOT_PHYSICS)
    } | dict.fromkeys(terms_for(cell), 0.0)
    groups = groups_of(cell)
    groups["default"] = tuple(path for group in groups.values() for path in group)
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
        signed = path in KNEE_TERMS or _is_users_own(cell, path)
        quantity = _quantity(cell, path)
        low, high = bounds.get(path) or quantity.bounds(leaves[path])
        if not -math.inf < low < high < math.inf or (low < 0 <= leaves[path] and not signed):
            raise InputError(
                f"{path} cannot be fitted between {low:g} and {high:g}. Give it a range, LOW:HIGH."
            )
        chosen.append(Parameter(path, min(max(leaves[path], low), high), low, high, quantity.unit))
    if not chosen:
        raise InputError(f"There is nothing to fit. Name a parameter, or one of: {', '.join(groups)}.")
    return tuple(chosen)


def _is_users_own(cell: Cell, path: str) -> bool:
    return any(
        path.startswith(f"mechanisms.{name}.") and not is_built_in(type(law))
        for name, law in cell.mechanisms.items()
    )


def _quantity(cell: Cell, path: str) -> Quantity:
    if path in KNEE_TERMS:
        term = KNEE_TERMS[path]
        return Quantity("" if term.is_factor else "V", span=(-term.most, term.most))
    *parents, name = path.split(".")
    part: Any = cell
    for parent in parents:
        part = part.get(parent) if isinstance(part, dict) else getattr(part, parent, None)
    quantity = declared(part, name) or (
        ACTIVATION_ENERGY if name.endswith("activation_energy") else Quantity()
    )
    # These two can be zero, so their ranges come from the rest of the cell.
    if path == "contact_resistance":
        return dataclasses.replace(quantity, span=(0.0, _MAX_CONTACT_DROP / one_c(cell)))
    if path == "thermal.can_to_ambient" and cell.thermal.can_to_ambient == 0:
        return dataclasses.replace(quantity, span=(0.0, float(cell.thermal.core_to_can)))
    return quantity
