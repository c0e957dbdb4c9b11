"""Storage tests: what cells kept at one SOC and temperature had lost at each check-up."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from spmet_jax.units import ZERO_CELSIUS

Quantity = Literal["capacity", "anode_material"]
QUANTITIES: tuple[Quantity, ...] = ("capacity", "anode_material")


@dataclass(frozen=True, eq=False)
class StorageSeries:
    """One quantity, at the check-ups of one storage condition.

    Attributes:
        quantity: "capacity" or "anode_material".
        temperature: In K.
        soc: At which the cells were kept.
        time: Of each check-up, in s; rising, and all above 0.
        loss: By each, as a share of what the new cell had.
    """

    quantity: Quantity
    temperature: float
    soc: float
    time: np.ndarray
    loss: np.ndarray

    @property
    def condition(self) -> str:
        return f"{self.temperature - ZERO_CELSIUS:.4g} °C, {100 * self.soc:.4g}%"
