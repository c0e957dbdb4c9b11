"""A charger wired to a simulated cell. Only what `Bench.read` gives passes from the cell to the charger."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from spmet_jax.charging.request import STEP, Request, step_lengths
from spmet_jax.control import loop
from spmet_jax.control.charger import Charger
from spmet_jax.control.sensors import Accuracy, Instruments, Measurement, draw_noise, measure
from spmet_jax.control.task import Sensors, Task
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import observe
from spmet_jax.physics.state import State
from spmet_jax.solver.rollout import Trace, rollout
from spmet_jax.solver.sharing import shared

Gauge: TypeAlias = Callable[[State], Scalar]
"""The true state → the SOC that a gauge shows."""

_INSTRUMENTS_STREAM = 2**31 - 1  # beyond the number of any step


def exact_gauge(state: State) -> Scalar:
    return state.soc


class Wiring(NamedTuple):
    """What a charge on the bench carries, beside the cell's state."""

    memory: loop.Memory
    instruments: Instruments


class Bench(NamedTuple):
    """The sensors that a simulated cell is read through and, if there is one, the gauge."""

    accuracy: Accuracy
    gauge: Partial | None

    @staticmethod
    def of(task: Task, sensors: Sensors | None = None, gauge: Gauge | None = None) -> "Bench":
        """By default the task's sensors, and a gauge only for a charger that cannot do without."""
        gauge = gauge or (exact_gauge if task.is_handed_soc else None)
        accuracy = Accuracy.of(task.noise, sensors or task.sensors)
        return Bench(accuracy, gauge if gauge is None or isinstance(gauge, Partial) else Partial(gauge))

    def instruments(self, cell: Cell, state: State, key: jax.Array) -> Instruments:
        key = jax.random.fold_in(key, _INSTRUMENTS_STREAM)
        return Instruments.draw(cell, self.accuracy, key, state.can_temperature)

    def read(
        self, cell: Cell, state: State, instruments: Instruments, noise: jax.Array, dt: Scalar = STEP
    ) -> tuple[Instruments, Measurement]:
        instruments = instruments.after(state.can_temperature, dt)
        now = measure(cell, self.accuracy, instruments, observe(cell, state), noise, dt)
        return instruments, now if self.gauge is None else now._replace(soc=self.gauge(state))

    def plug_in(
        self, start: Callable[[Measurement], Any], cell: Cell, state: State, request: Request, key: jax.Array
    ) -> Wiring:
        """`start` is the charger's. `key` draws the sensors' errors and noise."""
        noise = draw_noise(jax.random.fold_in(key, 0))
        instruments, first = self.read(cell, state, self.instruments(cell, state, key), noise)
        return Wiring(loop.begin(request, start(first)), instruments)

    def run(
        self,
        charger: Charger,
        decide: loop.Decide,
        cell: Cell,
        state: State,
        wiring: Wiring,
        steps: int,
        key: jax.Array,
    ) -> tuple[Trace, Wiring]:
        """Go on from a beat for so many steps of 5 s. Those after the deadline have no length."""
        beat = loop.beat(charger)

        @shared
        def listen(state: State, wiring: Wiring) -> Wiring:
            noise = draw_noise(jax.random.fold_in(key, wiring.memory.steps))
            instruments, now = self.read(cell, state, wiring.instruments, noise)
            return Wiring(loop.listen(charger, wiring.memory, now), instruments)

        def control(wiring: Wiring, state: State, dt: jax.Array) -> tuple[Wiring, jax.Array, jax.Array]:
            heard = wiring.memory.steps % beat == 0
            wiring = jax.tree.map(functools.partial(jnp.where, heard), wiring, listen(state, wiring))
            memory, current = loop.act(charger, wiring.memory)
            return wiring._replace(memory=memory), current, dt

        # `loop.advance` in two levels. With no network in it, the inner one compiles into one kernel.
        def one_beat(carry: tuple[State, Wiring], lengths: jax.Array) -> tuple[tuple[State, Wiring], Trace]:
            wiring = listen(*carry)
            wiring = wiring._replace(memory=loop.think(charger, decide, wiring.memory))
            trace, wiring = rollout(cell, carry[0], control, lengths, wiring)
            return (trace.final_state, wiring), dataclasses.replace(trace, final_state=None)  # type: ignore[arg-type]

        time_left = wiring.memory.request.deadline - STEP * wiring.memory.steps
        lengths = jnp.pad(step_lengths(time_left, steps), (0, -steps % beat)).reshape(-1, beat)
        (state, wiring), traces = jax.lax.scan(one_beat, (state, wiring), lengths)
        trace = jax.tree.map(lambda leaf: leaf.ravel()[:steps], traces)
        return dataclasses.replace(trace, final_state=state), wiring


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
    wiring = bench.plug_in(charger.start, cell, state, request, key)
    return bench.run(charger, decide, cell, state, wiring, steps, key)[0]
