"""A loop such as a user writes: a controller, a simulated cell, and whatever befalls them."""

import dataclasses

import jax
import numpy as np

import spmet_jax as sj


@jax.jit
def _advance(cell, state, current, seconds, air):
    state = sj.step(cell, dataclasses.replace(state, ambient_temperature=air), current, seconds)
    return state, sj.observe(cell, state)


def drive(controller, cell, state, *, spoil=None, supply=None, air=None, period=None):
    """The true readings at the end of each step, with no gauge.

    `spoil(step, readings)` changes what the controller reads, `supply(time, asked)` gives the current that
    flows, and `air(time)` the ambient temperature. With a `period`, each call says how long it has been.
    """
    state, now = _advance(cell, state, 0.0, 0.0, float(state.ambient_temperature))
    time, steps, ambient = 0.0, [], float(state.ambient_temperature)
    while controller.time_left > 0:
        now = jax.device_get(now)
        readings = {"current": now.current, "voltage": now.voltage, "temperature": now.can_temperature}
        asked = controller.step(**(spoil(len(steps), readings) if spoil else readings), elapsed=period)
        current, seconds = supply(time, asked) if supply else asked, period or controller.period
        state, now = _advance(cell, state, float(current), seconds, float(air(time)) if air else ambient)
        time += seconds
        steps.append(now)
    return jax.tree.map(lambda *values: np.array(values), *steps)
