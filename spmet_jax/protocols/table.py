"""Stages as columns of numbers, so that one compiled step serves any number of them."""

import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.protocols.stages import Stage
from spmet_jax.protocols.text import Stages, parse

NEVER = 1e30
"""A threshold that is never reached. Infinity would put NaN into gradients."""

# How far a reading is past the value held, signed so that it grows with the current.
_EXCESS: dict[str, Callable[[Mapping[str, Any], jax.Array], jax.Array]] = {
    "voltage": lambda now, value: now["voltage"] - value,
    "power": lambda now, value: now["voltage"] * now["current"] - value,
    "resistance": lambda now, value: now["voltage"] + value * now["current"],
    "anode_potential": lambda now, value: value - now["anode_potential"],
    "face_potential": lambda now, value: value - now["face_potential"],
}


class Row(NamedTuple):
    """One stage. Whole numbers are floats too, so that a program's arguments are all of one type."""

    kind: jax.Array  # an index into the quantities held; -1 for current
    first: jax.Array  # the index of its first value
    max_current: jax.Array
    min_current: jax.Array  # the cap on a discharge, which is negative
    ambient: jax.Array | None  # 0 for the state's own
    duration: jax.Array
    ceilings: dict[str, jax.Array]  # for each quantity that any stage stops at or above
    floors: dict[str, jax.Array]

    def stops(self, now: Mapping[str, Any]) -> list[tuple[jax.Array, jax.Array]]:
        """Each stop as a quantity and the threshold to which it must rise. `now` has the stage's "charge"."""
        rising = (
            jnp.abs(now[name]) if name in ("current", "charge") else now[name] for name in self.ceilings
        )
        falling = (-jnp.abs(now[name]) if name == "current" else -now[name] for name in self.floors)
        thresholds = [*self.ceilings.values(), *(-each for each in self.floors.values())]
        return list(zip([*rising, *falling], thresholds, strict=True))

    def ambient_or(self, usual: Scalar) -> Scalar:
        return usual if self.ambient is None else jnp.where(self.ambient > 0, self.ambient, usual)


class StageTable(eqx.Module):
    """The stages of a protocol, as arrays.

    A stage has one value, or a profile's many. Each holds until its end, timed from the stage's start.
    """

    rows: Row
    values: jax.Array
    ends: jax.Array
    held: tuple[str, ...] = eqx.field(static=True)
    profile_steps: int = eqx.field(static=True)  # the adaptive steps that any profile may need; 0 if none

    @staticmethod
    def of(cell: Cell, given: Stages) -> "StageTable":
        stages = _checked(parse(cell, given))
        held = tuple(sorted({stage.quantity for stage in stages} - {"current"}))
        counts = [np.size(stage.value) for stage in stages]

        def thresholds(rising: bool) -> dict[str, jax.Array]:
            stops = [stop for stage in stages for stop in stage.until if stop.rising == rising]
            names = sorted({stop.quantity for stop in stops} - {"duration"})
            return {name: _joined([_nearest(stage, name, rising) for stage in stages]) for name in names}

        ambients = [0.0 if stage.ambient is None else stage.ambient for stage in stages]
        caps = (
            cell.limits.max_current if stage.max_current is None else stage.max_current for stage in stages
        )
        rows = Row(
            kind=_joined([held.index(each.quantity) if each.quantity in held else -1 for each in stages]),
            first=_joined([np.cumsum(counts) - counts]),
            max_current=_joined([abs(cap) for cap in caps]),
            min_current=-_joined([_discharge_cap(cell, stage) for stage in stages]),
            ambient=_joined(ambients) if any(stage.ambient is not None for stage in stages) else None,
            duration=_joined([_nearest(stage, "duration", True) for stage in stages]),
            ceilings=thresholds(True),
            floors=thresholds(False),
        )
        values = _joined([stage.value for stage in stages])
        ends = _joined([NEVER if stage.ends is None else stage.ends for stage in stages])
        return StageTable(rows, values, ends, held, max(map(_profile_steps, stages)))

    def __len__(self) -> int:
        return len(self.rows.kind)

    def setting(self, row: Row, place: Scalar) -> tuple[jax.Array, Scalar]:
        """The stage's value at that place in its profile, and when that ends."""
        index = (row.first + place if self.profile_steps else row.first).astype(jnp.int32)
        value, end = (each.at[index].get(mode="clip") for each in (self.values, self.ends))
        return value, end if self.profile_steps else NEVER

    def excess(self, row: Row, now: Mapping[str, Any], value: jax.Array) -> jax.Array:
        parts = (jnp.where(row.kind == i, _EXCESS[name](now, value), 0.0) for i, name in enumerate(self.held))
        return functools.reduce(operator.add, parts)


def _checked(stages: list[Stage]) -> list[Stage]:
    for stage in stages:
        singles = stage.until, stage.max_current, stage.ambient, stage.value if stage.ends is None else None
        for leaf in jax.tree.leaves(singles):
            if np.ndim(leaf) or (not isinstance(leaf, jax.core.Tracer) and np.isnan(leaf)):
                raise InputError("Each value in a stage must be one number. For many, use jax.vmap.")
    return stages


def _discharge_cap(cell: Cell, stage: Stage) -> Scalar:
    """The most discharge current that a stage may draw.

    The cell's limit is one for charging, so a load may draw all that it needs between the cut-offs.
    """
    if stage.max_current is not None:
        return abs(_joined([stage.max_current]))
    limits, value = cell.limits, _joined([stage.value])
    if stage.quantity == "power":
        needed = -value.min() / limits.min_voltage
    elif stage.quantity == "resistance":
        needed = limits.max_voltage / abs(value).min()
    else:
        return limits.max_current
    return _joined([limits.max_current, needed]).max()


def _profile_steps(stage: Stage) -> int:
    """The steps to allow for a profile.

    They grow after each switch, and their number is a power of two, so that another profile seldom compiles
    anew.
    """
    if stage.ends is None:
        return 0
    is_known = not isinstance(stage.ends, jax.core.Tracer)
    lengths = np.diff(stage.ends, prepend=0) if is_known else np.full(len(stage.ends), 600.0)
    steps = np.sum((4 if stage.quantity == "current" else 12) + 5 * np.log2(1 + lengths / 2))
    return 2 ** math.ceil(math.log2(steps))


def _nearest(stage: Stage, quantity: str, rising: bool) -> Scalar:
    found = [stop.threshold for stop in stage.until if (stop.quantity, stop.rising) == (quantity, rising)]
    if not found:
        return NEVER if rising else -NEVER
    nearest = functools.reduce(jnp.minimum if rising else jnp.maximum, found)
    return nearest if isinstance(nearest, jax.core.Tracer) else float(np.clip(nearest, -NEVER, NEVER))


def _joined(parts: Sequence[Any]) -> Any:
    """Concatenate on the host where possible, or a long protocol would take an operation for each stage."""
    library = jnp if any(isinstance(part, jax.core.Tracer) for part in parts) else np
    return library.concatenate(
        [library.ravel(library.asarray(part, jnp.result_type(float))) for part in parts]
    )
