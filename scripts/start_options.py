"""The options that `charge` and `verify` share: a start that is warm or unrested, and a reserve."""

import re
from typing import TYPE_CHECKING, Annotated, NamedTuple

from spmet_jax import quantities
from spmet_jax.errors import InputError
from spmet_jax.units import AMP_HOUR
from spmet_scripts.options import option

if TYPE_CHECKING:
    from spmet_jax import Arrival, Cell, State

CellTemperature = Annotated[
    str | None, option("TEMP", "Temperature of the cell at plug-in, if that is not the ambient: 35C.")
]
After = Annotated[
    str | None,
    option("RIDE", 'A discharge that ends at plug-in: "1C for 20min". `--start` is where it ends.'),
]
Reserve = Annotated[
    str | None, option("'% by TIME'", 'At least this state of charge by that time from plug-in: "50% by 2h".')
]


class Arriving(NamedTuple):
    """`--cell-temperature` and `--after`, understood before any cell is loaded."""

    temperature: float | None  # K
    ride: tuple[quantities.Current, float] | None

    @classmethod
    def parse(cls, temperature: str | None, after: str | None) -> "Arriving":
        kelvin = (
            None if temperature is None else quantities.parse_temperature(temperature, "--cell-temperature")
        )
        if after is None:
            return cls(kelvin, None)
        rate, length = _halves(after, "for", "--after", 'a current and a time, such as "1C for 20min"')
        if (current := quantities.parse_current(rate, "--after")).value <= 0:
            raise InputError(
                f"--after: {rate!r} is not above zero. Give the discharge current without a sign."
            )
        return cls(kelvin, (current, quantities.parse_duration(length, "--after")))

    def over(self, cell: "Cell", start: "State | Arrival") -> "State | Arrival":
        """That start, with whatever the options say in place of its own."""
        from spmet_jax import Arrival

        if self.temperature is None and self.ride is None:
            return start
        if not isinstance(start, Arrival):
            ambient, own = float(start.ambient_temperature), float(start.core_temperature)
            start = Arrival(float(start.soc), ambient, own if abs(own - ambient) > 0.05 else None)
        ride = self.ride and (self.ride[0].amperes(float(cell.nominal_capacity) / AMP_HOUR), self.ride[1])
        return Arrival(start.soc, start.ambient, self.temperature or start.temperature, ride or start.ride)


def parse_reserve(text: str | None) -> tuple[float, float] | None:
    """Its SOC and its time."""
    if text is None:
        return None
    soc, by = _halves(text, "by", "--reserve", 'a state of charge and a time, such as "50% by 2h"')
    return quantities.parse_soc(soc, "--reserve"), quantities.parse_duration(by, "--reserve")


def _halves(text: str, word: str, name: str, wanted: str) -> list[str]:
    if len(halves := re.split(rf"\s{word}\s", text, flags=re.IGNORECASE)) != 2:
        raise InputError(
            f"{name}: {text[: quantities.MAX_LENGTH]!r} is not understood. Give {wanted}, in quotes."
        )
    return [each.strip() for each in halves]
