"""A trained policy: the actor, and the charger that it was trained in."""

import dataclasses
import functools
import warnings
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from spmet_agents.controller import Controller
from spmet_agents.estimate_file import CellEstimate
from spmet_agents.networks import Actor
from spmet_jax.cells.paths import parameters
from spmet_jax.charging.request import Request, Reserve
from spmet_jax.control import loop
from spmet_jax.control.bench import Bench, Gauge, closed_loop, exact_gauge
from spmet_jax.control.charger import Charger
from spmet_jax.control.estimate import Gaussian
from spmet_jax.control.scenario import Hints
from spmet_jax.control.sensors import NO_GAUGE
from spmet_jax.control.task import Sensors
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.state import State
from spmet_jax.quantities import format_duration
from spmet_jax.solver.rollout import Trace
from spmet_jax.units import ZERO_CELSIUS

# The limits are a request's, not the cell's make.
_CHANGED_BY_AGE = (
    "mechanisms.",
    "limits.",
    "film.",
    "lithium",
    *(
        f"{side}.{name}"
        for side in ("anode", "cathode", "anode.blend", "cathode.blend")
        for name in ("active_fraction", "reaction_rate")
    ),
)


class Policy(eqx.Module):
    """A trained network in its charger. It acts on measurements alone. Get one from `load_policy`.

    It knows its cell and the ranges that it was trained for.

    Attributes:
        actor: The network.
        charger: All that surrounds the network. By default, a `LearnedCharger`.
    """

    actor: Actor
    charger: Charger

    @property
    def cell(self) -> Cell:
        """The fresh cell that the policy was trained for."""
        return self.charger.cell

    def controller(
        self,
        deadline: float,
        target_soc: float = 0.8,
        *,
        earlier: CellEstimate | None = None,
        max_current: float | None = None,
        health: float | None = None,
        reserve: Reserve | None = None,
    ) -> Controller:
        """A controller for one charge, in a loop of your own.

        Args:
            deadline: From now, in s; up to 24 h.
            target_soc: From 0 to 1.
            earlier: The `CellEstimate` from this cell's last charge. The SOC is always found anew.
            max_current: The most that the supply gives, in A. It then starts in time for that.
            health: The share of its first capacity that the cell has left, to within 0.02. `earlier` takes
                its place. In a learned charger both only help to end on target: no limit rests on them.
            reserve: A `Reserve`: at least that SOC by that time. It aims 2 points above, for its own error.

        Returns:
            A `Controller`.

        Example:
            >>> from spmet_agents import load_policy
            >>> controller = load_policy().controller(deadline=5400.0, target_soc=0.8)
            >>> controller.time_left
            5400.0
        """
        request = Request(deadline, target_soc, reserve)
        check_start = functools.partial(self._warn_outside_ranges, request)
        policy = self if max_current is None else self.with_max_current(max_current)
        return Controller(policy.charger, self.actor, request, check_start, earlier, health)

    def with_max_current(self, amperes: float) -> "Policy":
        """The same policy behind a supply that gives no more than that."""
        if not 0 < amperes < np.inf:
            raise InputError(f"max_current={amperes} is not a finite current above zero. Give it in A.")
        return dataclasses.replace(self, charger=self.charger.with_max_current(float(amperes)))

    def simulate(
        self,
        cell: Cell,
        state: State,
        request: Request,
        steps: int,
        key: jax.Array,
        *,
        sensors: Sensors | None = None,
        gauge: Gauge | None = None,
    ) -> Trace:
        """Charge a simulated cell in closed loop.

        Args:
            cell: The true `Cell`, which the policy sees only through its sensors.
            state: The `State` from which it starts.
            request: The `Request`.
            steps: The number of steps of 5 s. Those after the deadline have no length.
            key: A JAX random key, which draws the sensors' errors and noise.
            sensors: The ``task.sensors`` of a `Config`. By default, those of its training.
            gauge: A function from the true state to the SOC that a gauge shows. By default there is none,
                unless the policy was trained on the true SOC.

        Returns:
            A `Trace`.
        """
        bench = Bench.of(self.charger.task, sensors, gauge)
        return closed_loop(
            self.charger, loop.by_network(self.charger, self.actor), cell, state, request, steps, key, bench
        )

    @functools.partial(jax.jit, static_argnames="steps")
    def currents(self, cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
        """The currents of a charge in A, for `steps` steps of 5 s, as a method for a `LifeStudy`.

        The sensors have only their noise, and an exact gauge says where to stop, so it ends on target.
        """
        exact, key = Sensors.model_validate("exact"), jax.random.key(0)
        return self.simulate(cell, state, request, steps, key, sensors=exact, gauge=exact_gauge).current

    @functools.partial(jax.jit, static_argnames="steps")
    def currents_in_the_field(self, cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
        """As `currents`, but with the sensors of its training and no gauge, so it ends only near the target.

        The sensors are drawn from the ambient temperature, which in a life study is each cell's own.
        """
        return self.simulate(cell, state, request, steps, _sensors_key(state)).current

    @property
    def night_after_night(self) -> "NightAfterNight":
        """As `currents_in_the_field`, but each charge starts from the estimate that the last one left.

        Call it as ``(cell, state, request, steps, memory)``, for the currents and the next night's memory.
        Its ``first_memory()`` is that of a first night.
        """
        return NightAfterNight(self)

    def without_filter(self) -> "Policy":
        """The same policy with its current no longer cut back. Unsafe: it is for comparison."""
        return dataclasses.replace(self, charger=self.charger.without_filter())

    def without_network(self) -> "Policy":
        """The same charger, always waiting until its floor forces a current. It shows what learning adds."""
        actor = jax.tree.map(
            np.zeros_like, Actor(self.actor.observation_size, self.actor.hidden_sizes or [1], nnx.Rngs(0))
        )
        actor.body.last.bias.set_value(np.full(2, -20.0, np.float32))
        return dataclasses.replace(self, actor=actor)

    def was_trained_for(self, cell: Cell) -> bool:
        """Whether `cell` is the policy's own cell, at any age and under any law of ageing."""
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
            _warn(
                f"The policy was trained for the cell {own}, not {other}, so its limits are not this cell's."
            )
        else:
            health = float(state.origin.capacity / self.charger.fresh_capacity)
            _check("health", health, self.charger.task.ranges.health, _percent, slack=0.002)
        self._warn_outside_ranges(request, float(state.soc), float(state.ambient_temperature))

    def _warn_outside_ranges(
        self, request: Request, soc: float, ambient: float, soc_error: float = 0.0
    ) -> None:
        ranges = self.charger.task.ranges
        _check("deadline", float(request.deadline), ranges.deadline, format_duration, slack=1.0)
        _check("target", float(request.target_soc), ranges.target_soc, _percent, slack=0.002)
        _check(
            "ambient",
            ambient,
            ranges.ambient,
            lambda kelvin: f"{round(kelvin - ZERO_CELSIUS, 1):zg} °C",
            slack=0.5 + self.charger.task.sensors.temperature_offset_k,
        )
        if ranges.start_voltage is None:
            _check("start", soc, ranges.start_soc, _percent, slack=0.002 + soc_error)
        else:
            trained = float(equilibrium(self.cell, voltage=ranges.start_voltage).soc)
            _check("start", soc, (trained, trained), _percent, slack=0.002)


class NightAfterNight(eqx.Module):
    """A method for a `LifeStudy` that remembers its cell."""

    policy: Policy

    def first_memory(self) -> Gaussian:
        size = len(self.policy.charger.unknowns)
        return Gaussian(jnp.zeros(size), jnp.zeros((size, size)))

    @functools.partial(jax.jit, static_argnames="steps")
    def __call__(
        self, cell: Cell, state: State, request: Request, steps: int, memory: Gaussian
    ) -> tuple[jax.Array, Gaussian]:
        charger, key = self.policy.charger, _sensors_key(state)
        bench = Bench.of(charger.task)
        rig = bench.begin(charger, cell, state, request, key, Hints(NO_GAUGE, memory))
        trace, rig = bench.run(charger, loop.by_network(charger, self.policy.actor), cell, rig, steps, key)
        return trace.current, loop.carried_over(charger, rig.memory) or memory


def _sensors_key(state: State) -> jax.Array:
    number = jax.lax.bitcast_convert_type(jnp.float32(state.ambient_temperature), jnp.uint32)
    return jax.random.fold_in(jax.random.key(0), number)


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
