"""What a controller has learned of a cell, as a small JSON file for the next charge."""

import json
import os
from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
from pydantic import Field, model_validator

from spmet_jax.control.charger import Charger
from spmet_jax.control.chargers import KINDS
from spmet_jax.control.estimate import Gaussian, StateEstimate
from spmet_jax.errors import InputError
from spmet_jax.formats.atomic import write_text
from spmet_jax.formats.text import read_json
from spmet_jax.settings import Settings
from spmet_jax.units import AMP_HOUR

FORMAT_VERSION = 2
_NAMES = [kind.unknowns[kind.lasting] for kind in KINDS.values() if kind.unknowns]
_ROUNDING = 1e-6  # of a float32 covariance

Parameter = Annotated[float, Field(ge=-2, le=2)]


class CellEstimate(Settings):
    """What a `Controller` has learned of a cell.

    Attributes:
        soc, soc_std: The state of charge, and its standard deviation.
        capacity, capacity_std: The capacity and its standard deviation, in C.
        cell, nominal_capacity: The name of the cell's type, and its rated capacity in C.
        parameters, covariance: The observer's unknowns by name, and their covariance.
    """

    soc: float
    soc_std: float
    capacity: float
    capacity_std: float
    cell: str
    nominal_capacity: float
    parameters: dict[str, Parameter]
    covariance: tuple[tuple[Parameter, ...], ...] = Field(repr=False)

    @model_validator(mode="after")
    def _is_a_gaussian(self) -> Self:
        if set(self.parameters) not in map(set, _NAMES):
            raise ValueError(f"parameters must be {'; or '.join(map(', '.join, _NAMES))}")
        if [len(row) for row in self.covariance] != [size := len(self.parameters)] * size:
            raise ValueError(f"covariance must have {size} rows and columns")
        matrix = np.array(self.covariance)
        if np.abs(matrix - matrix.T).max() > _ROUNDING or np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
            raise ValueError("covariance must be symmetric and positive")
        return self

    @staticmethod
    def of(charger: Charger, estimate: StateEstimate) -> "CellEstimate":
        cell, lasting, (mean, covariance) = charger.cell, charger.lasting, map(np.asarray, estimate.unknowns)
        return CellEstimate(
            soc=float(estimate.soc),
            soc_std=float(estimate.soc_std),
            capacity=float(estimate.capacity),
            capacity_std=float(estimate.capacity_std),
            cell=cell.provenance.name,
            nominal_capacity=float(cell.nominal_capacity),
            parameters=dict(zip(charger.unknowns[lasting], mean[lasting].tolist(), strict=True)),
            covariance=covariance[lasting, lasting].tolist(),
        )

    def unknowns_for(self, charger: Charger) -> Gaussian | None:
        """The estimate as `charger` takes it.

        From another kind of charger, only the capacity carries over.
        """
        cell, lasting, size = charger.cell, charger.lasting, len(charger.unknowns)
        nominal = float(cell.nominal_capacity)
        if self.cell != cell.provenance.name or not np.isclose(self.nominal_capacity, nominal, rtol=1e-3):
            raise InputError(
                f"The estimate is of the cell {self.cell} ({self.nominal_capacity / AMP_HOUR:.3g} Ah), "
                f"and the policy is for {cell.provenance.name} ({nominal / AMP_HOUR:.3g} Ah). Leave it out."
            )
        if set(self.parameters) != set(charger.unknowns[lasting]):
            fresh = float(charger.fresh_capacity)
            return charger.from_health(self.capacity / fresh, self.capacity_std / fresh)
        mean, covariance = np.zeros(size), np.zeros((size, size))
        mean[lasting] = [self.parameters[name] for name in charger.unknowns[lasting]]
        covariance[lasting, lasting] = self.covariance
        return Gaussian(jnp.asarray(mean), jnp.asarray(covariance))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the estimate as JSON for `load_estimate`, whole or not at all."""
        write_text(path, json.dumps({"format_version": FORMAT_VERSION} | self.model_dump(), indent=1) + "\n")


def load_estimate(path: str | os.PathLike[str]) -> CellEstimate:
    """Read what a controller learned of a cell, to start its next charge from that.

    Args:
        path: A file that `CellEstimate.save` wrote.

    Returns:
        A `CellEstimate`.

    Example:
        >>> from spmet_agents import load_estimate, load_policy
        >>> earlier = load_estimate("my-cell.json")  # doctest: +SKIP
        >>> controller = load_policy().controller(3600.0, earlier=earlier)  # doctest: +SKIP
    """
    values = read_json(path)
    if not isinstance(version := values.pop("format_version", None), int) or "covariance" not in values:
        raise InputError(f"{path} is not a cell's estimate. Name a file that controller.estimate.save wrote.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade spmet-jax."
        )
    return CellEstimate.parse(values, f"{path}: ")
