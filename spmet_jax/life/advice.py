"""What `optimise_life` found, as currents and in words."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spmet_jax.charging.request import grid
from spmet_jax.errors import InputError
from spmet_jax.life.calendar import Calendar, kinds_of_day
from spmet_jax.life.day import meeting_reserve, resampled, start_soc
from spmet_jax.life.routine import END_OF_LIFE, Routine
from spmet_jax.life.strategy import Strategy
from spmet_jax.quantities import format_clock
from spmet_jax.solver.arrays import on_host
from spmet_jax.units import AMP_HOUR, DAY

_NO_TIME = 0.05  # s, which rounding can leave of a period
_STEADY = 1.25  # the most current over the least, for which one figure serves
_WORTH_SAYING = 1800.0  # s, by which a start differs


class Night(NamedTuple):
    """One night's charge, for a cell in the middle of the routine's spread.

    Attributes:
        durations: Of each period from plugging in, in s.
        currents: In each, in A.
        start_soc, target_soc: At plug-in and at the deadline.
    """

    durations: np.ndarray
    currents: np.ndarray
    start_soc: float
    target_soc: float

    @property
    def parts(self) -> list[slice]:
        """Each run of periods that charge, if it holds a hundredth of the charge."""
        edges, charges = (
            np.flatnonzero(np.diff(self.currents > 0, prepend=0, append=0)),
            self.currents * self.durations,
        )
        runs = (slice(*each) for each in edges.reshape(-1, 2))
        return [run for run in runs if charges[run].sum() > 0.01 * charges.sum()]

    @property
    def last_start(self) -> float:
        """In s from plug-in, that of a constant current which would be as late as the last part's charge."""
        last, ends = self.parts[-1], np.cumsum(self.durations)
        middle = np.average((ends - self.durations / 2)[last], weights=(self.currents * self.durations)[last])
        return float(max(2 * middle - ends[last][-1], 0.0))

    def on_grid(self) -> np.ndarray:
        """The mean current in each step of 5 s, as a `Plan` has them."""
        dt = grid(round(float(self.durations.sum())))
        return resampled(self.currents * self.durations, self.durations, dt) / dt


@dataclass(frozen=True, repr=False)
class Advice:
    """How to charge in a routine so that the cell lasts longest. `print` shows its `sentence`.

    Attributes:
        routine: The `Routine` that it is for.
        strategy: The `Strategy` that was found.
        constant: The best simple habit, as a `Strategy`: a wait and then one current, the same every night.
        days: The life under `strategy` of a cell in the middle of the routine's spread.
        converged: Whether the search had stopped gaining.
        capacity, nominal_capacity: The new cell's, in C.

    Example:
        >>> advice = sj.optimise_life(cell)  # doctest: +SKIP
        >>> sj.LifeStudy(methods={"optimised": advice.strategy}).run(cell)  # doctest: +SKIP
    """

    routine: Routine
    strategy: Strategy
    constant: Strategy
    days: float
    converged: bool
    capacity: float
    nominal_capacity: float

    @property
    def kinds(self) -> list[str]:
        """The names of the routine's kinds of day, such as "winter, Sat Sun"."""
        return [kind.name for kind in kinds_of_day(self.routine)]

    @property
    def usual_kind(self) -> int:
        """The kind of day on which the most charge is put in over a year."""
        calendar = Calendar.of(self.routine)
        return int(np.argmax(calendar.frequency * calendar.use))

    def night(self, health: float = 1.0, kind: int | None = None, strategy: Strategy | None = None) -> Night:
        """The periods of one night: its `durations` in s, `currents` in A, `start_soc` and `target_soc`.

        Args:
            health: From 0.8 to 1.
            kind: A place in `kinds`; by default `usual_kind`.
            strategy: By default the one that was found.
        """
        calendar, kind = Calendar.of(self.routine), self.usual_kind if kind is None else kind
        if not END_OF_LIFE <= health <= 1 or kind not in range(len(self.kinds)):
            raise InputError(f"Give a health from 0.8 to 1, and a kind from 0 to {len(self.kinds) - 1}.")
        periods = (strategy or self.strategy).periods(calendar, kind, health)
        soc = float(start_soc(periods.target, calendar.use[kind], health))
        shares, dt, target = on_host(meeting_reserve(periods, calendar.reserve, soc)[0])
        charges, lasts = shares * (float(target) - soc) * health * self.capacity, dt > _NO_TIME
        return Night(dt[lasts].astype(float), charges[lasts] / dt[lasts], soc, float(target))

    @property
    def sentence(self) -> str:
        """What to do, in plain words."""
        usual, used = self.night(), Calendar.of(self.routine).use > 0
        name, old = self.kinds[self.usual_kind], self.night(END_OF_LIFE)
        others = {"by 80% health": old} | {
            f"in {each}" if self.routine.season else f"on {each}": self.night(kind=kind)
            for kind, each in enumerate(self.kinds)
            if used[kind]
        }
        clauses = [self.describe(usual) + f" ({name})" * bool(name)]
        begins = float(usual.durations[: usual.parts[-1].start].sum()) if usual.parts else 0.0
        for when, other in others.items():
            # The start that was just given moves by as much as the bulk of the charge does.
            start = max(begins + other.last_start - usual.last_start, 0.0)
            later = abs(start - begins) > _WORTH_SAYING
            fuller = abs(other.target_soc - usual.target_soc) >= 0.01
            changes = [f"start at about {self._clock(start, 900)}"] * later
            if changes := changes + [f"charge to {other.target_soc:.0%}"] * fuller:
                clauses.append(f"{when}, {' and '.join(changes)}")
        text = "; ".join(clauses)
        return f"{text[0].upper()}{text[1:]}."

    def describe(self, night: Night) -> str:
        """A `night` in words."""
        if not night.parts:
            return "there is nothing to charge"
        ends, charges, phrases = np.cumsum(night.durations), np.cumsum(night.currents * night.durations), []
        socs, free = night.start_soc + charges / charges[-1] * (night.target_soc - night.start_soc), 0.0
        for part in night.parts:
            begins, end = ends[part.start] - night.durations[part.start], ends[part.stop - 1]
            waits = begins - free > 0.01 * self.routine.window
            start = f"wait until {self._clock(begins)}, then charge" if waits else "charge at once"
            pace, free = self._pace(night.durations[part], night.currents[part]), end
            phrases.append(f"{start} {pace} to reach {socs[part.stop - 1]:.0%} at {self._clock(end)}")
        return ", then ".join(phrases)

    def __repr__(self) -> str:
        return self.sentence

    def _pace(self, durations: np.ndarray, currents: np.ndarray) -> str:
        rates = currents * AMP_HOUR / self.nominal_capacity
        first, last, mean = rates[0], rates[-1], np.average(rates, weights=durations)
        if rates.max() <= _STEADY * rates.min():
            return f"at {mean:.2g}C"
        if {rates.argmax(), rates.argmin()} == {0, len(rates) - 1} or max(first, last) > 2 * min(first, last):
            trend = f"{'easing' if last < first else 'rising'} from {first:.2g}C to {last:.2g}C"
            return f"at {mean:.2g}C on average ({trend})"
        return f"at about {mean:.2g}C (between {rates.min():.2g}C and {rates.max():.2g}C)"

    def _clock(self, since_plug_in: float, to: float = 60) -> str:
        return format_clock(to * round((self.routine.plug_in + since_plug_in) / to) % DAY)
