"""How a command knows a file of the kind that it writes, which it may replace without a backup.

Each test errs towards "no", which costs only a backup.
"""

import re
from pathlib import Path

from spmet_jax.formats.atomic import first_bytes
from spmet_jax.formats.plan_record import peek_record

_MOST_BYTES = 20_000_000
_CYCLES = rb"\ATest Time / s,Cycle Count / 1,Capacity / Ah,[^\n]*,Maximum Core Temperature / degC\n"
_PYBAMM_STEP = rb"(Rest for \S+ seconds|Charge at \S+ A for \S+ seconds or until \S+ V)\n"
# What aurora-unicycler makes of our settings. A protocol from a cycler's own software differs.
_PROTOCOLS = (
    rb"\A(" + _PYBAMM_STEP + rb")+\Z",
    rb"\AEC-LAB SETTING FILE\n\nNumber of linked techniques : 1\nEwe ctrl range.*for t > 1000\.0 ms\n",
    rb'<Creator Value="aurora-unicycler"/>.*<Delay_Time Value="1000\.0+"/>.*<Time Value="5000\.0+"/>',
    rb'\A\{\n  "unicycler": .*"time_s": 5\.0\n.*"delay_s": 1\.0\n',
)


def is_plan(path: Path) -> bool:
    return peek_record(path) is not None


def is_trace(path: Path) -> bool:
    ours = rb"Anode Potential / V,Core Temperature / degC,SEI Loss / Ah,Plating Loss / Ah"
    return _shows(path, rb"\ATest Time / s,[^\n]*," + ours + rb"(,Voltage Error / V)?\n", _CYCLES)


def is_clean_log(path: Path) -> bool:
    """Never: one that `inspect` wrote cannot be told from a measurement in the Battery Data Format."""
    return False


def is_protocol(path: Path) -> bool:
    return _shows(path, *_PROTOCOLS)


def is_life_curves(path: Path) -> bool:
    return _shows(path, rb"\AStudy,Method,Time / d,Health ")


def is_report(path: Path) -> bool:
    return _shows(path, rb"\A<!doctype html>.*<title>Charging policy for ")


def is_cell(path: Path) -> bool:
    """One that `save_cell` wrote."""
    text = first_bytes(path, _MOST_BYTES)
    return text.startswith(b'{\n  "Header": {') and b'\n      "spmet-jax": {\n        "description": ' in text


def is_figure(path: Path) -> bool:
    """By the name of the program in its metadata, as PNG, SVG and PDF hold it."""
    image = first_bytes(path, _MOST_BYTES)
    marks = b"tEXtSoftware\0spmet-jax", b"<dc:title>spmet-jax</dc:title>", b"/Creator (spmet-jax)"
    return any(mark in image for mark in marks)


def is_controller(path: Path) -> bool:
    artefact = first_bytes(path, _MOST_BYTES)
    return all(mark in artefact for mark in (b"ML\xefR", b"controller_step", b"target_soc"))


def is_firmware(path: Path) -> bool:
    """C that says who wrote it, or an FMU that holds such C."""
    if path.suffix.lower() != ".fmu":
        return first_bytes(path).startswith(b"/* Written by spmet-jax:")
    return b"sources/fmu.c" in (archive := first_bytes(path, _MOST_BYTES)) and b"sources/charger.c" in archive


def is_map(path: Path) -> bool:
    """Only a header: a table of ours looks like one that a user has tuned."""
    return is_firmware(path)


def _shows(path: Path, *patterns: bytes) -> bool:
    head = first_bytes(path)
    return any(re.search(pattern, head, re.DOTALL) for pattern in patterns)
