"""The cells of a fleet, which differ in their climate, their use and their ageing."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spmet_jax.cells.paths import parameters
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.life.routine import RoutineSpread
from spmet_jax.physics.cell import Cell, Provenance


class Member(NamedTuple):
    """How one cell of the fleet differs from the routine."""

    warmer: Any  # K
    use: Any  # factor on the charge that is used
    speed: dict[str, Any]  # factor on each mechanism
    laws: dict[str, Any]  # by path, ageing parameters of its own


TYPICAL = Member(0.0, 1.0, {}, {})


def anonymous(cell: Cell) -> Cell:
    """Without its provenance, so that cells of one form share what is compiled, and no damage is priced."""
    if not cell.mechanisms:
        raise InputError("The cell has no ageing mechanism, so it would last for ever. Give it one.")
    return dataclasses.replace(cell, provenance=Provenance())


def ageing_draws(cell: Cell) -> dict[str, np.ndarray]:
    """The sets of parameters that the cell kept from its fit, if its ageing is still that fit's."""
    draws, own = dict(cell.provenance.ageing_draws), parameters(cell)
    if all(np.isclose(own.get(path, np.nan), values[0], rtol=1e-5, atol=0) for path, values in draws.items()):
        return {path: np.array(values[1:]) for path, values in draws.items()}
    message = "The cell's ageing has been changed since its fit, so the life gained has no interval."
    warnings.warn(message, ModelWarning, stacklevel=3)
    return {}


def draw_fleet(
    cell: Cell, spread: RoutineSpread, size: int, seed: int, draws: Mapping[str, np.ndarray]
) -> Member:
    """A smaller fleet is the start of a larger one, and a mechanism's draws are its own.

    After them comes one cell, in the middle of the spread, for each set of ageing parameters in `draws`.
    """
    extra, fitted = len(next(iter(draws.values()), ())), parameters(cell)

    def uniform(name: str) -> np.ndarray:
        return np.pad(np.random.default_rng([seed, *name.encode()]).uniform(-1, 1, size), (0, extra))

    return Member(
        warmer=spread.temperature_k * uniform("temperature"),
        use=1 + spread.use * uniform("use"),
        speed={name: spread.ageing ** uniform(f"speed of {name}") for name in cell.mechanisms},
        laws={path: np.r_[np.full(size, fitted[path]), values] for path, values in draws.items()},
    )
