"""A trained policy: the actor, and the charger that it was trained in."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np

from spmet_agents.networks import Actor
from spmet_jax.cells.paths import parameters
from spmet_jax.charging.request import MAX_DEADLINE, STEP, Request
from spmet_jax.control import loop
from spmet_jax.control.charger import Charger
from spmet_jax.control.sensors import Measurement
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.quantities import format_duration
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.reading import VALID_TEMPERATURES
from spmet_jax.physics.state import State
from spmet_jax.solver.rollout import Trace
from spmet_jax.units import ZERO_CELSIUS

# The limits are a request's, not the cell's make.
_CHANGED_BY_AGE = (
    "mechanisms.",
    "limits.",
    "film.",
    "lithium",
    *(f"{side}.{name}" for side in ("anode", "cathode") for name in ("active_fraction", "reaction_rate")),
)


class Policy(eqx.Module):
    """It knows its cell and the ranges that it was trained for, and acts on measurements alone."""

    actor: Actor
    charger: Charger

    @property
    def cell(self) -> Cell:
        """The fresh cell that it was trained for."""
        return self.charger.cell

    def controller(self, deadline: float, target_soc: float = 0.8) -> "Controller":
        """A controller for one charge, for a loop of your own. `deadline` is in seconds."""
        return Controller(self, Request(deadline, target_soc))

    def simulate(self, cell: Cell, state: State, request: Request, steps: int, key: jax.Array) -> Trace:
        """Charge a simulated cell in closed loop. `key` draws the sensor noise."""
        return loop.closed_loop(self.charger, self.actor, cell, state, request, steps, key)

    @functools.partial(jax.jit, static_argnames="steps")
    def currents(self, cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
        """The currents of that charge, in the form in which a baseline gives them."""
        return self.simulate(cell, state, request, steps, jax.random.key(0)).current

    def without_filter(self) -> "Policy":
        """The same policy with its current no longer cut back. Unsafe: it is for comparison."""
        return dataclasses.replace(self, charger=self.charger.without_filter())

    def was_trained_for(self, cell: Cell) -> bool:
        """Whether that is its own cell, at any age and under any law of ageing."""
        own, other = (
            {path: value for path, value in parameters(each).items() if not path.startswith(_CHANGED_BY_AGE)}
            for each in (self.cell, cell)
        )
        return own.keys() == other.keys() and all(
            np.shape(own[path]) == np.shape(other[path])
            and np.allclose(own[path], other[path], rtol=1e-4, atol=0)
            for path in own
        )

    def warn_outside_training(self, cell: Cell, state: State, request: Request) -> None:
        """Raise a `ModelWarning` for each way in which the cell or the request is new to the policy."""
        if not self.was_trained_for(cell):
            own, other = self.cell.provenance.name, cell.provenance.name
            other = "this edited one" if other == own else other
            _warn(f"The policy was trained for the cell {own}, not {other}, and its model of it is wrong.")
        else:
            health = float(state.origin.capacity / self.charger.family.fresh_capacity)
            _check("health", health, self.charger.task.ranges.health, _percent, slack=0.002)
        self._warn_outside_ranges(request, float(state.soc), float(state.ambient_temperature))

    def _warn_outside_ranges(self, request: Request, soc: float, ambient: float) -> None:
        ranges = self.charger.task.ranges
        _check("deadline", float(request.deadline), ranges.deadline, format_duration, slack=1.0)
        _check("target", float(request.target_soc), ranges.target_soc, _percent, slack=0.002)
        _check(
            "ambient",
            ambient,
            ranges.ambient,
            lambda kelvin: f"{round(kelvin - ZERO_CELSIUS, 1):zg} °C",
            slack=0.5,
        )
        if ranges.start_voltage is None:
            _check("start", soc, ranges.start_soc, _percent, slack=0.002)
        else:
            trained = float(equilibrium(self.cell, voltage=ranges.start_voltage).soc)
            _check("start", soc, (trained, trained), _percent, slack=0.002)


class Controller:
    """Measurements in, current out, once every `period` seconds. Start it on a cell at rest."""

    period = STEP

    def __init__(self, policy: Policy, request: Request) -> None:
        if not 0 < request.deadline <= MAX_DEADLINE:
            raise InputError(f"deadline={request.deadline} is not between 0 and 24 h. Give it in seconds.")
        if not 0 <= request.target_soc <= 1:
            raise InputError(f"target_soc={request.target_soc} is not between 0 and 1. Give 80% as 0.8.")
        self._policy, self._request = jax.device_put(policy), request
        self._memory: loop.Memory | None = None
        self._steps = 0

    @property
    def time_left(self) -> float:
        """Seconds from the next call of `step` to the deadline."""
        return max(float(self._request.deadline) - self._steps * STEP, 0.0)

    def step(self, *, soc: float, current: float, voltage: float, temperature: float) -> float:
        """The current to apply for the next period, in A.

        Give the gauge's SOC, and the current (A, positive on charge), voltage (V) and can temperature (K)
        at the end of the period before. A reading that is refused leaves the controller as it was.
        """
        now = Measurement(float(soc), float(current), float(voltage), float(temperature))
        if not all(map(math.isfinite, now)):
            raise InputError(f"{now} is not finite. Check the sensors, and apply no current meanwhile.")
        if not VALID_TEMPERATURES[0] <= temperature <= VALID_TEMPERATURES[1]:
            raise InputError(
                f"temperature={temperature} is out of range. Give it in kelvin: 25 °C is 298.15."
            )
        if not -0.25 <= soc <= 1.25:
            raise InputError(f"soc={soc} is out of range. Give it as a fraction: 80% is 0.8.")
        if self._memory is None:
            self._policy._warn_outside_ranges(self._request, soc, temperature)
            self._memory = _begin(self._policy.charger, self._request, now)
        self._memory, applied = _advance(self._policy, self._memory, now)
        self._steps += 1
        return float(applied)


_begin = jax.jit(loop.begin)


@jax.jit
def _advance(policy: Policy, memory: loop.Memory, now: Measurement) -> tuple[loop.Memory, jax.Array]:
    return loop.advance(policy.charger, policy.actor, memory, now)


def _check(
    name: str, value: float, ends: tuple[float, float], show: Callable[[float], str], slack: float
) -> None:
    if not ends[0] - slack <= value <= ends[1] + slack:
        trained = " to ".join(dict.fromkeys(map(show, ends)))
        _warn(f"The {name}, {show(value)}, is outside what the policy was trained for: {trained}.")


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=4)
