"""The safety filter: the most current that the charger's own model predicts to be safe."""

import dataclasses

import jax
import jax.numpy as jnp

from spmet_jax.charging.limits import margins
from spmet_jax.control.task import Noise
from spmet_jax.control.true_soc.observer import ModelObserver
from spmet_jax.physics.cell import Cell, Limits
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Fault
from spmet_jax.solver.stepping import step_and_read

_CAUTION = 0.3  # share of a Newton step by which the allowance stays below it
_LEAST_SALT = 0.05  # share left at the anode's collector; below it, potentials fall too steeply to foresee
_TEMPERATURE_FORESIGHT = 30.0  # s: the limit is approached gradually, or noise would jolt the current


def guarded(limits: Limits, noise: Noise) -> Limits:
    """The limits that the filter aims at, tightened for the noise and for its own small errors."""
    return dataclasses.replace(
        limits,
        max_voltage=limits.max_voltage - 0.0005 - 2.5 * noise.voltage_v,
        max_temperature=limits.max_temperature - 0.1 - 3 * noise.temperature_k,
        plating_margin=limits.plating_margin + 0.0003 + 0.002 * noise.temperature_k,
    )


def allowance(cell: Cell, limits: Limits, observer: ModelObserver, guess: jax.Array, dt: Scalar) -> jax.Array:
    """The current at which the first limit binds, at either end of the next step.

    It takes one Newton step from `guess`, the last allowance. Overpotentials are concave in the current,
    so the step errs towards less current. The stages of an OCP are not, so the step leans lower still.
    """

    def room(current: jax.Array) -> tuple[list[Scalar], jax.Array]:
        after, onset, end = step_and_read(cell, observer.state, current, dt)
        first, last = margins(limits, onset), margins(limits, end)
        warming = (first.max_temperature - last.max_temperature) * _TEMPERATURE_FORESIGHT / dt
        rooms = [
            first.plating,
            last.plating,
            first.max_voltage - observer.voltage_error,
            last.max_voltage - observer.voltage_error,
            last.max_temperature - warming,
            cell.model.reserves(cell, after).anode_salt - _LEAST_SALT,
        ]
        return rooms, end.fault

    # With the point and the slope held, the derivative of a Newton step is that of the root.
    guess = jax.lax.stop_gradient(guess)
    rooms, slopes, fault = jax.jvp(room, (guess,), (jnp.ones_like(guess),), has_aux=True)
    trusted = jnp.minimum(1.5 * guess + 0.05 * limits.max_current, limits.max_current)
    most = jnp.where((fault == Fault.NONE) | (fault == Fault.ELECTROLYTE_EMPTY), trusted, guess / 2)
    for left, slope in zip(rooms, jax.lax.stop_gradient(slopes), strict=True):
        change = left / jnp.maximum(-slope, 1e-6)
        most = jnp.minimum(most, guess + change - _CAUTION * jax.lax.stop_gradient(jnp.abs(change)))
    return jnp.maximum(most, 0.0)
