"""PyBaMM's experiment strings, such as "Hold at 4.2 V until C/50", as stages."""

import re
import unicodedata
from collections.abc import Sequence
from typing import TypeAlias

from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.protocols.stages import Stage, Stop, above, after, below
from spmet_jax.quantities import SECONDS
from spmet_jax.units import AMP_HOUR

Stages: TypeAlias = "Sequence[Stage | str | Stages] | str"

_LONGEST = 200  # characters
_MOST_C_RATE = 20.0  # of a hold, which PyBaMM does not cap
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?"
_WORD = re.compile(rf"{_NUMBER}(?![\d.,])|[^\W\d_]+|/|\S+")
_UNITS = {
    "c": ("c-rate", 1.0),
    "a": ("current", 1.0),
    "ma": ("current", 1e-3),
    "v": ("voltage", 1.0),
    "mv": ("voltage", 1e-3),
    "w": ("power", 1.0),
    "mw": ("power", 1e-3),
    "ohm": ("resistance", 1.0),
}
_CURRENTS = ("c", "a", "ma")
_VOLTAGES = ("v", "mv")
_SETTINGS = {
    "charge": (*_CURRENTS, "w", "mw"),
    "discharge": (*_CURRENTS, "w", "mw", "ohm"),
    "hold": _VOLTAGES,
}
_EXAMPLES = "'Charge at 1C until 4.2 V', 'Hold at 4.2 V for 1 hour or until C/50' or 'Rest for 10 minutes'"


def parse(cell: Cell, stages: Stages) -> list[Stage]:
    """Turn PyBaMM's experiment strings into stages. `solve`, `cycle` and `run` call this themselves.

    A string is "Charge" or "Discharge" at a C-rate, a current or a power; "Discharge" at a resistance;
    "Hold" at a voltage; or "Rest". It ends with "for" a time, "until" a voltage or, in a hold, a current, or
    both joined by "or". Letter case is ignored. As in PyBaMM, the cell's current limit does not cap a hold.

    Args:
        cell: The `Cell`, whose nominal capacity sets 1C.
        stages: A list of strings and of `Stage`. Lists and tuples inside it are joined up.

    Returns:
        A list of `Stage`.

    Raises:
        InputError: If a string is not understood. It names the word.

    Example:
        >>> (stage,) = sj.protocols.parse(cell, ["Discharge at C/2 until 3 V"])
        >>> print(stage.quantity, stage.value)
        current -2.491
    """
    if isinstance(stages, str):
        return [_stage(_Words(stages, cell.nominal_capacity / AMP_HOUR))]
    if not isinstance(stages, Sequence) or isinstance(stages, bytes) or not stages:
        raise InputError("stages must be a list of at least one stage, such as [rest(until=after(60))].")
    return [stage for each in stages for stage in ([each] if isinstance(each, Stage) else parse(cell, each))]


class _Words:
    """A string that is read from the left."""

    def __init__(self, text: str, one_c: Scalar) -> None:
        if len(text) > _LONGEST:
            raise InputError(f"The step {text[:40]!r}… is longer than {_LONGEST} characters.")
        self.text, self.one_c = text, one_c
        self._left = _WORD.findall(unicodedata.normalize("NFKC", text))

    def take(self, *choices: str) -> str | None:
        """The next word, if it is one of these."""
        return self._left.pop(0).lower() if self._left and self._left[0].lower() in choices else None

    def expect(self, *choices: str, wanted: str = "") -> str:
        if (word := self.take(*choices)) is None:
            raise self.error(wanted or " or ".join(map(repr, choices)))
        return word

    def number(self) -> float:
        if not self._left or not re.fullmatch(_NUMBER, self._left[0]):
            raise self.error("a number")
        return float(self._left.pop(0))

    def quantity(self, units: Sequence[str]) -> tuple[str, Scalar]:
        """Read a quantity, and give its kind and its magnitude in SI units."""
        size = 1.0 if "c" in units and self._left[:1] in (["c"], ["C"]) else self.number()
        names = ", ".join(unit.upper().replace("M", "m").replace("OHm", "Ohm") for unit in units)
        kind, scale = _UNITS[self.expect(*units, wanted=f"a unit ({names})")]
        if kind != "c-rate":
            return kind, size * scale
        divisor = self.number() if self.take("/") else 1.0
        if not divisor:
            raise InputError(f"The step {self.text!r} has a C-rate that divides by zero.")
        return "current", size / divisor * self.one_c

    def finish(self) -> None:
        if self._left:
            raise self.error("the end")

    def error(self, wanted: str) -> InputError:
        found = f"has {self._left[0]!r}" if self._left else "ends"
        return InputError(
            f"The step {self.text!r} {found} where {wanted} belongs. Write it like {_EXAMPLES}."
        )


def _stage(words: _Words) -> Stage:
    verb, stops = words.expect("charge", "discharge", "hold", "rest"), list[Stop]()
    quantity, value = "current", 0.0
    if verb != "rest":
        words.expect("at")
        quantity, value = words.quantity(_SETTINGS[verb])  # type: ignore[assignment]
    word: str | None = words.expect("for", *["until"] * (verb != "rest"))
    if word == "for":
        stops.append(after(words.number() * SECONDS[words.expect(*SECONDS, wanted="a unit of time")]))
        word = words.expect("until") if verb != "rest" and words.take("or") else None
    if word == "until":
        watched, threshold = words.quantity(_CURRENTS if verb == "hold" else _VOLTAGES)
        stops.append((above if verb == "charge" else below)(watched, threshold))
    words.finish()
    sign = -1 if verb == "discharge" and quantity != "resistance" else 1
    return Stage(quantity, sign * value, tuple(stops), _MOST_C_RATE * words.one_c)
