"""One day in a cell's life, and how the cells of a fleet differ."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainSerializer, ValidationError, model_validator

from spmet_jax import quantities
from spmet_jax.errors import InputError
from spmet_jax.settings import Fraction, Settings, Temperature, explain, typed, written
from spmet_jax.units import DAY

END_OF_LIFE = 0.8  # of the first capacity
MAX_DAYS = 18_262  # 50 years
MAX_CELLS = 4096

_MOST_C_RATE = 10
_LEAST_REST = 1800.0  # s before plugging in, since each day starts from an equilibrium


def _positive(current: quantities.Current) -> quantities.Current:
    if current.value <= 0:
        raise ValueError("a charger's current is above zero")
    return current


Clock = Annotated[float, typed(quantities.parse_clock), PlainSerializer(quantities.format_clock)]
Current = Annotated[
    quantities.Current,
    typed(quantities.parse_current),
    AfterValidator(_positive),
    PlainSerializer(lambda current: f"{current.value!r}{'C' if current.is_c_rate else 'A'}"),
]


class Use(Settings):
    """A discharge at constant current, of at most 10C. A routine has from 1 to 100, which may not overlap.

    Each must lie between the deadline and half an hour before plugging in. In the hardest-used cell, together
    they must still fit under the target at 80% health.
    """

    at: Clock
    """The time of day at which it starts."""
    duration: Annotated[float, Field(ge=1), typed(quantities.parse_duration), written("s")]
    """Such as `"45min"`. The bound is in s."""
    charge: Annotated[Fraction, Field(gt=0)]
    """A share of the new cell's capacity, however the cell has aged."""


class Spread(Settings):
    """Each cell draws its own temperature, use and speed of ageing uniformly, and keeps them for life."""

    temperature_k: Annotated[float, Field(ge=0, le=20)] = 5.0
    """Either way, in K."""
    use: Annotated[Fraction, Field(le=0.9)] = 0.2
    """Either way, as a share of the use."""
    ageing: Annotated[float, Field(ge=1, le=10)] = 1.25
    """A factor either way on each mechanism."""


class Routine(Settings):
    """One day in a cell's life, for a `LifeStudy`.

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
    """The ambient temperature."""
    charger: Current = "0.5C"  # type: ignore[assignment]
    """The current of charging at once, as a C-rate or in A. It is cut back wherever a limit binds."""
    use: Annotated[tuple[Use, ...], Field(min_length=1, max_length=100)] = (  # type: ignore[assignment]
        {"at": "07:30", "duration": "1h", "charge": "20%"},
        {"at": "17:30", "duration": "1h", "charge": "20%"},
    )
    spread: Spread = Spread()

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
        return sum(each.charge for each in self.use)

    def away(self) -> tuple[np.ndarray, np.ndarray]:
        """From the deadline to the next plug-in, rest and use in turn: SOC a second, and the seconds."""
        rates, edges = [0.0], [0.0]
        for start, each in sorted(((u.at - self.deadline) % DAY, i) for i, u in enumerate(self.use)):
            use = self.use[each]
            rates += [-use.charge / use.duration, 0.0]
            edges += [start, start + use.duration]
        return np.array(rates), np.diff([*edges, DAY - self.window])

    @model_validator(mode="after")
    def _can_be_lived(self) -> Self:
        if self.window == 0:
            raise ValueError(
                "plug_in and deadline are the same time of day. Leave time to charge and for use"
            )
        durations = self.away()[1]
        if durations[:-1].min() < 0:
            raise ValueError("two periods of use overlap. Move or shorten one")
        for use in self.use:
            if (use.at - self.deadline) % DAY + use.duration > DAY - self.window - _LEAST_REST:
                whose = "the" if "use" in self.model_fields_set else "the default"
                raise ValueError(
                    f"{whose} use at {quantities.format_clock(use.at)} must lie between the deadline and "
                    "half an hour before plug_in. Give each period as [[use]], with at, duration and charge"
                )
            if use.charge * 3600 / use.duration > _MOST_C_RATE:
                raise ValueError(
                    f"the use at {quantities.format_clock(use.at)} is above {_MOST_C_RATE}C. Lengthen it"
                )
        if (most := self.daily_use * (1 + self.spread.use)) > END_OF_LIFE * self.target + 1e-9:
            raise ValueError(
                f"the hardest-used cell gives {most:.0%} of its first capacity a day, but at "
                f"{END_OF_LIFE:.0%} health the target holds only {END_OF_LIFE * self.target:.0%}. "
                "Lower the use or spread.use, or raise the target"
            )
        return self
