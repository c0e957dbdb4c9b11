"""What an adaptive stage is given, and what it carries from step to step."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.reading import observe
from spmet_jax.physics.state import State, film_thickness, lithium_lost
from spmet_jax.protocols.doubling import Sample
from spmet_jax.protocols.method import Integrator
from spmet_jax.protocols.table import Row, StageTable
from spmet_jax.protocols.totals import Totals

RUNNING = -1.0
"""In place of an `Ending`."""

FOLLOWED = (
    "current",
    "voltage",
    "core_temperature",
    "can_temperature",
    "anode_potential",
    "face_potential",
    "heat",
)


class Setting(NamedTuple):
    """What stays the same through a stage."""

    cell: Cell
    start: State  # the protocol's, with the stage's ambient temperature
    table: StageTable
    row: Row
    charge: Scalar  # C, at the stage's start
    times: jax.Array | None  # s from the protocol's start, at which readings are wanted
    clock: jax.Array  # s, at the stage's start
    method: Integrator


class Progress(NamedTuple):
    """The `y` of a stage."""

    sample: Sample
    damage: dict[str, Damage]  # since the protocol's start
    totals: Totals
    elapsed: jax.Array  # s
    place: jax.Array  # in a profile
    searches: jax.Array  # 1 more than the steps of no length since a switch; 0 once they are over
    length: jax.Array  # s, of the last step
    trend: jax.Array  # A/s, of the current
    stretch: jax.Array  # as in a `Crossing`
    bend: dict[str, Any]  # of the readings over the last step
    twist: dict[str, Any]  # their cubic term
    ending: jax.Array
    fault: jax.Array


def readings_of(cell: Cell, state: State) -> tuple[dict[str, Any], jax.Array]:
    """The readings that a step follows, and the fault."""
    now = observe(cell, state)
    readings = {name: getattr(now, name) for name in FOLLOWED} | {"charge": state.charge}
    return readings, now.fault.astype(now.voltage.dtype)


def ageing_readings(cell: Cell, start: State, damage: dict[str, Damage]) -> dict[str, Any]:
    """The readings that follow from the damage since `start`."""
    total = jax.tree.map(jnp.add, start.damage, damage)
    film, zero = film_thickness(cell, dataclasses.replace(start, damage=total)), jnp.zeros_like(start.time)
    return {
        "film_thickness": film + zero,
        "lithium_loss": {name: lithium_lost(each) + zero for name, each in total.items()},
    }


def whole(start: State, part: State) -> State:
    """The full `State`, with the parts that `moving` removed put back."""
    fixed = {name: getattr(start, name) for name in ("origin", "ambient_temperature", "time")}
    return dataclasses.replace(part, **fixed, charge_roundoff=jnp.zeros_like(start.charge))
