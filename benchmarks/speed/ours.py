"""The jobs, as a user of spmet-jax would write them."""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import spmet_jax as sj
from benchmarks.speed.timing import Entry
from benchmarks.speed.workload import DT, START_SOC, Workload, controller, currents, ripple, start
from spmet_jax import protocols
from spmet_jax.solver.rollout import rollout


def compiled(name: str, function: Callable[..., Any], arguments: tuple[Any, ...], cell_steps: int) -> Entry:
    """Compile a jitted function. Its memory is what XLA reserves for arguments, results and scratch."""
    arguments = jax.device_put(arguments)
    begun = time.perf_counter()
    traced, marks = function.trace(*arguments), [begun, time.perf_counter()]  # type: ignore[attr-defined]
    lowered, marks = traced.lower(), [*marks, time.perf_counter()]
    program, marks = lowered.compile(), [*marks, time.perf_counter()]
    phases = dict(zip(("tracing_s", "lowering_s", "xla_s"), np.diff(marks).tolist(), strict=True))
    sizes = program.memory_analysis()
    each = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
    devices = jax.tree.leaves(jax.block_until_ready(program(*arguments)))[0].devices()
    memory = each * len(devices) / 1e6
    setup = marks[-1] - begun
    return Entry(name, lambda: jax.block_until_ready(program(*arguments)), cell_steps, setup, memory, phases)


def charges(
    name: str, cell: sj.Cell, count: int, steps: int, mapped: Callable[..., Any] = sj.batched
) -> Entry:
    """Constant-current charges, with the voltage after every step."""

    def charge(state: sj.State, current: jax.Array) -> jax.Array:
        return sj.simulate(cell, state, jnp.full(steps, current), DT).voltage

    levels = currents(cell, count) * min(1.0, 3600 / (steps * DT))  # a longer charge is slower
    return compiled(name, mapped(charge, (None, 0)), (start(cell), levels), count * steps)


def solved_charges(name: str, cell: sj.Cell, count: int, work: Workload, **how: Any) -> Entry:
    """The same in adaptive steps."""

    def charge(state: sj.State, current: jax.Array) -> jax.Array:
        return solved_charge(cell, state, current, work, **how).voltage

    arguments = start(cell), currents(cell, count)
    return compiled(name, sj.batched(charge, (None, 0)), arguments, count * work.steps)


def solved_charge(cell: sj.Cell, state: sj.State, current: Any, work: Workload, **how: Any) -> sj.Trace:
    stage = protocols.constant_current(current, until=protocols.after(work.times[-1]))
    return protocols.solve(cell, state, [stage], work.times[1:], **how)


def one_charge(name: str, cell: sj.Cell, steps: int) -> Entry:
    charge = jax.jit(lambda state, current: sj.simulate(cell, state, current, DT).voltage)
    return compiled(name, charge, (start(cell), np.full(steps, currents(cell, 1)[0])), steps)


def varied_charges(
    name: str, cell: sj.Cell, count: int, steps: int, mapped: Callable[..., Any] = sj.batched
) -> Entry:
    """Cells with 80 to 100% of their capacity, each with its own copy of every parameter."""

    def aged(key: jax.Array, health: jax.Array) -> tuple[sj.Cell, sj.State]:
        own = sj.age(cell, sj.sample_ageing(cell, key, health))
        return own, sj.equilibrium(own, soc=START_SOC)

    def charge(cell: sj.Cell, state: sj.State, current: jax.Array) -> jax.Array:
        return sj.simulate(cell, state, jnp.full(steps, current), DT).voltage

    health = np.linspace(0.8, 1.0, count)
    cells, states = jax.jit(jax.vmap(aged))(jax.random.split(jax.random.key(0), count), health)
    return compiled(name, mapped(charge), (cells, states, health * currents(cell, count)), count * steps)


def closed_loop(name: str, cell: sj.Cell, count: int, steps: int) -> Entry:
    def charge(state: sj.State, level: jax.Array) -> jax.Array:
        def control(_: None, state: sj.State, factor: jax.Array) -> tuple[None, jax.Array, float]:
            return None, controller(level, factor, sj.observe(cell, state).voltage), DT

        return rollout(cell, state, control, jnp.asarray(ripple(steps)))[0].voltage

    return compiled(name, sj.batched(charge, (None, 0)), (start(cell), currents(cell, count)), count * steps)


def value_and_gradient(cell: sj.Cell, count: int, steps: int, by_parameters: bool) -> tuple[Entry, Entry]:
    """A loss of SEI, voltage and temperature: alone, and with its gradient by every step's current."""

    def loss(current: jax.Array, cell: sj.Cell, state: sj.State) -> jax.Array:
        trace = sj.simulate(cell, state, current, DT)
        return trace.sei_loss[-1] + trace.voltage.mean() + trace.temperature.mean()

    profiles = np.outer(currents(cell, count), ripple(steps))
    arguments = (profiles[0] if count == 1 else profiles, cell, start(cell))
    prepare = jax.jit if count == 1 else lambda function: sj.batched(function, (0, None, None))
    both = jax.value_and_grad(loss, (0, 1) if by_parameters else 0)
    label = "current and parameters" if by_parameters else "current"
    return (
        compiled(f"value, batch of {count}", prepare(loss), arguments, count * steps),
        compiled(f"gradient by {label}, batch of {count}", prepare(both), arguments, count * steps),
    )
