"""The closed loop: a charger wired to a simulated cell. Training, calibration and scoring all run it.

Only what `Bench.read` gives, and the hints of a scenario, pass from the cell to the charger.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from spmet_jax.charging.request import STEP, Request, step_lengths
from spmet_jax.compiler import shared_body
from spmet_jax.control import loop
from spmet_jax.control.charger import Charger
from spmet_jax.control.field import Disturbances
from spmet_jax.control.reward import Cost
from spmet_jax.control.scenario import Hints
from spmet_jax.control.sensors import Accuracy, Instruments, Measurement, draw_noise, measure
from spmet_jax.control.task import Sensors, Task
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Reading, observe
from spmet_jax.physics.state import State
from spmet_jax.solver.arrays import select, strongly_typed
from spmet_jax.solver.rollout import Trace
from spmet_jax.solver.stepping import step_and_read

Gauge: TypeAlias = Callable[[State], Scalar]
"""The true state → the SOC that a gauge shows."""

_INSTRUMENTS_STREAM, _CALLS_STREAM = 2**31 - 1, 2**31 - 2  # beyond the number of any step


def exact_gauge(state: State) -> Scalar:
    return state.soc


class Rig(NamedTuple):
    """A charge on the bench, between two steps."""

    state: State
    instruments: Instruments
    memory: loop.Memory
    command: jax.Array  # A, the charger's last
    unheard: jax.Array  # s since the charger was last called
    cost: jax.Array  # of the steps so far


class Bench(NamedTuple):
    """The sensors that a simulated cell is read through, the gauge if there is one, and the cost."""

    accuracy: Accuracy
    gauge: Partial | None
    cost: Cost

    @staticmethod
    def of(
        task: Task, sensors: Sensors | None = None, gauge: Gauge | None = None, cost_type: type[Cost] = Cost
    ) -> "Bench":
        """By default the task's sensors, and a gauge only for a charger that cannot do without."""
        gauge = gauge or (exact_gauge if task.is_handed_soc else None)
        gauge = gauge if gauge is None or isinstance(gauge, Partial) else Partial(gauge)
        return Bench(Accuracy.of(task.noise, sensors or task.sensors), gauge, cost_type(task.reward))

    def instruments(
        self, cell: Cell, state: State, key: jax.Array, hints: Hints | None = None
    ) -> Instruments:
        key = jax.random.fold_in(key, _INSTRUMENTS_STREAM)
        drawn = Instruments.draw(cell, self.accuracy, key, state.can_temperature)
        return drawn if hints is None else drawn._replace(gauge_offset=hints.gauge_offset)

    def read(
        self,
        cell: Cell,
        state: State,
        instruments: Instruments,
        noise: jax.Array,
        dt: Scalar = STEP,
        truth: Reading | None = None,
    ) -> tuple[Instruments, Measurement]:
        instruments = instruments.after(state.can_temperature, dt)
        now = measure(cell, self.accuracy, instruments, truth or observe(cell, state), noise, dt)
        return instruments, now if self.gauge is None else now._replace(soc=self.gauge(state))

    def plug_in(
        self,
        charger: Charger,
        cell: Cell,
        state: State,
        request: Request,
        instruments: Instruments,
        noise: jax.Array,
        hints: Hints | None = None,
    ) -> Rig:
        """The rig just after plug-in and the first reading."""
        instruments, first = self.read(cell, state, instruments, noise)
        memory = loop.begin(charger, request, first, None if hints is None else hints.earlier)
        zero = jnp.zeros_like(first.voltage)
        rig = Rig(state, instruments, loop.listen(charger, memory, first, zero), zero, zero, zero)
        return strongly_typed(rig)

    def begin(
        self,
        charger: Charger,
        cell: Cell,
        state: State,
        request: Request,
        key: jax.Array,
        hints: Hints | None = None,
    ) -> Rig:
        """`plug_in`, with the sensors' errors and noise drawn from the key that `run` will be given."""
        instruments, noise = self.instruments(cell, state, key, hints), draw_noise(jax.random.fold_in(key, 0))
        return self.plug_in(charger, cell, state, request, instruments, noise, hints)

    def step(
        self,
        charger: Charger,
        cell: Cell,
        rig: Rig,
        dt: Scalar,
        noise: jax.Array,
        disturbances: Disturbances | None = None,
        call: jax.Array | None = None,
    ) -> tuple[Rig, Trace]:
        """The charger sets a current, the cell takes it for `dt`, and the charger reads the sensors.

        With `call` false it does not read them, and its current stays on through the next step.
        """
        memory, command = loop.act(charger, rig.memory)
        if call is not None:
            memory, command = select(rig.unheard == 0, (memory, command), (rig.memory, rig.command))
        rig, taken, now = self.apply(cell, rig._replace(memory=memory), command, dt, noise, disturbances)
        heard = loop.listen(charger, memory, now, rig.unheard + dt), jnp.zeros_like(rig.unheard)
        memory, unheard = heard if call is None else select(call, heard, (memory, rig.unheard + dt))
        return rig._replace(memory=memory, unheard=unheard), taken

    def apply(
        self,
        cell: Cell,
        rig: Rig,
        command: jax.Array,
        dt: Scalar,
        noise: jax.Array,
        disturbances: Disturbances | None,
    ) -> tuple[Rig, Trace, Measurement]:
        """The cell's side of a step: what it did, and what the sensors then show."""
        before, current = rig.state, command
        if disturbances is not None:
            before, current = (
                disturbances.in_air(before, dt),
                disturbances.delivered(command, before.time, dt),
            )
        state, onset, end = step_and_read(cell, before, current, dt)
        taken = Trace(**vars(end), onset=onset, final_state=None)  # type: ignore[arg-type]
        if disturbances is not None:
            end = dataclasses.replace(end, voltage=end.voltage + disturbances.resistance_error * end.current)
        instruments, now = self.read(cell, state, rig.instruments, noise, dt, end)
        cost = rig.cost + self.cost.step(cell, taken, before.current)
        return rig._replace(state=state, instruments=instruments, command=command, cost=cost), taken, now

    def run_period(
        self,
        charger: Charger,
        cell: Cell,
        rig: Rig,
        first: jax.Array,
        key: jax.Array,
        disturbances: Disturbances | None = None,
        last: Scalar = jnp.inf,
        stretch: Callable[[jax.Array], jax.Array] | None = None,
    ) -> tuple[Rig, Trace]:
        """The steps of 5 s in one period, after `first` steps. Those past the deadline or `last` have no
        length.

        `stretch` gives a factor on a step's length, from the current that the charger asks for.
        """
        period = loop.period_steps(charger)
        numbers = first + 1 + jnp.arange(period)
        noise = jax.vmap(lambda number: draw_noise(jax.random.fold_in(key, number)))(numbers)
        end = jnp.minimum(rig.memory.request.deadline, STEP * last)
        lengths, calls = step_lengths(end - STEP * first, period), None
        if disturbances is not None:
            chances = jax.random.uniform(jax.random.fold_in(key, _CALLS_STREAM - first), (period,))
            calls = (chances < disturbances.call_chance) | (numbers % period == 0) | (lengths < STEP)

        def step(rig: Rig, row: Any) -> tuple[Rig, Trace]:
            dt, noise, call = row
            if stretch is not None:
                dt *= stretch(jnp.maximum(loop.act(charger, rig.memory)[1], (rig.unheard > 0) * rig.command))
            return self.step(charger, cell, rig, dt, noise, disturbances, call)

        # With no network in it, this loop compiles into one kernel.
        rows = (lengths, noise, calls)
        return jax.lax.scan(shared_body(step, rig, rows), rig, rows)

    def run(
        self,
        charger: Charger,
        decide: loop.Decide,
        cell: Cell,
        rig: Rig,
        steps: int,
        key: jax.Array,
        disturbances: Disturbances | None = None,
        first: jax.Array | int = 0,
    ) -> tuple[Trace, Rig]:
        """Run `steps` steps of a policy's charge, from the update at the step numbered `first`."""
        period = loop.period_steps(charger)

        def one_period(rig: Rig, done: jax.Array) -> tuple[Rig, Trace]:
            rig = rig._replace(memory=loop.correct_and_decide(charger, decide, rig.memory))
            return self.run_period(charger, cell, rig, done, key, disturbances, first + steps)

        rig, traces = jax.lax.scan(one_period, rig, first + jnp.arange(0, steps, period))
        trace = jax.tree.map(lambda leaf: leaf.ravel()[:steps], traces)
        return dataclasses.replace(trace, final_state=rig.state), rig


def closed_loop(
    charger: Charger,
    decide: loop.Decide,
    cell: Cell,
    state: State,
    request: Request,
    steps: int,
    key: jax.Array,
    bench: Bench | None = None,
) -> Trace:
    """One whole charge, on the grid of `step_lengths`."""
    bench = bench or Bench.of(charger.task)
    rig = bench.begin(charger, cell, state, request, key)
    return bench.run(charger, decide, cell, rig, steps, key)[0]
