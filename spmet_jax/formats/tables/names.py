"""What a column's heading says: which quantity it holds, and in what unit."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from spmet_jax.quantities import SECONDS
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS

# unit: (scale, offset), with SI = scale * value + offset
_TEMPERATURE = {"°C": (1.0, ZERO_CELSIUS), "K": (1.0, 0.0), "°F": (1 / 1.8, ZERO_CELSIUS - 32 / 1.8)}
_CHARGE = {
    "Ah": (AMP_HOUR, 0.0),
    "mAh": (AMP_HOUR / 1e3, 0.0),
    "µAh": (AMP_HOUR / 1e6, 0.0),
    "As": (1.0, 0.0),
}
UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "time": {unit: (SECONDS[unit], 0.0) for unit in ("s", "ms", "min", "h", "d")},
    "current": {"A": (1.0, 0.0), "mA": (1e-3, 0.0), "µA": (1e-6, 0.0)},
    "voltage": {"V": (1.0, 0.0), "mV": (1e-3, 0.0)},
    "temperature": _TEMPERATURE,
    "ambient": _TEMPERATURE,
    "power": {"W": (1.0, 0.0), "mW": (1e-3, 0.0), "kW": (1e3, 0.0)},
    "c_rate": {"C": (1.0, 0.0)},
    "counter": _CHARGE,
    "charged": _CHARGE,
    "discharged": _CHARGE,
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
    "W": "w|watts?",
    "mW": "mw|mwatts?|milliwatts?",
    "kW": "kw|kilowatts?",
    "C": "c|crate|1h|h1",
    "Ah": "(?:a|amp|ampere)(?:h|hrs?|hours?)",
    "mAh": "(?:ma|mamp|milliamp(?:ere)?)(?:h|hrs?|hours?)",
    "µAh": "[uμ]ah",
    "As": "as|c|coulombs?",
}

_OF_CELL = "(?:(?:full)?cell|batt?|battery|terminal|measured|meas|actual|applied|load)?"
_TEMP = r"(?:temp|tempe?ratur[ea]?)"
_AIR = "(?:ambient|amb|chamber|environment|environmental|env|air|oven|room)"
_ON_CAN = "(?:surface|surf|cell|battery|batt?|can|skin|case|mid|middle|cent(?:er|re)|measured)"
_CURRENT = f"{_OF_CELL}(?:current|curr?|strom|courant|corriente){_OF_CELL}"
_CAPACITY = "(?:capacity|cap|kapazit(?:ae)?t|q|ah(?:cyc)?|throughput)"
_IN, _OUT = "(?:charg(?:e|ed|ing)|chg|ch)", "(?:discharg(?:e|ed|ing)|dischg|dchg|dch|dis)"
_SUMMED = "(?:cumulative|cum|total|accumulated|net|step)?"
# For each quantity, its names from the best to the worst.
_NAMES = {
    "time": (
        "(?:test|total|cumulative|prog|program|run|elapsed|experiment)time|time(?:total|elapsed)|elapsed",
        "time|zeit|temps|tiempo|(?:total|test)?duration|dauer",
        r"(?:system|absolute|abs|real|dpt|unix|epoch|utc|local)time|time?stamp|date(?:and)?time|date|datum",
        "(?:step|relative)time|tstep|(?:step|segment|pulse)(?:duration|length)|holdtime|timestep|dt|deltat",
    ),
    "current": (_CURRENT,),
    "voltage": (f"{_OF_CELL}(?:voltage|potential|spannung|tension){_OF_CELL}|ecell|eweece", "ewe"),
    "temperature": (
        rf"(?:log|aux)?(?:{_ON_CAN}{_TEMP}|(?:{_TEMP}|t){_ON_CAN})t?\d*",
        rf"(?:log|aux)?{_TEMP}(?:t?\d*|pos|neg|positive|negative)|(?:aux)?t\d+|(?:tc|thermocouple)\d+",
    ),
    "ambient": (rf"{_AIR}{_TEMP}?|(?:{_TEMP}|t){_AIR}",),
    "power": (f"{_OF_CELL}(?:power|leistung|puissance|potencia){_OF_CELL}",),
    "c_rate": (f"{_OF_CELL}crate", "rate"),
    "counter": (
        f"qqo|ahaccu|coulombcount(?:er)?|{_SUMMED}(?:{_CAPACITY}|charge|chargepassed|ladung)",
        "throughputcapacity|(?:capacity|ah)throughput",
    ),
    "charged": (f"{_SUMMED}(?:{_IN}{_CAPACITY}?|{_CAPACITY}(?:{_IN}|in))",),
    "discharged": (f"{_SUMMED}(?:{_OUT}{_CAPACITY}?|{_CAPACITY}(?:{_OUT}|out))",),
}
# Thermometers have too many names to list, so those that the patterns miss are judged by their words.
_AIR_WORDS = re.compile(rf"{_AIR}|station|climat\w*|incubator|thermostat|surroundings?|umgebung\w*|kammer\w*")
_CAN_WORDS = re.compile(rf"{_ON_CAN}|averaged?|avg|mean|zell\w*|probe|sensor|thermocouple|ntc|aux|dut")
_OTHER_WORDS = re.compile(
    "core|internal|circuit|board|pcb|heatsink|sink|cpu|mosfet|fet|shunt|junction|coolant|inlet|outlet|"
    "limit|delta|dt|rise|diff|difference|gradient|rate|error|std|initial|reference|ref|collector|coefficient"
)
_SET_WORDS = re.compile("set|setpoint|sp|target|nominal|soll")
_PLACES = (_AIR_WORDS, _CAN_WORDS, _OTHER_WORDS, _SET_WORDS)
_MAGNITUDE = re.compile(r"\||(?<![a-z])(?:abs(?:olute)?|magnitude|mag|unsigned|rms|betrag)(?![a-z])", re.I)
# Symbols are weaker evidence than names: they count only without a unit, or with one that fits.
_SYMBOLS = {
    "time": "t|test",
    "current": f"i{_OF_CELL}",
    "voltage": f"[uve]{_OF_CELL}",
    "temperature": "t",
    "ambient": "ta",
    "power": "p",
}
DATE_RANK = 2
STEP_RANK = 3
THROUGHPUT_RANK = 1  # a counter that is known to have no sign
GUESSED_RANK = 4  # a thermometer whose name does not say where it is
MAGNITUDE_RANK = 5
STEP_NUMBER = re.compile("step(?:index|no|number|id)?|segment|stage|schritt")
INDEX = re.compile(r"(?:unnamed|index(?:level)?|rowname)?\d?")
STATE = re.compile("md|(?:step)?(?:mode|state|status)|command|step(?:type|name)|direction|zustand|modus")


class Match(NamedTuple):
    rank: float  # lower is better
    unit: str | None  # a key of UNITS; or as written, if it is not one; None if there is none


def squeeze(text: str) -> str:
    """Keep only letters and digits, which also drops a degree sign damaged by a wrong code page."""
    return re.sub("[^a-z0-9μ]", "", unicodedata.normalize("NFKC", text.replace("º", "")).lower())


def find_unit(quantity: str, text: str) -> str | None:
    """The unit of this quantity that `text` spells, if any."""
    if quantity in ("current", "voltage") and not text.replace("µ", "").replace("μ", "").isascii():
        text = unicodedata.normalize("NFKC", text)
        if re.search(r"[^\x00-\x7fμ]", text):  # perhaps a damaged µ, which must not be dropped
            return None
    return next((unit for unit in UNITS[quantity] if re.fullmatch(_SPELLINGS[unit], squeeze(text))), None)


@lru_cache(maxsize=20_000)
def match(quantity: str, heading: str) -> Match | None:
    """Whether a heading such as `I/mA`, `Test (Sec)` or `voltage_volt` names this quantity."""
    if quantity == "current" and _MAGNITUDE.search(heading):
        bare = re.sub(r"^\s*\(([^)]*)\)", r"\1", _MAGNITUDE.sub("", heading)).replace("()", "")
        found = _match_name(quantity, bare)
        return found and found._replace(rank=MAGNITUDE_RANK)
    if quantity in ("current", "c_rate") and _is_current_in_c(heading):
        return Match(0, "C") if quantity == "c_rate" else None
    if quantity not in ("temperature", "ambient"):
        return _match_name(quantity, heading)
    name, written = split_unit(heading)
    words = re.findall("[a-z]+", written.lower())
    if any(each.fullmatch(word) for each in _PLACES for word in words):
        heading = f"{name} {written}"  # as in `Temperature (ambient)`, where a place stands for the unit
    return _match_name(quantity, heading) or _match_thermometer(quantity, heading)


def is_thermometer(heading: str) -> bool:
    """Whether a column holds a temperature, of anything."""
    name, written = split_unit(heading)
    if written and not find_unit("temperature", written):
        return False
    return bool(re.search(r"temp(?!s|o|l)", name, re.I) or re.search("°|deg|celsius|kelvin", written, re.I))


def _is_current_in_c(heading: str) -> bool:
    name, written = split_unit(heading)
    return bool(re.fullmatch(f"{_CURRENT}|i", squeeze(name)) and find_unit("c_rate", written))


def _match_thermometer(quantity: str, heading: str) -> Match | None:
    name, written = split_unit(heading)
    words = [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]

    def says(pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.fullmatch, words))

    if not is_thermometer(heading) or says(_OTHER_WORDS):
        return None
    unit = find_unit(quantity, written or "".join(words[-1:]))
    if says(_AIR_WORDS) or says(_SET_WORDS):
        return Match(2 + says(_SET_WORDS), unit) if quantity == "ambient" else None
    if quantity == "ambient":
        return None
    on_can = not {"surface", "surf", "skin", "can", "case"}.isdisjoint(words)
    return Match(0.5 if on_can else 2 if says(_CAN_WORDS) else GUESSED_RANK, unit)


def _match_name(quantity: str, heading: str) -> Match | None:
    name, written = split_unit(heading)
    name, unit = squeeze(name), find_unit(quantity, written)
    spellings = "|".join(_SPELLINGS[unit] for unit in UNITS[quantity])
    for rank, pattern in enumerate(_NAMES[quantity]):
        if found := re.fullmatch(f"(?:{pattern})(?:(?:in)?({spellings}))??", name):
            return Match(rank, unit or find_unit(quantity, found[1] or "") or written or None)
    if written and not unit:
        return None
    if quantity in _SYMBOLS and (found := re.fullmatch(f"(?:{_SYMBOLS[quantity]})({spellings})?", name)):
        unit = unit or find_unit(quantity, found[1] or "")
        if name == "test":
            return Match(0, unit) if unit else None
        return Match(1.5, unit)
    # A unit can stand for its quantity, as Maccor's `Amps` and `Volts` do.
    if len(name) > 1 and name not in ("min", "ms", "day") and (own := find_unit(quantity, name)):
        return Match(1.75, unit or own) if quantity not in ("ambient", "charged", "discharged") else None
    return None


def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading into name and unit: `Current (A)`, `I[A]`, `I/A` and `Current, A` each give `A`."""
    heading = unicodedata.normalize("NFKC", heading.replace("º", "°")).strip()
    if found := re.fullmatch(r"(.+?)[\[({]([^\[\](){}]*)[\])}]", heading):
        return found[1], found[2].strip()
    if found := re.fullmatch(r"([^/,]+)[/,](?!\s*time)(.*)", heading, re.IGNORECASE):
        return found[1], found[2].strip()
    return heading, ""
