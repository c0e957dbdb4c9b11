"""Tables of cycling tests: what cells that repeat one cycle had left at each check-up."""

import dataclasses
import os
import re

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats import check_ups
from spmet_jax.formats.check_up_rows import report_left_out
from spmet_jax.formats.check_ups import SHARE, Heading
from spmet_jax.formats.tables import names, values
from spmet_jax.measured.cycling import Cycle, CyclingTest

MAX_CELLS = 500
MAX_CHECK_UPS = 200
MAX_STEPS = 12

_SAME_CHAMBER = 3.0  # K, between the temperatures of replicates
_MOST_DRIFT = 10.0  # K, between the rows of one cell
_RATE = "(?:c?rate)(?:c|1h)?"
_SETTINGS = (*Cycle._fields[1:], "charge_steps")  # which stay the same in every row of a cell
_SAYS_SHARE = re.compile(r"(?i)%|pct|percent|fraction|1|\[-\]|relative|retention|soh|health")
_NUMBER = r"(\d{1,3}(?:[.,]\d{1,9})?)"
_STEP = re.compile(
    rf"(?:[-–,;]|then)*{_NUMBER}c(?:\(|to|until){_NUMBER}%\)?"
)  # in lower case, without spaces
# A fit to a voltage curve can put a loss far below zero.
_LOSS = Heading("", "loss", may_be_blank=True, least=-1.0)
_HEADINGS = check_ups.SHARED | {
    "soc_low": Heading(f"(?:soc(?:low(?:er)?|min)|(?:low(?:er)?|min)soc){SHARE}", "soc"),
    "soc_high": Heading(f"(?:soc(?:high|upper|max)|(?:high|upper|max)soc){SHARE}", "soc"),
    "charge_rate": Heading(f"charg(?:e|ing){_RATE}", "rate"),
    "discharge_rate": Heading(f"discharg(?:e|ing){_RATE}", "rate"),
    "hold_until": Heading("(?:holduntil|cvcutoff)(?:c?rate)?c?", "rate", may_be_blank=True, least=0.0),
    "throughput": Heading("(?:total|cumulative)?(?:charge)?throughput(?:in)?([mk]?ah)?", "charge"),
    "charge_steps": Heading("charg(?:e|ing)steps", "text"),
    "condition": Heading("condition|group", "text"),
    "lithium": _LOSS._replace(pattern=f"(?:lli|lostlithium|lithium(?:loss|lost)){SHARE}"),
}
_CYCLES = {"cycles": Heading("cycles?(?:no|number|index|count)?|numberofcycles", "count")}
_NEEDED = ("temperature", "soc_low", "soc_high", "charge_rate", "discharge_rate", "capacity")
_ELECTRODES = {"anode": ("", "ne", "n", "negative"), "cathode": ("pe", "p", "positive")}
_MATERIALS = {"graphite": ("gr", "negr"), "silicon": ("si", "nesi")}


def is_cycling(path: str | os.PathLike[str]) -> bool:
    """Whether a file is meant as such a table, and not as a log or a table of storage tests."""
    return heads_cycling(check_ups.headings_of(path, _HEADINGS))


def heads_cycling(headings: list[str]) -> bool:
    found = check_ups.find_columns(headings, _HEADINGS)
    return len(found.keys() & {*_SETTINGS, "throughput"}) >= 2


def unused_columns(path: str | os.PathLike[str]) -> list[str]:
    headings = check_ups.headings_of(path, _HEADINGS)
    return check_ups.unused(headings, _known(headings))


def read_cycling(path: str | os.PathLike[str]) -> list[CyclingTest]:
    """Read a table of cycling tests, with a row for each check-up.

    Health counts from the row at time 0 or, if there is none, from 100%. A column `Cycles` can stand in for
    the time and the throughput. One of `Charge steps`, such as "5.4C(40%)-3.6C(80%)", comes before the charge
    rate.

    Args:
        path: A table with at least the example's columns. It may have 5 MB, 500 cells and 200 check-ups of
            each.

    Returns:
        A list with a `CyclingTest` for each cell.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("cycling.csv").write_text(
        ...     "Temperature [C],SOC low [%],SOC high [%],Charge rate [C],Discharge rate [C],"
        ...     "Time [days],Throughput [Ah],SOH [%]\\n25,0,100,0.5,1,100,5000,92"
        ... )
        >>> sj.read_cycling("cycling.csv")[0].losses["capacity"].round(2).tolist()
        [0.08]
    """
    table = check_ups.open_check_ups(path, _HEADINGS)
    known = _known(table.headings)
    found, counts = check_ups.find_columns(table.headings, known), "cycles" in known
    if missing := [name for name in _NEEDED + ("time", "throughput") * (not counts) if name not in found]:
        raise InputError(
            f"{path} has no column for {missing[0].replace('_', ' ')}. Head a cycling table like this: Cell, "
            "Temperature [°C], SOC low [%], SOC high [%], Charge rate [C], Discharge rate [C], Time [days], "
            "Throughput [Ah], SOH [%]. A column Cycles can replace the throughput, or both."
        )
    columns = check_ups.read_columns(table, known)
    hold = columns.get("hold_until", columns["charge_rate"])
    columns["hold_until"] = np.where(hold > 0, hold, columns["charge_rate"])
    columns["charge_steps"] = _charge_steps(columns, str(path))
    columns = dict.fromkeys(("time", "throughput"), np.zeros(len(hold))) | columns
    columns["age"] = columns["cycles" if counts else "time"]
    cells = columns.pop("cell") if "cell" in columns else _named_by_cycle(columns)
    if len(distinct := dict.fromkeys(cells.tolist())) > MAX_CELLS:
        raise InputError(f"{path} has more than the limit of {MAX_CELLS} cells. Split it.")
    at = found["capacity"][0][0]
    is_share = not names.squeeze(table.headings[at]).endswith("ah") and bool(
        _SAYS_SHARE.search(table.headings[at]) or "%" in table.column(at)[0]
    )
    measured = [name for name, each in known.items() if each.kind == "loss" and name in columns]
    tests = []
    for name in distinct:
        rows = np.flatnonzero(cells == name)
        rows = rows[np.lexsort((columns["throughput"][rows], columns["age"][rows]))]
        own = {key: column[rows] for key, column in columns.items()}
        _check_rows(own, str(path), name)
        if (own["age"] > 0).any():
            tests.append(_as_test(own, measured, is_share, str(path), name))
        else:
            report_left_out(path, own["line"], f"cell {name[:40]!r} has no check-up after time 0")
    if not tests:
        raise InputError(f"{path} has no check-up after time 0, so it shows no ageing.")
    return _with_conditions(tests)


def _known(headings: list[str]) -> dict[str, Heading]:
    found = check_ups.find_columns(headings, _HEADINGS | _CYCLES)
    counts = "cycles" in found and "throughput" not in found
    return _HEADINGS | _material_headings(headings) | (_CYCLES if counts else {})


def _material_headings(headings: list[str]) -> dict[str, Heading]:
    """The headings of materials' losses: `LAM silicon [%]` is a loss of the material of that name."""
    aliases = {alias: name for name, each in (_ELECTRODES | _MATERIALS).items() for alias in each}
    spellings: dict[str, list[str]] = {}
    for heading in headings:
        unit = names.split_unit(heading)[1]
        is_material = unit and unit.isalpha() and not names.find_unit("counter", unit)  # as in LAM (anode)
        squeezed = names.squeeze(heading if is_material else check_ups.without_unit(heading))
        if found := re.fullmatch(
            f"(?:lam|materialloss)(.*?){SHARE}|(.+?)(?:lam|materialloss){SHARE}", squeezed
        ):
            name = (found[1] or found[2] or "").removesuffix("electrode")
            spellings.setdefault(aliases.get(name, name), []).append(re.escape(squeezed) + SHARE)
    return {
        name: _LOSS._replace(pattern="|".join(each))
        for name, each in spellings.items()
        if name not in _HEADINGS
    }


def _charge_steps(columns: dict[str, np.ndarray], path: str) -> np.ndarray:
    """For each row, a tuple of (C-rate, SOC)."""
    parsed = np.empty(len(columns["line"]), object)
    for row, text in enumerate(columns.get("charge_steps", [""] * len(parsed))):
        plain = "" if values.is_missing(text) else "".join(text.lower().split())
        where = f"{path}, line {columns['line'][row]}: the charge steps {str(text)[:60]!r}"
        if len(found := _STEP.findall(plain[:1000])) > MAX_STEPS or len(plain) > 1000:
            raise InputError(f"{where} are more than the limit of {MAX_STEPS}.")
        if _STEP.sub("", plain):
            raise InputError(
                f"{where} cannot be read. Give each rate with its end, as in 5.4C(40%)-3.6C(80%)."
            )
        steps = [[float(number.replace(",", ".")) for number in step] for step in found]
        parsed[row] = tuple((rate, percent / 100) for rate, percent in steps)
        socs = [columns["soc_low"][row], *(soc for _, soc in parsed[row])]
        if (np.diff(socs) < 0).any() or socs[-1] > max(columns["soc_high"][row], socs[0]):
            raise InputError(f"{where} must end at rising SOCs, within the window.")
        if not all(0 < rate <= 100 for rate, _ in steps):
            raise InputError(f"{where} must have rates above 0 and up to 100C.")
    return parsed


def _named_by_cycle(columns: dict[str, np.ndarray]) -> np.ndarray:
    steps = np.unique(columns["charge_steps"], return_inverse=True)[1]
    cycles = np.column_stack([*(columns[name] for name in Cycle._fields), steps])
    return (np.unique(cycles, axis=0, return_inverse=True)[1].ravel() + 1).astype(str)


def _check_rows(own: dict[str, np.ndarray], path: str, name: str) -> None:
    """Check the rows of one cell, which are in the order of time."""
    if len(own["time"]) > MAX_CHECK_UPS:
        raise InputError(f"{path} has more than the limit of {MAX_CHECK_UPS} check-ups of a cell. Thin them.")
    clock, is_repeated = "cycle" if "cycles" in own else "time", np.diff(own["age"], prepend=-1.0) == 0
    problems = {
        "names no cell": np.array([not name]),
        "has its low SOC at or above its high SOC": own["soc_low"] >= own["soc_high"],
        "holds until a current above its charge rate": own["hold_until"] > own["charge_rate"],
        "has throughput at time 0": (own["age"] == 0) & (own["throughput"] > 0),
        "has less throughput than the check-up before": np.diff(own["throughput"], prepend=0.0) < 0,
        "has less time than the check-up before": np.diff(own["time"], prepend=0.0) < 0,
        f"repeats a {clock}; give each cell its own name in a column, Cell": is_repeated,
        "changes its temperature; give each test its own name": np.abs(
            own["temperature"] - own["temperature"][0]
        )
        > _MOST_DRIFT,
    } | {
        f"changes its {field.replace('_', ' ')}; give each test its own name": own[field] != own[field][:1]
        for field in _SETTINGS
    }
    for problem, rows in problems.items():
        if rows.any():
            raise InputError(
                f"{path}, line {own['line'][np.argmax(rows)]}: the row of cell {name[:40]!r} {problem}."
            )


def _as_test(
    own: dict[str, np.ndarray], measured: list[str], is_share: bool, path: str, name: str
) -> CyclingTest:
    later, capacity = own["age"] > 0, own["capacity"]
    if not later[0] and np.isfinite(capacity[0]):
        first = capacity[0]
    elif is_share:
        first = 100.0 if np.any(capacity > 2) else 1.0
    else:
        start = "cycle 0" if "cycles" in own else "time 0"
        raise InputError(
            f"{path}: cell {name[:40]!r} has no capacity at {start}. Add that row or, if the column is a "
            "share, give its unit, as in SOH [%]."
        )
    fade = 1 - capacity / first
    if (grown := fade < check_ups.PLAUSIBLE_LOSS[0]).any():
        raise InputError(
            f"{path}, line {own['line'][grown][0]}: a capacity of {capacity[grown][0]:g} after {first:g}. "
            "Check its unit."
        )
    return CyclingTest(
        cell=name,
        condition=str(own["condition"][0]) if "condition" in own else "",
        cycle=Cycle(float(own["temperature"].mean()), *(float(own[field][0]) for field in Cycle._fields[1:])),
        time=own["time"][later],
        throughput=own["throughput"][later],
        losses={"capacity": fade[later]} | {key: own[key][later] for key in measured},
        source=path,
        lines=tuple(own["line"][later].tolist()),
        cycles=own["cycles"][later] if "cycles" in own else None,
        charge_steps=own["charge_steps"][0],
    )


def _with_conditions(tests: list[CyclingTest]) -> list[CyclingTest]:
    """Give each test its condition.

    Cells that the table does not group are replicates if they share a cycle and, nearly, a temperature.
    """

    def settings(test: CyclingTest) -> tuple[object, ...]:
        return *test.cycle[1:], test.charge_steps

    groups: list[list[CyclingTest]] = []
    for test in sorted((each for each in tests if not each.condition), key=lambda t: (settings(t), t.cycle)):
        last = groups[-1][-1] if groups else test
        is_near = test.cycle.temperature - last.cycle.temperature <= _SAME_CHAMBER
        if groups and is_near and settings(last) == settings(test):
            groups[-1].append(test)
        else:
            groups.append([test])
    labels: dict[CyclingTest, str] = {}
    for group in groups:
        cycle = group[0].cycle._replace(
            temperature=float(np.mean([each.cycle.temperature for each in group]))
        )
        steps = "".join(f"{rate:g}C({100 * soc:g}%)-" for rate, soc in group[0].charge_steps)
        label = f"{cycle.description}, {steps}{cycle.charge_rate:g}C/{cycle.discharge_rate:g}C"
        labels |= dict.fromkeys(group, label)
    return [dataclasses.replace(each, condition=labels.get(each, each.condition)) for each in tests]
