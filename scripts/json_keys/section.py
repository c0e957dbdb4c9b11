"""The form in which a command's JSON keys are described."""

from collections.abc import Mapping
from typing import NamedTuple

TOP = ""


class Section(NamedTuple):
    """Keys that come together or not at all, with their meanings. The tests hold real output against them.

    A meaning that begins with "By" is of an object whose keys are names, such as a cell's mechanisms. Any
    other inner object has a section of its own, or its keys stand in the meaning, in backticks.
    """

    title: str
    keys: Mapping[str, str]  # several keys may share a meaning, as "min_voltage_v, max_voltage_v"
    places: tuple[str, ...] = (TOP,)  # dotted paths that pass through lists; * is any key
