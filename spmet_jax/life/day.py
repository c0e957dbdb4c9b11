"""One day of a routine, for a whole fleet and any way of charging.

A day starts at plug-in, from an equilibrium of the cell as worn as it then is: its lost lithium, film and
lost material are folded into its parameters, and each mechanism keeps its own state.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.ageing import Ageing, age
from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.cells.wear import Wear, as_ageing, health, resumed, unworn, worn
from spmet_jax.charging.baselines import BASELINES, Method
from spmet_jax.charging.fastest import charge_to_deliver, track_limits
from spmet_jax.charging.limits import Margins
from spmet_jax.charging.outcome import Outcome, assess
from spmet_jax.charging.request import STEP, Request, step_lengths, subdivided
from spmet_jax.life.routine import Routine
from spmet_jax.physics.cell import Cell, Provenance
from spmet_jax.physics.equilibrium import capacity, equilibrium
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.reversible import lasting
from spmet_jax.physics.state import State
from spmet_jax.solver.batch import batched
from spmet_jax.solver.rollout import simulate
from spmet_jax.units import AMP_HOUR

DELAYED = "delayed"
"""Charge-at-once, moved to end at the deadline. It parts the gain of timing from that of shaping."""

_STEP_AWAY = 30.0  # s, in use
_STEP_AT_REST = 240.0  # s, unplugged and not in use
_MOST_MERGED = 12  # steps of 5 s
_CHANGES = 512  # of current, for which a merged schedule has room
_fleet_ageing = batched(as_ageing, (None, 0))


class Member(NamedTuple):
    """How one cell of the fleet differs from the routine."""

    temperature: Any  # K
    use: Any  # factor on the charge that is used
    speed: dict[str, Any]  # factor on each mechanism
    laws: dict[str, Any]  # by path, ageing parameters of its own


class Schedule(NamedTuple):
    """The hours on the charger, by cell and step. Steps of no length pad it."""

    currents: np.ndarray  # A
    dt: np.ndarray  # s

    def merged(self) -> "Schedule":
        """With equal currents in steps of up to a minute, if that shortens it much."""
        currents, (cells, steps) = self.currents, self.currents.shape
        begins = np.diff(currents, prepend=np.nan) != 0
        begins[:, ::_MOST_MERGED] = True
        size, places = steps // _MOST_MERGED + _CHANGES, np.cumsum(begins, axis=1) - 1
        if size >= steps or places.max() >= size:
            return self
        flat = (places + size * np.arange(cells)[:, None]).ravel()
        merged = (np.bincount(flat, each.ravel(), cells * size) for each in (currents * begins, self.dt))
        return Schedule(*(each.reshape(cells, size).astype(currents.dtype) for each in merged))


class Day(NamedTuple):
    """What one day did to one cell."""

    wear: Wear  # added
    delivered: Any  # share of the day's use that the method itself put in
    min_anode_potential: Any  # V
    margins: Margins
    fault: Any


class Days:
    """Holds what is compiled, which cells with other mechanisms then share as far as they can."""

    def __init__(self, routine: Routine, methods: Mapping[str, Method]) -> None:
        self.routine = routine
        self._steps = math.ceil(routine.window / STEP)
        self._request = Request(routine.window, routine.target)
        self.methods = BASELINES | {"at-once": self._at_once} | dict(methods)
        self._choose = {
            name: batched(functools.partial(self._currents, method), (None, 0, 0))
            for name, method in self.methods.items()
        }
        self._live = {
            plain: batched(functools.partial(self._whole_day, plain), (None, 0, 0, 0))
            for plain in (False, True)
        }
        self.health: Callable[[Cell, Wear], Any] = batched(health, (None, 0))

    def draw_fleet(
        self, cell: Cell, size: int, seed: int, doubts: Mapping[str, np.ndarray]
    ) -> tuple[Member, Wear]:
        """New cells. A smaller fleet is the start of a larger one, and a mechanism's draws are its own.

        After them comes one cell, in the middle of the spread, for each set of ageing parameters in `doubts`.
        """
        extra, fitted = len(next(iter(doubts.values()), ())), parameters(cell)

        def uniform(name: str) -> np.ndarray:
            return np.pad(np.random.default_rng([seed, *name.encode()]).uniform(-1, 1, size), (0, extra))

        spread = self.routine.spread
        members = Member(
            temperature=self.routine.temperature + spread.temperature_k * uniform("temperature"),
            use=1 + spread.use * uniform("use"),
            speed={name: spread.ageing ** uniform(f"speed of {name}") for name in cell.mechanisms},
            laws={path: np.r_[np.full(size, fitted[path]), values] for path, values in doubts.items()},
        )
        new = jax.tree.map(
            lambda leaf: np.broadcast_to(leaf, (size + extra, *leaf.shape)).astype(float), unworn(cell)
        )
        return members, new

    def choose(self, method: str, cell: Cell, members: Member, wear: Wear) -> Schedule:
        """The method's currents for each cell, as worn as it is."""
        if method == DELAYED and method not in self.methods:
            return self._delayed(self.choose("at-once", cell, members, wear))
        if method == "cccv":
            constant = self.choose("cc", cell, members, wear)
            if self.cccv_is_cc(self.live(cell, members, wear, constant).margins):
                return constant
        # One day's ageing hardly moves the currents. Without it, one compilation serves every ageing law.
        ageless = dataclasses.replace(cell, mechanisms={}, provenance=Provenance())
        ageing = jax.device_get(_fleet_ageing(cell, wear))
        currents = np.asarray(self._choose[method](ageless, members._replace(speed={}, laws={}), ageing))
        return Schedule(
            currents, np.broadcast_to(step_lengths(self.routine.window, self._steps), currents.shape)
        )

    def cccv_is_cc(self, margins: Margins) -> bool:
        """Given CC's margins. Where it never reaches a limit, CC-CV's search need not even be compiled."""
        are_usual = all(self.methods[name] is BASELINES[name] for name in ("cc", "cccv"))
        return are_usual and bool(min(margins.max_voltage.min(), margins.max_current.min()) >= 0)

    def _delayed(self, early: Schedule) -> Schedule:
        idle = np.argmax(early.currents[:, ::-1] > 0, axis=1)
        return early._replace(
            currents=np.stack([np.roll(*each) for each in zip(early.currents, idle, strict=True)])
        )

    def live(self, cell: Cell, members: Member, wear: Wear, schedule: Schedule, plain: bool = False) -> Day:
        """`plain` takes steps of 5 s all day."""
        return jax.device_get(
            self._live[plain](cell, members, wear, schedule if plain else schedule.merged())
        )

    def _start_soc(self, fresh: Cell, aged: Cell, member: Member) -> jax.Array:
        """Where the day's use leaves a cell that was charged to the target."""
        used = member.use * self.routine.daily_use * capacity(fresh) / capacity(aged)
        return jnp.maximum(self.routine.target - used, 0.0)

    def _currents(self, method: Method, fresh: Cell, member: Member, ageing: Ageing) -> jax.Array:
        cell = age(fresh, ageing)
        soc = self._start_soc(fresh, cell, member)
        state = equilibrium(cell, soc=soc, temperature=member.temperature)
        return method(cell, state, self._request, self._steps)

    def _at_once(self, cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
        """The charger's current from the moment of plugging in, cut back wherever a limit binds."""
        most = self.routine.charger.amperes(cell.nominal_capacity / AMP_HOUR)  # type: ignore[arg-type]
        limits = dataclasses.replace(cell.limits, max_current=jnp.minimum(most, cell.limits.max_current))
        charge = charge_to_deliver(state, request.target_soc)
        return track_limits(cell, state, limits, charge, step_lengths(request.deadline, steps)).currents

    def _whole_day(self, plain: bool, fresh: Cell, member: Member, wear: Wear, schedule: Schedule) -> Day:
        cell = worn(with_parameters(fresh, member.laws), wear)
        state = resumed(cell, wear, self._start_soc(fresh, cell, member), member.temperature)
        use, durations = self.routine.away()
        rates, away = subdivided(use, durations, STEP if plain else np.where(use, _STEP_AWAY, _STEP_AT_REST))
        scale, (charging, plugged) = member.use * capacity(fresh), schedule
        needed = self._request.charge_needed(state)
        delivered = jnp.sum(charging * plugged) / needed
        # So that all put in the same charge, an excess is trimmed, and a trickle makes up a shortfall.
        trickle = jnp.maximum(1 - delivered, 0.0) * needed / self.routine.window
        currents = jnp.where(plugged > 0, charging / jnp.maximum(delivered, 1.0) + trickle, 0.0)

        def live(start: State, _: None) -> tuple[State, tuple[Outcome, Wear]]:
            trace = simulate(cell, start, jnp.append(currents, scale * rates), jnp.append(plugged, away))
            end = trace.final_state
            again = dataclasses.replace(state, anode=end.anode, cathode=end.cathode)
            return again, (assess(cell, self._request, trace), end.damage)

        # A blend or a hysteresis remembers the day before, so that is lived too, and not counted.
        days = jax.lax.scan(live, state, length=2 if cell.is_composite else 1)[1]
        outcome, damage = jax.tree.map(lambda each: each[-1], days)

        def added(name: str, done: Damage) -> Damage:
            faster = jax.tree.map(lambda each: member.speed[name] * each, done)
            return dataclasses.replace(faster, state=done.state)

        wear = {name: added(name, done) for name, done in lasting(cell, damage).items()}
        return Day(wear, delivered, outcome.min_anode_potential, outcome.margins, outcome.fault)
