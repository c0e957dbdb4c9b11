"""Quantities as people type them (`90min`, `80%`, `25°C`, `C/20`), turned into SI units.

Each parser takes the text and the name of the option or key that it came from, for its error message.
"""

import re
import unicodedata
from typing import NamedTuple

from spmet_jax.errors import InputError
from spmet_jax.units import DAY, YEAR, ZERO_CELSIUS

TEMPERATURE_RANGE = (ZERO_CELSIUS - 60, ZERO_CELSIUS + 120)  # K
MAX_LENGTH = 64  # characters

SECONDS = {
    spelling: seconds
    for spellings, seconds in [
        ("ms msec millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("m mn min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", DAY),
        ("w wk week weeks", 7 * DAY),
        ("mo month months", YEAR / 12),
        ("y yr yrs year years", YEAR),
    ]
    for spelling in spellings.split()
}
_VOLTS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3}
_AMPERES = {"a": 1.0, "amp": 1.0, "amps": 1.0, "ma": 1e-3}
_PERCENT = {"%": 0.01, "percent": 0.01, "pct": 0.01, "": 1.0}

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?"


class Start(NamedTuple):
    """A cell at rest, given by one of the two: `equilibrium(cell, **start._asdict())`."""

    voltage: float | None = None  # V
    soc: float | None = None


class Current(NamedTuple):
    """A current in amperes, or as a multiple of the cell's 1C current."""

    value: float
    is_c_rate: bool

    def amperes(self, one_c: float) -> float:
        return self.value * one_c if self.is_c_rate else self.value


def parse_duration(text: object, name: str = "duration") -> float:
    """Seconds, above zero, from `90min`, `1.5h`, `1h30`, `1h 30min`, `1:30:00` or `10y`."""
    typed = _Typed(text, name, "Give a time with its unit, such as 5400s, 90min, 1.5h or 1h30.")
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)", typed.text):
        seconds = 3600 * float(clock[1]) + 60 * float(clock[2]) + float(clock[3])
    elif short := re.fullmatch(r"(\d+) ?(h|hr|m|min) ?([0-5]?\d)", typed.text):
        seconds = SECONDS[short[2]] * (float(short[1]) + float(short[3]) / 60)
    elif re.fullmatch(r"\d+:\d\d", typed.text):
        raise typed.error("could be hours and minutes, or minutes and seconds")
    elif re.fullmatch(rf"(?:{_NUMBER} ?[a-z]+ ?){{2,4}}", typed.text) and not typed.is_single:
        parts = re.findall(rf"({_NUMBER}) ?([a-z]+)", typed.text)
        units = [SECONDS.get(unit, 0.0) for _, unit in parts]
        if not all(units) or units != sorted(set(units), reverse=True):
            raise typed.error("is not understood")
        seconds = sum(float(number) * unit for (number, _), unit in zip(parts, units, strict=True))
    else:
        seconds = typed.scaled(SECONDS)
    if seconds <= 0:
        raise typed.error("must be above zero")
    return seconds


def parse_clock(text: object, name: str = "time of day") -> float:
    """Seconds after midnight, from `07:30`, `7:30:00` or `8pm`."""
    typed = _Typed(text, name, "Give a time of day, such as 07:30 or 8pm.")
    found = re.fullmatch(r"(\d\d?)(?:[:.]([0-5]\d)(?::00)?)? ?(?:([ap])\.?m\.?)?", typed.text)
    if not found or not (found[2] or found[3]):
        raise typed.error("is not understood")
    hours, minutes = int(found[1]), int(found[2] or 0)
    if not (1 <= hours <= 12 if found[3] else 60 * hours + minutes <= 24 * 60):
        raise typed.error("is not on the clock")
    hours = hours % 12 + 12 * (found[3] == "p") if found[3] else hours % 24
    return 3600.0 * hours + 60.0 * minutes


def parse_soc(text: object, name: str = "state of charge") -> float:
    """A fraction from 0 to 1, from `80%` or `0.8`."""
    return _fraction(_Typed(text, name, "Give a percentage such as 80%, or a fraction such as 0.8."))


def parse_start(text: object, name: str = "--start") -> Start:
    """A rest voltage (`3.3V`) or a state of charge (`10%`, `0.1`)."""
    typed = _Typed(text, name, "Give a rest voltage such as 3.3V, or a state of charge such as 10%.")
    if typed.split()[1] not in _VOLTS:
        return Start(soc=_fraction(typed))
    voltage = typed.scaled(_VOLTS)
    if not 0 < voltage <= 6:
        raise typed.error("is not the voltage of one cell")
    return Start(voltage=voltage)


def parse_temperature(text: object, name: str = "temperature") -> float:
    """Kelvin, from `25C`, `25°C`, `298.15K` or `77F`."""
    typed = _Typed(text, name, "Give a temperature in C, K or F, such as 25C, 298.15K or 77F.")
    number, unit = typed.split()
    unit = re.sub(r"^(°|o|deg(rees?)?) ?", "", unit)
    if unit in ("c", "celsius"):
        kelvin = number + ZERO_CELSIUS
    elif unit in ("k", "kelvin"):
        kelvin = number
    elif unit in ("f", "fahrenheit"):
        kelvin = (number - 32) / 1.8 + ZERO_CELSIUS
    else:
        raise typed.unit_error(unit)
    low, high = TEMPERATURE_RANGE
    if not low <= kelvin <= high:
        raise typed.error(f"is outside {low - ZERO_CELSIUS:z.0f} to {high - ZERO_CELSIUS:z.0f} °C")
    return kelvin


def parse_current(text: object, name: str = "current") -> Current:
    """A current from `5A`, `500mA`, `1.5C` or `C/20`."""
    typed = _Typed(text, name, "Give amperes such as 5A or 500mA, or a C-rate such as 1.5C or C/20.")
    if ratio := re.fullmatch(rf"(-?)({_NUMBER})? ?c ?/ ?({_NUMBER})", typed.text):
        if float(ratio[3]) == 0:
            raise typed.error("divides by zero")
        return Current(float(ratio[1] + (ratio[2] or "1")) / float(ratio[3]), is_c_rate=True)
    number, unit = typed.split()
    if unit == "c":
        return Current(number, is_c_rate=True)
    return Current(typed.scaled(_AMPERES), is_c_rate=False)


def parse_potential(text: object, name: str = "voltage") -> float:
    """Volts, of either sign, from `4.2V` or `12mV`. Zero needs no unit."""
    typed = _Typed(text, name, "Give it in V or mV, such as 4.2V or 12mV.")
    return 0.0 if typed.split() == (0, "") else typed.scaled(_VOLTS)


def format_celsius(celsius: float) -> str:
    """To a tenth of a degree, which also hides the rounding of a float32 in kelvin."""
    return f"{round(celsius, 1):zg} °C"


def format_duration(seconds: float) -> str:
    """`45 s`, `36 min`, `1 h 30 min` or `2 d 3 h`: the two largest units, as `parse_duration` reads them."""
    if seconds < 59.5:
        return f"{seconds:.3g} s"
    for (large, small), ratio, limit in [(("min", "s"), 60, 60), (("h", "min"), 60, 48)]:
        whole, rest = divmod(round(seconds / SECONDS[small]), ratio)
        if whole < limit:
            return f"{whole} {large}" + (f" {rest} {small}" if rest else "")
    days, hours = divmod(round(seconds / 3600), 24)
    return f"{days} d" + (f" {hours} h" if hours else "")


def format_clock(seconds: float) -> str:
    """`07:30`, as `parse_clock` reads it."""
    return "{:02d}:{:02d}".format(*divmod(round(seconds / 60), 60))


class _Typed:
    """What was typed, in one spelling, with the means to complain about it."""

    def __init__(self, original: object, name: str, fix: str) -> None:
        self.original, self.name, self.fix = str(original), name, fix
        if len(self.original) > MAX_LENGTH:
            self.original = self.original[:MAX_LENGTH] + "…"
            raise self.error("is too long")
        text = unicodedata.normalize("NFKC", self.original.replace("˚", "°")).lower()
        text = " ".join(text.replace("−", "-").split())
        if re.search(r"(?<![\d.])[1-9]\d{0,2},\d{3}(?!\d)", text):
            raise self.error("has a comma that could mark decimals or thousands")
        self.text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        self._single = re.fullmatch(rf"([+-]?{_NUMBER}) ?([^\d.]*)", self.text)

    @property
    def is_single(self) -> bool:
        return self._single is not None

    def split(self) -> tuple[float, str]:
        if self._single is None:
            raise self.error("is not understood")
        return float(self._single[1]), self._single[2]

    def scaled(self, units: dict[str, float]) -> float:
        number, unit = self.split()
        if unit not in units:
            raise self.unit_error(unit)
        return float(f"{number * units[unit]:.15g}")

    def unit_error(self, unit: str) -> InputError:
        return self.error("has a unit that does not fit here" if unit else "has no unit")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {self.original!r} {cause}. {self.fix}")


def _fraction(typed: _Typed) -> float:
    fraction = typed.scaled(_PERCENT)
    if fraction > 1 and not typed.split()[1]:
        raise typed.unit_error("")
    if not 0 <= fraction <= 1:
        raise typed.error("is outside 0 to 100%")
    return fraction
