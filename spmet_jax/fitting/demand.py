"""The amperes that a profile in watts or in C draws from a cell."""

import dataclasses
import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.compiler import one_kernel
from spmet_jax.errors import ModelWarning
from spmet_jax.fitting.steps import plan_steps
from spmet_jax.measured.beginning import Beginning, find_beginning, one_c
from spmet_jax.measured.log import Demand, Log
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.quantities import Start
from spmet_jax.solver.arrays import on_device
from spmet_jax.solver.chunks import in_chunks
from spmet_jax.solver.hold import hold
from spmet_jax.solver.stepping import step_and_read

_FINENESS = 0.4  # of a replay's steps, since the current of a constant power changes within each
_LOWEST_VOLTAGE = 0.5  # of the empty cell's: below it the power falls as the current grows


def in_amperes(
    cell: Cell, demand: Demand, start: Start | None, ambient: float | None
) -> tuple[Log, Beginning]:
    """A log that the cell can replay. For watts it has a row for each step of the solver."""
    usual_voltage = float(cell.empty_voltage + cell.full_voltage) / 2
    amperes_each = one_c(cell) if demand.unit == "C" else 1 / usual_voltage
    log = dataclasses.replace(demand.rows, current=demand.rows.current * amperes_each)
    beginning = find_beginning(cell, log, start, ambient)
    if demand.unit == "C":
        return log, beginning

    steps = plan_steps(log, one_c(cell), coarseness=_FINENESS)
    beginning = beginning._replace(ambient=steps.spread(beginning.ambient))
    power, time = steps.current / amperes_each, np.r_[0.0, np.cumsum(steps.dt[:-1])]
    draw = functools.partial(_draw, on_device(cell))
    drawn = in_chunks(draw, on_device(beginning.state(cell)), power, steps.dt, beginning.ambient)[1]
    current, falls_short = drawn.T.astype(float)
    if (short := np.flatnonzero(falls_short)).size:
        warnings.warn(
            f"{log.path}: the cell cannot give {abs(power[short[0]]):g} W at {time[short[0]]:.0f} s.",
            ModelWarning,
            stacklevel=2,
        )

    def placed(series: np.ndarray | None) -> np.ndarray | None:
        if series is None:
            return None
        whole = np.full(len(time), np.nan)
        whole[steps.first] = series
        return whole

    measured = {name: placed(getattr(log, name)) for name in ("voltage", "temperature", "ambient")}
    return Log(log.path, time, current, **measured, sources=log.sources, notes=log.notes), beginning  # type: ignore[arg-type]


@one_kernel()
def _draw(cell: Cell, state: State, powers: Any, lengths: Any, air: Any) -> tuple[State, jax.Array]:
    """Draw power from a cell.

    From each step's power, length and ambient, find its current and whether that fell short.
    """

    def advance(state: State, row: Any) -> tuple[State, jax.Array]:
        watts, dt, ambient = row
        state = dataclasses.replace(state, ambient_temperature=ambient)
        most = watts / (_LOWEST_VOLTAGE * cell.empty_voltage)
        low, high = jnp.minimum(most, 0.0), jnp.maximum(most, 0.0)
        current = hold(cell, state, lambda now: now.voltage * now.current - watts, dt, low, high)
        state, onset, end = step_and_read(cell, state, current, dt)
        falls_short = (jnp.abs(onset.voltage * current) < 0.9 * jnp.abs(watts)) & (end.fault == Fault.NONE)
        return state, jnp.stack([current, falls_short])

    return jax.lax.scan(advance, state, (powers, lengths, air))
