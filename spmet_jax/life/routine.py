"""The days of a cell's life, and how the cells of a fleet differ."""

import re
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, ValidationError, model_validator

from spmet_jax import quantities
from spmet_jax.errors import InputError
from spmet_jax.settings import Fraction, Settings, Temperature, explain, typed, written
from spmet_jax.units import DAY

END_OF_LIFE = 0.8  # of the first capacity
MAX_DAYS = 18_262  # 50 years
MAX_CELLS = 4096

MAX_PROFILE_STEPS = 720

WEEK = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"weekdays": "mon-fri", "weekends": "sat-sun", "weekend": "sat-sun", "daily": "mon-sun"}
_MOST_C_RATE = 10


def _positive(current: quantities.Current) -> quantities.Current:
    if current.value <= 0:
        raise ValueError("a charger's current is above zero")
    return current


def _weekdays(given: Any) -> tuple[str, ...]:
    def number(word: str) -> int:
        found = [index for index, name in enumerate(_DAY_NAMES) if len(word) > 1 and name.startswith(word)]
        if not found:
            raise ValueError(f'{word!r} is no day of the week. Write, say, "Mon-Fri" or "Sat, Sun"')
        return found[0]

    text = ",".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    chosen: set[int] = set()
    for part in re.split(r"[,;\s]+", re.sub(r"\s*(?:[-–]|\bto\b)\s*", "-", text.strip().lower())):
        ends = [number(word) for word in _GROUPS.get(part, part).split("-", 1)]
        chosen |= {(ends[0] + later) % 7 for later in range((ends[-1] - ends[0]) % 7 + 1)}
    return tuple(WEEK[index] for index in sorted(chosen))


def _discharging(profile: tuple[float, ...]) -> tuple[float, ...]:
    if abs(sum(profile)) <= 0.05 * sum(map(abs, profile)):
        raise ValueError("it puts back about as much charge as it takes, so it cannot be scaled to a use")
    return profile


Clock = Annotated[float, typed(quantities.parse_clock), PlainSerializer(quantities.format_clock)]
Current = Annotated[
    quantities.Current,
    typed(quantities.parse_current),
    AfterValidator(_positive),
    PlainSerializer(lambda current: f"{current.value!r}{'C' if current.is_c_rate else 'A'}"),
]


class Use(Settings):
    """A discharge, of at most 10C. A routine has from 1 to 100, which may not overlap.

    Each must lie between the deadline and plugging in. In the hardest-used cell, those of one day must
    together still fit under the target at 80% health.
    """

    at: Clock
    """The time of day at which it starts."""
    duration: Annotated[float, Field(ge=1), typed(quantities.parse_duration), written("s")]
    """Such as `"45min"`. The bound is in s."""
    charge: Annotated[Fraction, Field(gt=0)]
    """A share of the new cell's capacity, however the cell has aged."""
    days: Annotated[tuple[str, ...], BeforeValidator(_weekdays)] = WEEK
    """The days of the week, such as `"Mon-Fri"` or `"Sat, Sun"`. A day begins at the deadline."""
    profile: Annotated[
        tuple[float, ...], Field(min_length=1, max_length=MAX_PROFILE_STEPS), AfterValidator(_discharging)
    ] = (1.0,)
    """The shape of the current, in equal steps and any unit or sign; it is scaled to `charge`. In a routine's
    file it may be the path of a measured log, whose length is then the default `duration`."""

    @property
    def shares(self) -> np.ndarray:
        """Of the charge, in each step of the profile. A negative one is put back, as in braking."""
        return np.array(self.profile) / sum(self.profile)


class Season(Settings):
    """A part of the year with its own temperatures. A routine's seasons add up to 12 months."""

    name: Annotated[str, Field(min_length=1, max_length=40, pattern=r"^\w[\w ,'-]*$")]
    """Such as `"winter"`."""
    months: Annotated[int, Field(ge=1, le=12)]
    """Its length."""
    temperature: Temperature
    """The ambient temperature where the cell rests and charges."""
    outdoors: Temperature | None = None
    """The ambient temperature while it is in use; by default the same."""


class EarlyCharge(Settings):
    """At least this SOC by that time, every night, for someone who may leave early."""

    soc: Fraction
    """At most the target."""
    by: Clock
    """A time of day after plugging in, and no later than the deadline."""


class RoutineSpread(Settings):
    """Each cell draws its own temperature, use and speed of ageing uniformly, and keeps them for life."""

    temperature_k: Annotated[float, Field(ge=0, le=20)] = 5.0
    """Either way, in K."""
    use: Annotated[Fraction, Field(le=0.9)] = 0.2
    """Either way, as a share of the use."""
    ageing: Annotated[float, Field(ge=1, le=10)] = 1.25
    """A factor either way on each mechanism."""


class Routine(Settings):
    """The days of a cell's life, for a `LifeStudy`, `lifetime` or `optimise_life`.

    Its keywords are the keys of a routine's file, in :doc:`/reference/settings`. Quantities are text with
    units, and read back in SI units; a time of day is in seconds after midnight.

    Example:
        >>> sj.Routine(plug_in="22:30", target="90%").target
        0.9
    """

    plug_in: Clock = "20:00"  # type: ignore[assignment]
    """The time of day at which the cell is plugged in."""
    deadline: Clock = "07:00"  # type: ignore[assignment]
    """The time of day by which it must be charged."""
    target: Fraction = 0.8
    """The SOC to charge to."""
    temperature: Temperature = "25C"  # type: ignore[assignment]
    """The ambient temperature, unless there are seasons."""
    charger: Current = "0.5C"  # type: ignore[assignment]
    """The current of charging at once, as a C-rate or in A. It is cut back wherever a limit binds."""
    use: Annotated[tuple[Use, ...], Field(min_length=1, max_length=100)] = (  # type: ignore[assignment]
        {"at": "07:30", "duration": "1h", "charge": "20%"},
        {"at": "17:30", "duration": "1h", "charge": "20%"},
    )
    spread: RoutineSpread = RoutineSpread()
    season: Annotated[tuple[Season, ...], Field(max_length=12)] = ()
    reserve: EarlyCharge | None = None

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(explain(type(self), error)) from None

    @property
    def window(self) -> float:
        """Seconds from plugging in to the deadline."""
        return (self.deadline - self.plug_in) % DAY

    @property
    def daily_use(self) -> float:
        """The share of the new cell's capacity that the busiest day of the week takes."""
        return max(sum(each.charge for each in uses) for uses in self.week)

    @property
    def week(self) -> list[tuple[Use, ...]]:
        """The uses of each day from Monday on, in their order."""
        ordered = sorted(self.use, key=lambda use: (use.at - self.deadline) % DAY)
        return [tuple(use for use in ordered if day in use.days) for day in WEEK]

    @property
    def year(self) -> tuple[Season, ...]:
        """The seasons, or one for the whole year."""
        whole = {"name": "", "months": 12, "temperature": self.temperature, "outdoors": None}
        return self.season or (Season.model_construct(None, **whole),)

    def away(self, weekday: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """From the deadline to the next plug-in, rest and use in turn: mean SOC a second, and the seconds."""
        rates, edges = [0.0], [0.0]
        for use in self.week[weekday]:
            start = (use.at - self.deadline) % DAY
            rates += [-use.charge / use.duration, 0.0]
            edges += [start, start + use.duration]
        return np.array(rates), np.diff([*edges, DAY - self.window])

    @model_validator(mode="after")
    def _can_be_lived(self) -> Self:
        if self.window == 0:
            raise ValueError(
                "plug_in and deadline are the same time of day. Leave time to charge and for use"
            )
        if any(self.away(weekday)[1][:-1].min(initial=0) < 0 for weekday in range(7)):
            raise ValueError("two periods of use overlap. Move or shorten one")
        for use in self.use:
            named = f"use at {quantities.format_clock(use.at)}"
            if (use.at - self.deadline) % DAY + use.duration > DAY - self.window:
                whose = "the" if "use" in self.model_fields_set else "the default"
                raise ValueError(
                    f"{whose} {named} must lie between the deadline and plug_in. "
                    "Give each period as [[use]], with at, duration and charge"
                )
            if use.charge * np.abs(use.shares).max() * len(use.profile) * 3600 / use.duration > _MOST_C_RATE:
                raise ValueError(f"the {named} is above {_MOST_C_RATE}C. Lengthen it")
        if (most := self.daily_use * (1 + self.spread.use)) > END_OF_LIFE * self.target + 1e-9:
            raise ValueError(
                f"the hardest-used cell gives {most:.0%} of its first capacity a day, but at "
                f"{END_OF_LIFE:.0%} health the target holds only {END_OF_LIFE * self.target:.0%}. "
                "Lower the use or spread.use, or raise the target"
            )
        return self

    @model_validator(mode="after")
    def _has_a_whole_year_and_a_reserve_within_reach(self) -> Self:
        if (months := sum(each.months for each in self.year)) != 12:
            raise ValueError(f"the seasons last {months} months. Make them add up to 12")
        if len({each.name for each in self.year}) < len(self.year):
            raise ValueError("two seasons have the same name. Rename one")
        if self.reserve and self.reserve.soc > self.target:
            raise ValueError(f"the reserve of {self.reserve.soc:.0%} is above the target. Lower it")
        if self.reserve and not 60 <= (self.reserve.by - self.plug_in) % DAY <= self.window:
            raise ValueError(
                f"the reserve is due at {quantities.format_clock(self.reserve.by)}. "
                "Choose a time from a minute after plug_in to the deadline"
            )
        return self
