"""The C against Python in closed loop, on varied cells, in two ways.

*Apart,* each charges its own copy of the cells, with the same noise and mishaps. *Beside,* Python takes the
C's readings and its last current, so that a difference of rounding cannot feed back and grow.
As a control, Python runs apart from itself, with every voltage that it reads one float32 step higher.
"""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import spmet_jax as sj
from benchmarks.firmware.building import CCharger
from spmet_agents import Policy
from spmet_jax.control import loop
from spmet_jax.control.charger import on_board
from spmet_jax.control.scenario import HINT_DEVIATION
from spmet_jax.control.sensors import Measurement
from spmet_jax.solver.arrays import on_host, strongly_typed

_NOISE = np.array([[0.005], [0.001], [0.1]])  # A, V, K


class Agreement(NamedTuple):
    apart: np.ndarray  # for each loop, the largest difference of current, as a share of 1C
    beside: np.ndarray
    control: np.ndarray
    faults: np.ndarray  # in C, then in Python
    notices_differ: int  # steps, beside


def compare(policy: Policy, library: ctypes.CDLL, loops: int, steps: int, seed: int) -> Agreement:
    """Calls are 2 to 30 s apart. Some loops have hints, a weak supply, a dropout, a load or a dead sensor."""
    random, charger, fresh = np.random.default_rng(seed), policy.charger, on_board(policy.cell)

    def drawn(low: float, high: float, share: float = 1.0, otherwise: float = 0.0) -> np.ndarray:
        values = np.where(random.random(loops) < share, random.uniform(low, high, loops), otherwise)
        return values.astype(np.float32)

    period, health, target = random.choice([5.0, 10.0, 24.0], loops), drawn(0.8, 1), drawn(0.6, 1)
    deadline, one_c = np.float32(period * steps) * drawn(0.5, 0.95), float(charger.one_c)
    told, cap, by = health * drawn(0.98, 1.02, 0.4), drawn(1, 8, 0.3, 99), deadline * drawn(0.2, 0.8, 0.3)
    reserve, gauge_error = np.float32(0.55) * (by > 0), drawn(-0.02, 0.02, 0.3, np.nan)
    weak, dropout, load = drawn(0.6, 1, 0.2, 1), drawn(1, steps, 0.3, -99), drawn(0, 0.2 * one_c, 0.15)
    dies, sensor = drawn(5, steps / 2, 0.25, np.inf), random.integers(3, size=loops)

    @jax.jit
    @jax.vmap
    def aged(health: Any, soc: Any, temperature: Any) -> tuple[sj.Cell, sj.State]:
        cell = sj.age(fresh, sj.typical_ageing(fresh, health))
        return cell, sj.equilibrium(cell, soc=soc, temperature=temperature)

    @jax.jit
    @jax.vmap
    def plant(cell: sj.Cell, state: sj.State, current: Any, dt: Any) -> tuple[sj.State, sj.Reading]:
        state = sj.step(cell, state, current, dt)
        return state, sj.observe(cell, state)

    @jax.jit
    @jax.vmap
    def begin(cap: Any, request: sj.Request, now: Measurement, told: Any) -> loop.Memory:
        hint = charger.from_health(told, HINT_DEVIATION * (told > 0))
        return loop.begin(charger.with_max_current(cap), request, now, hint)

    @jax.jit
    @jax.vmap
    def advance(cap: Any, memory: loop.Memory, now: Measurement, dt: Any) -> Any:
        own = charger.with_max_current(cap)
        memory, current = loop.advance(own, loop.by_network(own, policy.actor), memory, now, dt)
        return memory, (current, own.fault(memory.charger), own.notice(memory.charger))

    chargers = [CCharger(library) for _ in range(loops)]
    for at, each in enumerate(chargers):
        each.start(deadline[at], target[at])
        each.set_health(told[at])
        each.set_max_current(cap[at])
        each.set_reserve(reserve[at], by[at])
    cells, first = aged(health, drawn(0.05, 0.5), drawn(272, 315))
    noise = _NOISE * random.normal(size=(steps, 3, loops))
    gaps = np.float32(period * random.uniform(0.4, 1.25, (steps, loops)) ** (np.arange(loops) % 2))
    gaps[0] = 0

    def closed(controller: Callable[[Measurement, np.ndarray], Any]) -> list[np.ndarray]:
        """The currents, faults and notices, by step and loop."""
        state, flowing, read, rows = first, np.zeros(loops, np.float32), np.zeros((3, loops)), []
        for step, dt in enumerate(gaps):
            state, true = plant(cells, state, flowing, dt)
            sensed = np.array([true.current, true.voltage, true.can_temperature]) + noise[step]
            read = np.where((step > dies) & (sensor == np.c_[:3]), read, sensed).astype(np.float32)
            rows.append(controller(Measurement(np.asarray(true.soc) + gauge_error, *read), dt))
            given = rows[-1][0] * weak * (np.abs(step - dropout) > 3)
            flowing = (given - load * (np.abs(step - 40) < 20)).astype(np.float32)
        return list(np.transpose(rows, (1, 0, 2)))

    seen: list[tuple[Measurement, np.ndarray, np.ndarray]] = []

    def in_c(now: Measurement, dt: np.ndarray) -> np.ndarray:
        def call(charger: CCharger, gauge: float, *arguments: float) -> tuple[float, int, int]:
            charger.set_gauge(gauge)
            return charger.step(*arguments), charger.fault(), charger.notice()

        seen.append((now, dt, np.transpose(list(map(call, chargers, *now, dt)))))
        return seen[-1][-1]

    memory = None

    def in_python(now: Measurement, dt: np.ndarray) -> np.ndarray:
        nonlocal memory
        if memory is None:
            memory = strongly_typed(
                begin(cap, sj.Request(deadline, target, sj.Reserve(reserve, by)), now, told)
            )
        memory, results = advance(cap, memory, now, dt)
        return np.array(on_host(results))

    currents, faults, notices = np.stack([closed(in_c), closed(in_python)], axis=1)
    memory = None
    nudged = closed(lambda now, dt: in_python(now._replace(voltage=np.nextafter(now.voltage, 9)), dt))[0]
    memory, rows = None, []
    for now, dt, given in seen:
        rows.append(in_python(now, dt))
        memory = memory._replace(charger=memory.charger._replace(command=given[0].astype(np.float32)))
    shadow, _, shadow_notices = np.transpose(rows, (1, 0, 2))
    return Agreement(
        apart=np.abs(currents[0] - currents[1]).max(axis=0) / one_c,
        beside=np.abs(currents[0] - shadow).max(axis=0) / one_c,
        control=np.abs(nudged - currents[1]).max(axis=0) / one_c,
        faults=faults[:, -1],
        notices_differ=int(np.sum((notices[0] != shadow_notices) & (faults[0] == 0))),
    )
