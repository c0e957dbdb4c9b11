"""A loop such as a user writes: a controller, a simulated cell, and whatever befalls them."""

import dataclasses
import functools

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import spmet_jax as sj
from spmet_jax.solver.arrays import on_device


@functools.partial(jax.jit, static_argnums=0)
def _advance(structure, leaves, state, current, seconds, air):
    """The cell goes in flat and the reading comes out as one array, since a step costs less than its call."""
    cell = structure.unflatten(leaves)
    state = sj.step(cell, dataclasses.replace(state, ambient_temperature=air), current, seconds)
    return state, ravel_pytree(sj.observe(cell, state))[0]


def drive(controller, cell, state, *, spoil=None, supply=None, air=None, period=None):
    """The true readings at the end of each step, with no gauge.

    `spoil(step, readings)` changes what the controller reads, `supply(time, asked)` gives the current that
    flows, and `air(time)` the ambient temperature. With a `period`, each call says how long it has been.
    """
    leaves, structure = jax.tree.flatten(on_device(cell))
    advance = functools.partial(_advance, structure, leaves)
    reading = jax.tree.structure(jax.eval_shape(sj.observe, cell, state)).unflatten
    state, row = advance(state, 0.0, 0.0, float(state.ambient_temperature))
    time, steps, ambient = 0.0, [], float(state.ambient_temperature)
    while controller.time_left > 0:
        now = reading(np.asarray(row))
        readings = {"current": now.current, "voltage": now.voltage, "temperature": now.can_temperature}
        asked = controller.step(**(spoil(len(steps), readings) if spoil else readings), elapsed=period)
        current, seconds = supply(time, asked) if supply else asked, period or controller.period
        state, row = advance(state, float(current), seconds, float(air(time)) if air else ambient)
        time += seconds
        steps.append(np.asarray(row))
    return reading(np.transpose(steps))
