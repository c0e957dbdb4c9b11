"""What a decision rests on, apart from the goal."""

from typing import NamedTuple

import jax

from spmet_jax.control.estimating.model import FilterState
from spmet_jax.control.time_to_charge import TimeToCharge


class Outlook(NamedTuple):
    """A forecast of the fastest safe charge from now. It does not depend on the goal."""

    time_to_charge: TimeToCharge
    charges: jax.Array  # C since the start
    currents: jax.Array  # A, the most that is safe at each of those


class View(NamedTuple):
    soc: jax.Array  # the gauge's, if there is one
    gauged: jax.Array
    soc_std: jax.Array
    capacity: jax.Array  # C
    capacity_std: jax.Array
    unknowns: FilterState
    deviations: FilterState
    current: jax.Array  # A, last asked for
    voltage: jax.Array  # V
    temperature: jax.Array  # K
    ambient: jax.Array  # K
    outlook: Outlook
