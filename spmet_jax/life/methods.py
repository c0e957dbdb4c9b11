"""The ways of charging that a study compares, each turned into a schedule for a whole fleet."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.ageing import Ageing, age
from spmet_jax.cells.wear import Wear, as_ageing
from spmet_jax.charging.baselines import BASELINES, Method
from spmet_jax.charging.fastest import charge_to_deliver, track_limits
from spmet_jax.charging.limits import Margins
from spmet_jax.charging.request import Request, grid, step_lengths
from spmet_jax.life.calendar import Calendar
from spmet_jax.life.day import Day, NightSteps, live, meeting_reserve, resampled, start_soc
from spmet_jax.life.fleet import Member
from spmet_jax.life.integration import Age
from spmet_jax.life.routine import Routine
from spmet_jax.life.strategy import Strategy
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.state import State
from spmet_jax.solver.arrays import on_device, on_host
from spmet_jax.solver.batch import batched
from spmet_jax.units import AMP_HOUR

DELAYED = "delayed"
"""Charge-at-once, moved to end at the deadline. It parts the gain of timing from that of shaping."""

_MOST_MERGED = 24  # steps of 5 s
_CHANGES = 512  # of current, for which a merged schedule has room
_RESTED = 1800.0  # s after its last use, from which a method may take a cell to be at rest


@runtime_checkable
class Learning(Protocol):
    """A method that keeps what it has found out about a cell, from night to night."""

    def first_memory(self) -> Any: ...

    def __call__(
        self, cell: Cell, state: State, request: Request, steps: int, memory: Any
    ) -> tuple[jax.Array, Any]: ...


AnyMethod: TypeAlias = Method | Learning | Strategy


class WornFleet(NamedTuple):
    """Some cells, as worn as they are."""

    cell: Cell
    members: Member
    age: Age


@functools.partial(batched, in_axes=(None, 0))
def _assessed(cell: Cell, wear: Wear) -> tuple[Age, Ageing]:
    return Age.of(cell, wear), as_ageing(cell, wear)


@functools.partial(batched, in_axes=(None, None, None, 0, 0, 0))
def _lived(*arguments: Any) -> Day:
    return live(*arguments)._replace(on_charge=None, currents=None)  # type: ignore[arg-type]


def fleet_with(cell: Cell, members: Member, wear: Wear) -> WornFleet:
    return WornFleet(cell, members, on_host(_assessed(cell, on_device(wear))[0]))


def one_day(fleet: WornFleet, calendar: Calendar, kind: int, schedule: NightSteps) -> Day:
    return on_host(_lived(fleet.cell, calendar, kind, *on_device((fleet.members, fleet.age, schedule))))


class Methods:
    """Holds what is compiled, which cells with other mechanisms then share."""

    def __init__(self, routine: Routine, own: Mapping[str, AnyMethod]) -> None:
        self.routine, self.calendar = routine, on_device(Calendar.of(routine))
        self.by_name: dict[str, AnyMethod] = {**BASELINES, "at-once": self._at_once, **own}
        # In plain numbers, by which a method may branch or choose its shapes.
        plain = Calendar.of(routine)
        self._request = Request(routine.window, routine.target, plain.reserve if routine.reserve else None)
        self._target, self._dt = plain.target, grid(routine.window)
        rests = [routine.away(weekday)[1][-1] for weekday in range(7)]
        self._arrives_unrested = min(rests) < _RESTED or any(each.outdoors for each in routine.year)
        self._compiled = {
            name: batched(functools.partial(self._shares, method), (None, 0, 0, 0, 0, 0))
            for name, method in self.by_name.items()
        }
        for method in own.values():
            if isinstance(method, Strategy):
                method.check(plain)

    def first_memory(self, name: str, cells: int) -> Any:
        memory = method.first_memory() if isinstance(method := self.by_name.get(name), Learning) else None
        return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (cells, *np.shape(leaf))), memory)

    def compile(self, name: str, fleet: WornFleet) -> None:
        self.choose(name, fleet, 0, self.first_memory(name, len(fleet.members.use)))

    def choose(self, name: str, fleet: WornFleet, kind: int, memory: Any = None) -> tuple[NightSteps, Any]:
        """The method's night for each cell, in steps of 5 s; and its memory after it."""
        if name == DELAYED and name not in self.by_name:
            return self._delayed(fleet, kind), None
        if isinstance(method := self.by_name[name], Strategy):
            return self._following(method, fleet, kind), None
        if name == "cccv":
            constant = self.choose("cc", fleet, kind)[0]
            if self.cccv_is_cc(one_day(fleet, self.calendar, kind, merged(constant)).margins):
                return constant, None
        arrival = {}
        if self._arrives_unrested:
            arrival = one_day(fleet, self.calendar, kind, self.steady(len(fleet.members.use))).arrival
        # One day's ageing hardly moves the currents. Without it, one compilation serves every ageing law.
        ageless, members = dataclasses.replace(fleet.cell, mechanisms={}), fleet.members
        ageing = on_host(_assessed(fleet.cell, on_device(fleet.age.wear))[1])
        shares, memory = self._compiled[name](
            ageless,
            ageing,
            self._start_soc(fleet, kind),
            np.asarray(self.calendar.temperature)[kind] + members.warmer,
            arrival,
            memory,
        )
        return self._schedule(np.asarray(shares), self.calendar.target), on_host(memory)

    def steady(self, cells: int) -> NightSteps:
        """One current all night, `merged`."""
        return merged(self._schedule(np.tile(self._dt / self._dt.sum(), (cells, 1)), self.calendar.target))

    def cccv_is_cc(self, margins: Margins) -> bool:
        """Given CC's margins. Where it never reaches a limit, CC-CV's search need not even be compiled."""
        are_usual = all(self.by_name[name] is BASELINES[name] for name in ("cc", "cccv"))
        return are_usual and bool(min(margins.max_voltage.min(), margins.max_current.min()) >= 0)

    def _schedule(self, shares: np.ndarray, target: Any) -> NightSteps:
        return NightSteps(
            shares, np.broadcast_to(self._dt, shares.shape), np.broadcast_to(target, len(shares))
        )

    def _start_soc(self, fleet: WornFleet, kind: int) -> jax.Array:
        return start_soc(self.calendar.target, fleet.members.use * self.calendar.use[kind], fleet.age.health)

    def _following(self, strategy: Strategy, fleet: WornFleet, kind: int) -> NightSteps:
        periods = on_host(_periods(strategy, self.calendar, kind, fleet.age.health))
        shares = np.stack(
            [resampled(*each, self._dt) for each in zip(periods.shares, periods.dt, strict=True)]
        )
        return self._with_reserve(self._schedule(shares, periods.target), fleet, kind)

    def _delayed(self, fleet: WornFleet, kind: int) -> NightSteps:
        early = self.choose("at-once", fleet, kind)[0]
        currents = early.shares / self._dt
        idle = np.argmax(currents[:, ::-1] > 0, axis=1)
        late = np.stack([np.roll(*each) for each in zip(currents, idle, strict=True)]) * self._dt
        return self._with_reserve(early._replace(shares=late), fleet, kind)

    def _with_reserve(self, schedule: NightSteps, fleet: WornFleet, kind: int) -> NightSteps:
        if not self.routine.reserve:
            return schedule
        soc = start_soc(schedule.target, fleet.members.use * self.calendar.use[kind], fleet.age.health)
        return on_host(_meeting_reserve(schedule, self.calendar.reserve, soc)[0])

    def _shares(
        self,
        method: Any,
        fresh: Cell,
        ageing: Ageing,
        soc: Any,
        temperature: Any,
        arrival: dict[str, Any],
        memory: Any,
    ) -> tuple[jax.Array, Any]:
        cell, steps = age(fresh, ageing), len(self._dt)
        state = dataclasses.replace(equilibrium(cell, soc=soc, temperature=temperature), **arrival)
        request = self._request
        if isinstance(method, Learning):
            currents, memory = method(cell, state, request, steps, memory)
        else:
            currents = method(cell, state, request, steps)
        needed = Request(0.0, self._target).charge_needed(state)
        return jnp.where(needed > 0, currents * self._dt / needed, 0.0), memory

    def _at_once(self, cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
        """The charger's current from the moment of plugging in, cut back wherever a limit binds."""
        most = self.routine.charger.amperes(cell.nominal_capacity / AMP_HOUR)  # type: ignore[arg-type]
        # A cell that comes in from the cold is not kept waiting. The study says if that passes a limit.
        will_warm = state.ambient_temperature >= cell.limits.min_temperature
        limits = dataclasses.replace(
            cell.limits,
            max_current=jnp.minimum(most, cell.limits.max_current),
            min_temperature=jnp.where(will_warm, -jnp.inf, cell.limits.min_temperature),
        )
        charge = charge_to_deliver(state, request.target_soc)
        return track_limits(cell, state, limits, charge, step_lengths(request.deadline, steps)).currents


_periods = jax.jit(jax.vmap(Strategy.periods, (None, None, None, 0)))
_meeting_reserve = jax.jit(jax.vmap(meeting_reserve, (0, None, 0)))


def merged(schedule: NightSteps) -> NightSteps:
    """With equal currents in steps of up to two minutes, if that shortens it much."""
    currents, (cells, steps) = schedule.shares / schedule.dt, schedule.shares.shape
    begins = ~(np.abs(np.diff(currents, prepend=np.nan)) <= 1e-5 * currents)
    begins[:, ::_MOST_MERGED] = True
    size, places = math.ceil(steps / _MOST_MERGED) + _CHANGES, np.cumsum(begins, axis=1) - 1
    if size >= steps or places.max() >= size:
        return schedule
    flat = (places + size * np.arange(cells)[:, None]).ravel()
    shares, dt = (np.bincount(flat, each.ravel(), cells * size).reshape(cells, size) for each in schedule[:2])
    return NightSteps(shares, dt, schedule.target)
