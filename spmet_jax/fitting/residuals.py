"""The misfit of a cell to many logs, and its exact derivatives."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.fitting.knee import with_values
from spmet_jax.fitting.parameters import Parameter
from spmet_jax.fitting.steps import ReplaySteps, plan_steps, telling_rows
from spmet_jax.measured.anchor import FullRest, counted_back
from spmet_jax.measured.beginning import Beginning, one_c
from spmet_jax.measured.log import Log
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.electrolyte import DEPLETED
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.reading import instant, observe
from spmet_jax.physics.state import State
from spmet_jax.solver.batch import batched
from spmet_jax.solver.stepping import fixed_step

MAX_STEPS = 2_000_000  # logs times the steps of the longest
VOLTAGE_SCALE = 0.01  # V, which weighs as much as
TEMPERATURE_SCALE = 0.5  # K, or this share of a log's own range of temperature if that is more:
_TEMPERATURE_SHARE = 0.05

_COARSENESS = 2.0
_BUCKET = 512
_SURFACE_MARGIN = 0.002  # of stoichiometry
_SURFACE_SCALE = 0.02


class Measurements(NamedTuple):
    """Logs padded to one length. The last axis of `target` and `weight` is voltage, temperature, range."""

    voltage: np.ndarray  # V at rest, at the start of each log
    temperature: np.ndarray  # K, the same
    history: np.ndarray
    current: np.ndarray  # A, by log and step
    dt: np.ndarray
    ambient: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    anchor: np.ndarray | None = None  # by log, a `FullRest`; None if no log has one


def gather(cell: Cell, logs: Sequence[Log], beginnings: Sequence[Beginning]) -> Measurements:
    """Stack logs into `Measurements`.

    Each log weighs the same. Within a log, so does each row, as in the RMS errors that are reported.
    """
    each = [_one_log(cell, log, beginning) for log, beginning in zip(logs, beginnings, strict=True)]
    length = -(-max(len(one.dt) for one in each) // _BUCKET) * _BUCKET
    if length * len(each) > MAX_STEPS:
        raise InputError(
            f"{len(each)} logs of up to {length:,} steps are above a fit's limit of {MAX_STEPS:,} steps. "
            "Fit fewer logs, or cut the longest."
        )

    def padded(name: str, value: np.ndarray) -> np.ndarray:
        if value.ndim == 0:
            return value
        padding = [(0, length - len(value))] + [(0, 0)] * (value.ndim - 1)
        return np.pad(value, padding, "edge") if name == "ambient" else np.pad(value, padding)

    anchors = np.array([beginning.anchor for beginning in beginnings])
    return Measurements(  # type: ignore[misc]
        *(np.stack([padded(name, getattr(one, name)) for one in each]) for name in Measurements._fields[:-1]),
        anchor=anchors if anchors.any() else None,
    )


def residuals_and_jacobian(
    z: np.ndarray, cell: Cell, data: Measurements, chosen: tuple[Parameter, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted errors by log, step and channel, and their derivatives by z, in forward mode."""
    logs, size = len(data.dt), len(z)
    directions, which_log = np.tile(np.eye(size), (logs, 1)), np.repeat(np.arange(logs), size)
    values, slopes = map(np.asarray, _lanes(chosen)(directions, which_log, z, cell, data))
    slopes = np.moveaxis(slopes.reshape(logs, size, -1, 3), 1, -1)
    return (values[::size] - data.target) * data.weight, slopes * data.weight[..., None]


@functools.lru_cache(maxsize=4)
def _lanes(chosen: tuple[Parameter, ...]) -> Callable[..., Any]:
    """A batched JVP with one lane for each log and parameter.

    A flat batch vectorises, where `jacfwd` over `vmap` does not.
    """

    def lane(direction: jax.Array, which_log: jax.Array, z: jax.Array, cell: Cell, data: Measurements) -> Any:
        def predict(z: jax.Array) -> jax.Array:
            moved = with_values(cell, {one.path: one.value(z[at]) for at, one in enumerate(chosen)})
            return _predict(moved, jax.tree.map(lambda leaf: leaf[which_log], data))

        # Adding nothing gives z a batch axis too, so that every array in the loop has the same shape.
        return jax.jvp(predict, (z + 0 * direction,), (direction,))

    return batched(lane, (0, 0, None, None, None))


def _predict(cell: Cell, log: Measurements) -> jax.Array:
    # Unlike `simulate`, this runs on past an empty electrolyte or particle, and charges for the excess: a
    # trial cell that is too small then has a gradient that leads back.
    def advance(state: State, row: tuple[Any, Any, Any]) -> tuple[State, tuple[Any, ...]]:
        current, dt, ambient = row
        state = dataclasses.replace(state.under(current), ambient_temperature=ambient)
        reserves = cell.model.reserves(cell, state)
        excess = jnp.maximum(DEPLETED - reserves.least_salt, 0.0) + sum(
            jnp.abs(x - 0.5).clip(min=0.5 - _SURFACE_MARGIN) - (0.5 - _SURFACE_MARGIN) for x in reserves[:2]
        )
        return fixed_step(cell, state, dt), (instant(cell, state).voltage, state.can_temperature, excess)

    if log.anchor is None:
        start = equilibrium(cell, voltage=log.voltage, temperature=log.temperature, history=log.history)  # type: ignore[arg-type]
    else:
        start = counted_back(cell, log.voltage, log.temperature, log.history, FullRest(*log.anchor))
    return jnp.stack(jax.lax.scan(advance, start, (log.current, log.dt, log.ambient))[1], axis=-1)


def fitted_steps(cell: Cell, log: Log) -> ReplaySteps:
    """The steps that a fit takes through a log, twice as long as those of a replay."""
    return plan_steps(log, one_c(cell), telling_rows(log, one_c(cell), _COARSENESS), _COARSENESS)


def _one_log(cell: Cell, log: Log, beginning: Beginning) -> Measurements:
    steps = fitted_steps(cell, log)
    stands_for = np.diff(steps.rows, append=len(log.time))
    target, weight = np.zeros((2, len(steps.dt), 3))
    swing = 0.0 if log.temperature is None else np.nanmax(log.temperature) - np.nanmin(log.temperature)
    channels = [
        (log.voltage, VOLTAGE_SCALE),
        (log.temperature, max(TEMPERATURE_SCALE, _TEMPERATURE_SHARE * swing)),
    ]
    for channel, (series, scale) in enumerate(channels):
        if series is not None and (known := np.isfinite(series[steps.rows])).any():
            target[steps.first[known], channel] = series[steps.rows][known]
            weight[steps.first[known], channel] = np.sqrt(stands_for[known] / stands_for[known].sum()) / scale
    weight[:, 2] = 1 / _SURFACE_SCALE
    voltage = beginning.start.voltage or observe(cell, beginning.state(cell)).voltage
    return Measurements(
        np.asarray(voltage, float),
        np.asarray(beginning.temperature),
        np.asarray(beginning.history),
        steps.current,
        steps.dt,
        steps.spread(beginning.ambient),
        target,
        weight,
    )
