"""What a column's heading says: which quantity it holds, and in what unit."""

import re
import unicodedata
from typing import NamedTuple

from spmet_jax.quantities import SECONDS
from spmet_jax.units import ZERO_CELSIUS

# unit: (scale, offset), with SI = scale * value + offset
_TEMPERATURE = {"°C": (1.0, ZERO_CELSIUS), "K": (1.0, 0.0), "°F": (1 / 1.8, ZERO_CELSIUS - 32 / 1.8)}
UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "time": {unit: (SECONDS[unit], 0.0) for unit in ("s", "ms", "min", "h", "d")},
    "current": {"A": (1.0, 0.0), "mA": (1e-3, 0.0), "µA": (1e-6, 0.0)},
    "voltage": {"V": (1.0, 0.0), "mV": (1e-3, 0.0)},
    "temperature": _TEMPERATURE,
    "ambient": _TEMPERATURE,
}
# All patterns match squeezed text: lower-case letters and digits only.
_SPELLINGS = {
    "s": "s|secs?|seconds?|ssx+",
    "ms": "ms|msec|milliseconds?",
    "min": "mins?|mn|minutes?|mmss",
    "h": "h|hrs?|hours?|hhmm",
    "d": "d|days?",
    "A": "a|amps?|amperes?",
    "mA": "ma|mamps?|milliamp(?:ere)?s?",
    "µA": "[uμ]a|microamp(?:ere)?s?",
    "V": "v|volts?",
    "mV": "mv|mvolts?|millivolts?",
    "°C": "(?:o|deg|degrees?)?(?:c|celsius)",
    "K": "k|kelvin",
    "°F": "(?:o|deg|degrees?)?(?:f|fahrenheit)",
}

_OF_CELL = "(?:cell|batt?|battery|terminal|measured|meas|actual|applied|load)?"
_TEMP = r"(?:temp|tempe?ratur[ea]?)"
_AIR = "(?:ambient|amb|chamber|environment|environmental|env|air|oven|room)"
_ON_CAN = "(?:surface|surf|cell|battery|batt?|can|skin|case|mid|middle|cent(?:er|re)|measured)"
# For each quantity, its names from the best to the worst.
_NAMES = {
    "time": (
        "(?:test|total|cumulative|prog|program|run|elapsed|experiment)time|time(?:total|elapsed)|elapsed",
        "time|zeit|temps|tiempo|duration",
        r"(?:system|absolute|abs|real|dpt|unix|epoch|utc|local)time|time?stamp|date(?:and)?time|date|datum",
        "(?:step|relative)time|tstep",
    ),
    "current": (f"{_OF_CELL}(?:current|curr?|strom|courant|corriente){_OF_CELL}",),
    "voltage": (f"{_OF_CELL}(?:voltage|potential|spannung|tension){_OF_CELL}|ecell", "ewe"),
    "temperature": (
        rf"(?:log|aux)?(?:{_ON_CAN}{_TEMP}|(?:{_TEMP}|t){_ON_CAN})t?\d*",
        rf"(?:log|aux)?{_TEMP}(?:t?\d*|pos|neg|positive|negative)|(?:aux)?t\d+|(?:tc|thermocouple)\d+",
    ),
    "ambient": (rf"{_AIR}{_TEMP}?|(?:{_TEMP}|t){_AIR}",),
}
# Symbols are weaker evidence than names: they count only without a unit, or with one that fits.
_SYMBOLS = {
    "time": "t|test",
    "current": f"i{_OF_CELL}",
    "voltage": f"[uve]{_OF_CELL}",
    "temperature": "t",
    "ambient": "ta",
}
DATE_RANK = 2
STATE = re.compile("md|mode|state|status|command|step(?:type|name)")


class Match(NamedTuple):
    rank: float  # lower is better
    unit: str | None  # a key of UNITS; or as written, if it is not one; None if there is none


def squeeze(text: str) -> str:
    """Letters and digits alone, which also drops a degree sign damaged by a wrong code page."""
    return re.sub("[^a-z0-9μ]", "", unicodedata.normalize("NFKC", text.replace("º", "")).lower())


def find_unit(quantity: str, text: str) -> str | None:
    """The unit of this quantity that `text` spells, if any."""
    if quantity in ("current", "voltage") and not text.replace("µ", "").replace("μ", "").isascii():
        text = unicodedata.normalize("NFKC", text)
        if re.search(r"[^\x00-\x7fμ]", text):  # perhaps a damaged µ, which must not be dropped
            return None
    return next((unit for unit in UNITS[quantity] if re.fullmatch(_SPELLINGS[unit], squeeze(text))), None)


def match(quantity: str, heading: str) -> Match | None:
    """Whether a heading such as `I/mA`, `Test (Sec)` or `voltage_volt` names this quantity."""
    name, written = split_unit(heading)
    name, unit = squeeze(name), find_unit(quantity, written)
    spellings = "|".join(_SPELLINGS[unit] for unit in UNITS[quantity])
    for rank, pattern in enumerate(_NAMES[quantity]):
        if found := re.fullmatch(f"(?:{pattern})(?:(?:in)?({spellings}))??", name):
            return Match(rank, unit or find_unit(quantity, found[1] or "") or written or None)
    if written and not unit:
        return None
    if found := re.fullmatch(f"(?:{_SYMBOLS[quantity]})({spellings})?", name):
        unit = unit or find_unit(quantity, found[1] or "")
        if name == "test":
            return Match(0, unit) if unit else None
        return Match(1.5, unit)
    # A unit can stand for its quantity, as Maccor's `Amps` and `Volts` do.
    if len(name) > 1 and name not in ("min", "ms", "day") and (own := find_unit(quantity, name)):
        return Match(1.75, unit or own) if quantity != "ambient" else None
    return None


def split_unit(heading: str) -> tuple[str, str]:
    """`Current (A)`, `I[A]`, `I/A` and `Current, A` each give a name and `A`."""
    heading = unicodedata.normalize("NFKC", heading.replace("º", "°")).strip()
    if found := re.fullmatch(r"(.+?)[\[({]([^\[\](){}]*)[\])}]", heading):
        return found[1], found[2].strip()
    if found := re.fullmatch(r"([^/,]+)[/,](?!\s*time)(.*)", heading, re.IGNORECASE):
        return found[1], found[2].strip()
    return heading, ""
