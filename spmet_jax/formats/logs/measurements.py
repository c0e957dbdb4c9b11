"""A quantity's column as SI values, without what a disconnected sensor reads."""

from typing import NamedTuple

import numpy as np

from spmet_jax.formats import bdf
from spmet_jax.formats.logs.columns import Column, Columns
from spmet_jax.formats.logs.options import DEMANDS, QUANTITIES
from spmet_jax.formats.tables import names, values
from spmet_jax.measured.log import Source
from spmet_jax.quantities import TEMPERATURE_RANGE
from spmet_jax.units import ZERO_CELSIUS

_LARGEST = {"current": 1e5, "power": 1e6, "c_rate": 1e3}  # A, W and C
_CELL_VOLTAGE = (1.0, 6.0)  # V
_DEAD_VOLTAGE = 0.01  # V
_MAX_BARE_AMPERES = 300.0  # a larger number with no unit could well be milliamperes
_SUDDEN = 3.0  # K, between one row and the next
_LEAP = 20.0  # K, the same, to the end of a scale
_OPEN_THERMOMETERS = (-40.0, -50.0, -55.0, 85.0)  # °C: the ends of common sensors' scales


class MeasuredColumn(NamedTuple):
    column: Column
    values: np.ndarray
    source: Source


def read_quantity(columns: Columns, quantity: str, candidates: list[Column]) -> MeasuredColumn | None:
    """The best column that holds values."""
    for column in candidates:
        series, unit = _in_si(columns, quantity, column)
        if quantity not in DEMANDS and not _has_measurements(columns, quantity, column, series, unit):
            continue
        rivals = [one for one in candidates if one.rank == column.rank and one.position > column.position]
        choose = f"choose with --column {quantity}=NAME"
        if rivals and quantity in ("voltage", *DEMANDS):
            _refuse_if_different(columns, quantity, column, series, rivals)
        elif any(other.heading == column.heading for other in rivals):
            columns.warn(f"several columns are headed {column.heading!r}, and the first is used; {choose}.")
        elif rivals:
            others = ", ".join(repr(other.heading) for other in rivals)
            columns.note(f"The {quantity} could also be {others}: {choose}.")
        if column.rank == names.GUESSED_RANK and quantity not in columns.options.columns:
            columns.warn(f"{column.heading!r} is taken as the cell's temperature; {choose}, or none.")
        found = MeasuredColumn(column, series, Source(column.heading, unit))
        return _across_the_cell(columns, found) if quantity == "voltage" else found
    return None


def counter_electrodes(columns: Columns) -> list[Column]:
    """The columns of BioLogic's `Ece`: with a reference electrode, `Ewe` is only half of the cell."""
    parts = [names.split_unit(heading) for heading in columns.table.headings]
    return [
        Column(position, columns.table.headings[position], 0, names.find_unit("voltage", unit))
        for position, (name, unit) in enumerate(parts)
        if names.squeeze(name) in ("ece", "ecev", "ecounter")
    ]


def check_ambient(columns: Columns, found: dict[str, MeasuredColumn]) -> None:
    """Drop the ambient temperature if its sensor is dead.

    A chamber can well be at 0 °C, so the cell's temperature decides whether its sensor is dead.
    """
    ambient, cell = found.get("ambient"), found.get("temperature")
    if (
        ambient is None
        or "ambient" in columns.options.columns
        or ambient.column.heading == bdf.AMBIENT_TEMPERATURE
    ):
        return
    if np.nanmax(np.abs(ambient.values - ZERO_CELSIUS)) > 0:
        return
    zeros = f"{ambient.column.heading!r} is 0 throughout, as a dead sensor reads"
    if cell is None:
        columns.warn(f"{zeros}. It is taken as 0 °C; leave it out with --column ambient=none.")
    elif np.nanmin(cell.values) > ZERO_CELSIUS + 10:
        columns.warn(f"{zeros}, and is left out. To keep it, name it with --column ambient=NAME.")
        del found["ambient"]


def report_unused(columns: Columns, found: dict[str, MeasuredColumn], used: set[int]) -> None:
    """Name what was passed over, and warn where that leaves the log without a voltage or a temperature."""
    unused = [name for position, name in enumerate(columns.table.headings) if name and position not in used]
    kinds = {
        "voltage": lambda heading: names.find_unit("voltage", names.split_unit(heading)[1]),
        "temperature": names.is_thermometer,
    }
    for quantity, could_be in kinds.items():
        if quantity in found or quantity in columns.options.columns:
            continue
        ours = (bdf.CORE_TEMPERATURE, bdf.ANODE_POTENTIAL)
        seen = [name for name in unused if names.match(quantity, name) or names.match("ambient", name)]
        if passed := [name for name in unused if could_be(name) and name not in (*ours, *seen)]:
            columns.warn(
                f"{passed[0]!r} is not taken as the cell's {quantity}, so the log has none. "
                f"Choose a column with --column {quantity}=NAME, or none."
            )
    if unused:
        columns.note(f"Not used: {', '.join(unused[:12])}{', and more' * (len(unused) > 12)}.")


def _across_the_cell(columns: Columns, voltage: MeasuredColumn) -> MeasuredColumn:
    is_half_cell = voltage.column.rank == 1 and "voltage" not in columns.options.columns
    for other in counter_electrodes(columns)[:1] if is_half_cell else ():
        potential = _in_si(columns, "voltage", other)[0]
        if np.isfinite(difference := voltage.values - potential).any():
            name = f"{voltage.column.heading} − {other.heading}"
            columns.note(f"The cell's voltage is {name}.")
            return MeasuredColumn(voltage.column, difference, Source(name, voltage.source.unit))
    return voltage


def _in_si(columns: Columns, quantity: str, column: Column) -> tuple[np.ndarray, str]:
    numbers, unit = columns.numbers(column, quantity)
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    largest, typical = (
        (sizes.max(), np.median(sizes[:: 1 + len(sizes) // 10_000])) if sizes.size else (0.0, 0.0)
    )
    known = unit in names.UNITS[quantity]
    low, high = _CELL_VOLTAGE
    if quantity in ("temperature", "ambient") and not known:
        # An unknown unit could be tenths of a degree, which look like kelvin.
        report = columns.warn if unit and typical > 200 else columns.note
        unit = "K" if typical > 200 else "°C"
        report(f"{column.heading!r} is in {unit}, judged by its size.")
    elif unit is not None and not known and (quantity, unit) != ("c_rate", "1"):
        raise columns.unit_error(column, quantity, "has a unit that is not known")
    elif quantity == "voltage" and quantity not in columns.options.units:
        if unit != "mV" and 1000 * low < typical < 1000 * high:
            unit = "mV"
            columns.note(f"{column.heading!r} is in mV, judged by its size.")
        elif unit is None and typical > high:
            raise columns.unit_error(column, quantity, "has no unit, and is too high for one cell in volts")
        elif unit == "mV" and 2 * low < typical and largest < high:
            raise columns.error(
                f"{column.heading!r} reads about {typical:g} mV. If its mark is for thousands, name the "
                "decimal mark with --decimal comma or --decimal point. If it is volts, use --unit voltage=V."
            )
    elif quantity == "current" and unit is None:
        if largest > _MAX_BARE_AMPERES:
            raise columns.unit_error(column, quantity, f"has no unit, and reaches {largest:g}")
        columns.warn(f"{column.heading!r} has no unit and is read as amperes. If not, use --unit current=mA.")
    elif quantity == "power" and unit is None:
        columns.warn(f"{column.heading!r} has no unit and is read as watts. If not, use --unit power=mW.")
    unit = unit if unit in names.UNITS[quantity] else next(iter(names.UNITS[quantity]))
    scale, offset = names.UNITS[quantity][unit]
    if largest * scale > _LARGEST.get(quantity, np.inf):
        row = int(np.nanargmax(np.abs(numbers)))
        raise columns.error(f"{columns.quote(column, row)}, which no cell carries. Correct it, or its unit.")
    return scale * numbers + offset, unit


def _has_measurements(columns: Columns, quantity: str, column: Column, series: np.ndarray, unit: str) -> bool:
    """Blank out what a disconnected sensor reads, and say whether anything is left."""
    low, high = (-1e4, 1e4) if quantity == "voltage" else TEMPERATURE_RANGE
    series[(series < low) | (series > high)] = np.nan
    cells = columns.table.column(column.position)
    blank = np.flatnonzero(np.isnan(series))
    # A line of text, such as a repeated heading, is reported with the rows.
    bad = [row for row in blank[:1000] if _is_a_bad_value(quantity, cells[row])]
    if bad:
        columns.warn(f"{columns.quote(column, bad[0])}, which is no {quantity}; such values are left out.")
    live = np.flatnonzero(np.isfinite(series))
    if not live.size:
        columns.note(f"{column.heading!r} holds no {quantity}.")
    elif quantity not in columns.options.columns:
        zero = names.UNITS[quantity][unit][1]
        if (dead := live[_dead(quantity, column, series[live], zero, columns.table.headings)]).size:
            extent = "throughout" if len(dead) == len(live) else f"in {len(dead):,} row(s)"
            columns.warn(
                f"{columns.quote(column, dead[0])}, as a dead sensor reads, {extent}; that is left out. "
                f"To keep it, name the column with --column {quantity}=NAME."
            )
            series[dead] = np.nan
    return bool(np.isfinite(series).any())


def _is_a_bad_value(quantity: str, cell: str) -> bool:
    is_heading = any(names.match(each, cell[:100]) for each in QUANTITIES)
    return not (values.is_missing(cell) or is_heading or names.find_unit(quantity, cell))


def _dead(quantity: str, column: Column, series: np.ndarray, zero: float, headings: list[str]) -> np.ndarray:
    if quantity == "voltage":
        dead = np.abs(series) < _DEAD_VOLTAGE
        return dead if dead.all() or np.median(series[~dead]) > _CELL_VOLTAGE[0] else np.zeros_like(dead)
    dead = np.zeros(len(series), bool)
    if column.heading == bdf.AMBIENT_TEMPERATURE:
        return dead
    for reading in (zero, *(ZERO_CELSIUS + each for each in _OPEN_THERMOMETERS)):
        if not (stuck := np.abs(series - reading) < 1e-9).any():
            continue
        if stuck.all():
            return stuck & (quantity == "temperature" and bdf.CORE_TEMPERATURE not in headings)
        # A live sensor passes through a value; one that drops out jumps to it. A chamber's setting jumps too.
        jumps = np.abs(np.diff(series)[np.diff(stuck)]).min() > (_SUDDEN if reading == zero else _LEAP)
        dead |= stuck & jumps & (quantity == "temperature" or stuck.mean() < 0.1)
    return dead


def _refuse_if_different(
    columns: Columns, quantity: str, column: Column, series: np.ndarray, rivals: list[Column]
) -> None:
    for other in rivals:
        difference = np.abs(_in_si(columns, quantity, other)[0] - series)
        if np.any(difference > 0.01 * np.abs(np.nan_to_num(series)).max()):
            raise columns.error(
                f"the {quantity} could be {column.heading!r} or {other.heading!r}. Choose with "
                f"--column {quantity}={column.position + 1} or --column {quantity}={other.position + 1}."
            )
