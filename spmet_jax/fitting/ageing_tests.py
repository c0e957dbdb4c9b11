"""Storage and cycling tests in batches, and what a cell predicts for them."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.storage import in_storage
from spmet_jax.cells.wear import Wear, health, material_lost
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.fitting.cycling import Legs, charge_steps, cycled, loss_names, rested
from spmet_jax.measured.cycling import Cycle, CyclingTest
from spmet_jax.measured.storage import StorageSeries
from spmet_jax.physics.cell import Cell, Provenance
from spmet_jax.physics.mechanisms.checks import check_mechanisms
from spmet_jax.solver.arrays import on_device
from spmet_jax.solver.batch import batched

_SETTLING_CYCLES = 20  # a slow material and its hysteresis take many to repeat themselves


class Stored(NamedTuple):
    """Storage series as rows, padded with their last check-up."""

    soc: np.ndarray
    temperature: np.ndarray
    of_capacity: np.ndarray
    time: np.ndarray

    @staticmethod
    def of(series: Sequence[StorageSeries]) -> "Stored":
        width = max(len(each.time) for each in series)
        time = np.array([np.pad(each.time, (0, width - len(each.time)), "edge") for each in series])
        conditions = zip(*((s.soc, s.temperature, s.quantity == "capacity") for s in series), strict=True)
        soc, temperature, of_capacity = map(np.array, conditions)
        return Stored(soc, temperature, of_capacity, time)

    def predict(self, cell: Cell) -> jax.Array:
        """The predicted loss of one row at each check-up, along the last axis."""

        def loss(wear: Wear) -> jax.Array:
            return jnp.where(self.of_capacity, 1 - health(cell, wear), material_lost(cell, wear, "anode"))

        wear = in_storage(cell, self.soc, self.temperature, self.time)
        return jax.vmap(loss, axis_size=len(self.time))(wear)[None]


def cycling_model(cell: Cell, tests: Sequence[CyclingTest], refine: int = 1) -> Callable[[Cell], np.ndarray]:
    """A function from the cell, with any ageing parameters, to losses by test, `loss_names` and check-up."""
    cycles, steps = Cycle(*np.array([each.cycle for each in tests]).T), charge_steps(tests)
    legs = Legs.of(tests, refine)

    def bare(cell: Cell) -> Cell:
        """With no names or prices, a cell that was fitted compiles nothing again."""
        return on_device(dataclasses.replace(cell, provenance=Provenance()))

    def run(cell: Cell, legs: Legs, start: Any) -> Any:
        return _cycled(refine)(bare(cell), cycles, steps, legs, jax.device_get(start))

    start = _rested(bare(cell), cycles)
    for _ in range(-(-_SETTLING_CYCLES * refine // legs.time.shape[1])):
        start = run(cell, jax.tree.map(np.zeros_like, legs), start)[1]

    def predict(cell: Cell) -> np.ndarray:
        lost = jax.device_get(run(cell, legs, start)[0])
        return np.stack([lost[name] for name in loss_names(cell)], axis=1)

    return predict


@functools.cache
def _cycled(refine: int) -> Callable[..., Any]:
    return batched(functools.partial(cycled, refine=refine), (None, 0, 0, 0, 0))


_rested = jax.jit(jax.vmap(rested, (None, 0)))
_predict = batched(lambda rows, cell: rows.predict(cell), (0, None))


def predict_storage(cell: Cell, series: Sequence[StorageSeries]) -> list[np.ndarray]:
    """For each series, the cell's loss at its check-ups."""
    if not series:
        return []
    losses = np.asarray(_predict(Stored.of(series), cell))
    return [row[0, : len(each.time)] for row, each in zip(losses, series, strict=True)]


def simulate_cycling(cell: Cell, tests: Sequence[CyclingTest]) -> list[dict[str, np.ndarray]]:
    """Predict cycling tests of thousands of cycles, from a few dozen that are simulated.

    Args:
        cell: The fresh `Cell`.
        tests: From `read_cycling`.

    Returns:
        For each test, a dict of the shares lost by each check-up, under the keys that the losses of a
        `CyclingTest` can have. They are NaN from where the cell has worn out so far that the model no longer
        holds.

    Example:
        >>> losses = sj.simulate_cycling(cell, sj.read_cycling("cycling.csv"))  # doctest: +SKIP
    """
    check_cycling(cell, tests)
    if not tests:
        return []
    losses = cycling_model(cell, tests)(cell)
    return [
        dict(zip(loss_names(cell), row[:, : len(each.time)], strict=True))
        for row, each in zip(losses, tests, strict=True)
    ]


def check_cycling(cell: Cell, tests: Sequence[CyclingTest]) -> None:
    check_mechanisms(cell.mechanisms)
    for test in tests:
        if not isinstance(test, CyclingTest):
            raise InputError(f"A cycling test is a {type(test).__name__}. Give the list from read_cycling.")
        test.check_pace(float(cell.nominal_capacity))
    if unknown := sorted({name for test in tests for name in test.losses} - {*loss_names(cell)}):
        warnings.warn(
            f"The cell has no material named {' or '.join(unknown)[:200]}, so that loss is not compared.",
            ModelWarning,
            stacklevel=3,
        )
