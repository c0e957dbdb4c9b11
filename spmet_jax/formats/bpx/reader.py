"""From a BPX file to a `Cell`."""

import dataclasses
import difflib
import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from spmet_jax.cells.lumped import rest_potential
from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.cells.side_reactions import FILM, default_mechanisms
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.bpx import curves, fields, materials, sense
from spmet_jax.formats.bpx.for_pybamm import remove_pybamm_entries
from spmet_jax.formats.bpx.hysteresis import adopt_user_defined
from spmet_jax.formats.bpx.materials import Section
from spmet_jax.formats.bpx.mechanisms import read_mechanisms
from spmet_jax.formats.bpx.schema import validated
from spmet_jax.formats.bpx.state import read_history, read_state, unused_state
from spmet_jax.formats.bpx.thermal import read_thermal
from spmet_jax.formats.text import read_json
from spmet_jax.physics.cell import Cell, Electrode, Equations, Film, Layer, Limits, Mesh, Provenance
from spmet_jax.physics.constants import FARADAY
from spmet_jax.physics.curves import Table
from spmet_jax.physics.worth import HELD
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS

_MAX_C_RATE = 3.0
_PAST_CUT_OFF = 0.005  # V
_MAX_MESH = 200
_MAX_DRAWS = 256


def read_bpx(path: str | os.PathLike[str]) -> Cell:
    """The cell in a BPX 0.x or 1.x file. Warns with `ModelWarning` of what is assumed or not used."""
    return from_bpx(read_json(path), name=Path(path).stem, source=str(path))


def from_bpx(
    document: dict[str, Any], name: str = "", source: str = "BPX", *, has_limits: bool = True
) -> Cell:
    """`read_bpx`, for a document in memory. `source` stands at the start of messages.

    Without `has_limits`, the stoichiometry limits only say how much lithium there is.
    """
    assumed: list[str] = []
    try:
        document = validated(document)
        adopt_user_defined(document["Parameterisation"])
        remove_pybamm_entries(document["Parameterisation"])
        unused = _unused(document)
        with np.errstate(all="ignore"):  # what is not finite is refused by name
            cell = build_cell(document, name, assumed, unused)
            doubts = list(sense.doubts(cell, document, has_limits))
        is_ours = sense.is_ours(document)
        # What we once saved must open again, so there the impossible is only warned of.
        if not is_ours and any(each.is_impossible for each in doubts):
            raise InputError(" ".join(each.message for each in doubts if each.is_impossible))
        unused += [each.message for each in doubts] + unused_state(document.get("State", {}), cell, is_ours)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if assumed:
        unused.append(
            f"Assumed, as it does not say: {'; '.join(assumed)}. To change these, write them out with "
            "`spmet inspect CELL --out FILE.json` and edit that file."
        )
    for message in unused:
        warnings.warn(f"{source}: {message}", ModelWarning, stacklevel=2)
    return cell


def build_cell(document: dict[str, Any], name: str, assumed: list[str], notes: list[str]) -> Cell:
    """The cell in a valid BPX 1 document. Its defaults are added to `assumed`, and doubts to `notes`."""
    sections, state = document["Parameterisation"], document.get("State", {})
    whole, shared = sections["Cell"], sections.get("User-defined", {})
    ours = _our_section(shared)
    conditions = state.get("Initial conditions", {})
    salt = fields.SALT.read(conditions, "Initial conditions")
    reference_temperature = fields.REFERENCE_TEMPERATURE.read(whole, "Cell")
    if fields.SALT.key not in conditions:
        assumed.append(f"an electrolyte of {salt:g} mol/m³")
    if fields.REFERENCE_TEMPERATURE.key not in whole:
        assumed.append(f"a reference temperature of {reference_temperature:g} K")
    area = fields.AREA.read(whole, "Cell") * fields.PAIRS.read(whole, "Cell")
    anode, cathode = (
        materials.read_electrode(side, sections[key], ours, salt, notes)
        for side, key in fields.ELECTRODES.items()
    )
    x, y = (
        materials.stoichiometry_limits(electrode, sections[key], key)
        for electrode, key in zip((anode, cathode), fields.ELECTRODES.values(), strict=True)
    )
    sense.check_potentials(anode, cathode)
    limits = _limits(whole, ours, assumed)
    empty, full = _soc_window(anode, cathode, x, y, limits, shared)

    if empty < limits.min_voltage - _PAST_CUT_OFF:
        notes.append(
            f"SOC 0 lies at {empty:g} V, under the lower cut-off of {limits.min_voltage:g} V, so a discharge "
            f"stops before it. To move it, change {fields.EMPTY_VOLTAGE.key!r}."
        )
    if full > limits.max_voltage + _PAST_CUT_OFF and fields.VERSION.key not in ours:
        notes.append(
            f"SOC 1 lies at {full:g} V, over the upper cut-off of {limits.max_voltage:g} V, so a charge "
            f"stops before it. To move it, change {fields.FULL_VOLTAGE.key!r}."
        )

    defaults = default_mechanisms() if fields.DEFAULT_AGEING.read(ours, fields.OURS) else {}
    if defaults:
        assumed.append(
            "the LG M50's ageing (SEI and plating)" + ", but for your changes" * (fields.AGEING in ours)
        )
    film = {key: field.read(shared, "User-defined", getattr(FILM, key)) for key, field in fields.FILM.items()}
    cell = Cell(
        anode=anode,
        separator=Layer(**fields.read_all(fields.LAYER, sections["Separator"], "Separator")),
        cathode=cathode,
        electrolyte=materials.read_electrolyte(sections["Electrolyte"], ours, salt),
        thermal=read_thermal(whole, state.get("Thermal environment", {}), ours, assumed),
        film=Film(**film),
        mechanisms=read_mechanisms(ours.get(fields.AGEING, {}), defaults),
        limits=limits,
        area=area,
        lithium=(x[1] * anode.capacity(area) + y[0] * cathode.capacity(area)) / FARADAY,
        nominal_capacity=fields.CAPACITY.read(whole, "Cell") * AMP_HOUR,
        empty_voltage=empty,
        full_voltage=full,
        contact_resistance=fields.CONTACT_RESISTANCE.read(shared, "User-defined"),
        reference_temperature=reference_temperature,
        mesh=_settings(Mesh, ours, fields.MESH, int, 1, _MAX_MESH),
        equations=_settings(Equations, ours, fields.EQUATIONS, bool, 0, 1),
        provenance=_provenance(document["Header"], ours, name, read_state(state, reference_temperature)),
    )
    if any(fields.FILM[key].key not in shared for key in ("thickness", "resistivity")):
        ohms = cell.film.thickness * cell.film.resistivity / anode.surface_area(area)
        drop = 1e3 * ohms * cell.nominal_capacity / AMP_HOUR
        assumed.append(f"the LG M50's SEI film, which moves the voltage by {drop:.2g} mV for each 1C")
    rows: dict[str, Any] = {
        name: _by_path(cell, ours.get(key, {}), key) for name, key in fields.BY_PATH.items()
    }
    rows["damage_prices"] = _prices(ours.get(fields.PRICES, {}))
    rows["initial_history"] = read_history(state, cell)
    cell = dataclasses.replace(cell, provenance=dataclasses.replace(cell.provenance, **rows))
    return _with_last_digits(cell, ours.get(fields.LAST_DIGITS, {}))


def _our_section(shared: Section) -> Section:
    ours = shared.get(fields.OURS, {})
    if not isinstance(ours, dict):
        raise InputError(f"User-defined, {fields.OURS!r} must be an object, {{...}}.")
    if fields.VERSION.read(ours, fields.OURS) > fields.FORMAT_VERSION:
        raise InputError("It was saved by a newer spmet-jax. Upgrade to read it.")
    for key in ours:
        if key not in fields.OUR_KEYS:
            close = difflib.get_close_matches(key[:100], fields.OUR_KEYS, n=1)
            fix = f"Did you mean {close[0]!r}?" if close else "Remove it."
            raise InputError(f"{fields.OURS!r} has no key {key[:100]!r}. {fix}")
    return ours


def _unused(document: dict[str, Any]) -> list[str]:
    """What the file describes and the model leaves out."""
    sections, messages = document["Parameterisation"], []
    theirs = [
        key
        for key in sections.get("User-defined", {})
        if key not in (*fields.SHARED_KEYS, fields.OURS, "description")
    ]
    if theirs:
        messages.append(f"These user-defined entries are not used: {', '.join(map(repr, theirs))[:500]}.")
    return messages


def _limits(whole: Section, ours: Section, assumed: list[str]) -> Limits:
    usual: dict[str, Any] = {
        "max_current": _MAX_C_RATE * fields.CAPACITY.read(whole, "Cell"),
        "min_temperature": ZERO_CELSIUS,
        "max_temperature": ZERO_CELSIUS + 45,
        "plating_margin": Limits.plating_margin,
    }
    charge = {key: field.read(ours, fields.OURS, usual[key]) for key, field in fields.CHARGE_LIMITS.items()}
    voltages = fields.read_all(fields.VOLTAGE_LIMITS, whole, "Cell")
    values, known = charge | voltages, fields.CHARGE_LIMITS | fields.VOLTAGE_LIMITS
    for lower, upper in (("min_voltage", "max_voltage"), ("min_temperature", "max_temperature")):
        if values[lower] >= values[upper]:
            raise InputError(
                f"{known[lower].key!r}, {values[lower]:g}, is not below {known[upper].key!r}, "
                f"{values[upper]:g}. Swap them."
            )
    if fields.CHARGE_LIMITS["max_current"].key not in ours:
        assumed.append(f"charging at up to {_MAX_C_RATE:g}C")
    if any(fields.CHARGE_LIMITS[key].key not in ours for key in ("min_temperature", "max_temperature")):
        low, high = (charge[key] - ZERO_CELSIUS for key in ("min_temperature", "max_temperature"))
        assumed.append(f"charging between {low:z.0f} and {high:z.0f} °C")
    return Limits(**charge, **voltages, plating_at_face=bool(fields.PLATING_AT_FACE.read(ours, fields.OURS)))


def _soc_window(
    anode: Electrode,
    cathode: Electrode,
    x: tuple[float, float],
    y: tuple[float, float],
    limits: Any,
    shared: Section,
) -> tuple[float, float]:
    """The OCV at BPX's stoichiometry limits, to the nearest 10 mV and within the cut-offs."""
    ocv = rest_potential(cathode, np.array(y[::-1])) - rest_potential(anode, np.array(x))
    ends = np.clip(np.round(ocv, 2), limits.min_voltage, limits.max_voltage).tolist()
    empty = fields.EMPTY_VOLTAGE.read(shared, "User-defined", ends[0])
    full = fields.FULL_VOLTAGE.read(shared, "User-defined", ends[1])
    if not empty < full:
        raise InputError(
            f"Its open-circuit voltage runs from {ocv[0]:.3g} V to {ocv[1]:.3g} V, leaving no range of SOC "
            f"({empty:g} to {full:g} V). Check the OCPs, the stoichiometry limits and the cut-offs."
        )
    return empty, full


def _settings(kind: Any, ours: Section, key: str, convert: type, low: int, high: int) -> Any:
    section, names = ours.get(key, {}), [field.name for field in dataclasses.fields(kind)]
    if not isinstance(section, dict) or section.keys() - set(names):
        raise InputError(f"{key!r} must be an object with keys among: {', '.join(names)}.")
    return kind(**{name: convert(fields.NumberField(name, low, high).read(section, key)) for name in section})


def _provenance(header: Section, ours: Section, name: str, start: Section) -> Provenance:
    ranges: dict[str, Any] = {
        attribute: tuple(field.read(ours, fields.OURS) for field in ends)
        for attribute, ends in fields.DATA_RANGES.items()
        if any(field.key in ours for field in ends)
    }
    credit = f" References: {header['References']}" if "References" in header else ""
    return Provenance(header.get("Title", name), header.get("Description", "") + credit, **ranges, **start)


def _by_path(cell: Cell, section: Any, key: str) -> tuple[tuple[str, tuple[float, ...]], ...]:
    """Read a section of values by parameter path.

    Each path has a table, since BPX has no other list. Its x only counts the values.
    """
    if not isinstance(section, dict):
        raise InputError(f"{key!r} must be an object, {{...}}.")
    rows, known, of_ageing = {}, parameters(cell), key != fields.FIT_SPREAD
    for path, entry in section.items():
        table = curves.read_curve(entry, f"{key}, {path[:80]!r}")
        is_known = path in known and not np.ndim(known[path])
        if not is_known or (of_ageing and not path.startswith("mechanisms.")) or not isinstance(table, Table):
            kind = "an ageing parameter" if of_ageing else "a parameter"
            raise InputError(f"{key}: {path[:80]!r} is no table of {kind}. Remove it.")
        rows[path] = row = tuple(np.asarray(table.y).tolist())
        if not of_ageing and not (len(row) > 3 and row[1] <= row[0] <= row[2]):
            raise InputError(f"{key}: {path[:80]!r} must begin with a value and the bounds that hold it.")
    if len(counts := set(map(len, rows.values()))) > 1 or max(counts, default=0) > _MAX_DRAWS:
        raise InputError(f"{key}: every parameter needs as many as the others, {_MAX_DRAWS} at most.")
    return tuple(rows.items())


def _prices(section: Any) -> tuple[tuple[str, tuple[float, ...]], ...]:
    if not isinstance(section, dict):
        raise InputError(f"{fields.PRICES!r} must be an object, {{...}}.")
    tables = {key: curves.read_curve(each, f"{fields.PRICES}, {key[:80]!r}") for key, each in section.items()}
    rows = {
        key: tuple(np.asarray(each.y).tolist()) for key, each in tables.items() if isinstance(each, Table)
    }
    is_whole = len(rows) == len(tables) and HELD in rows and len(set(map(len, rows.values()))) == 1
    if tables and not (is_whole and np.all(np.diff(rows[HELD]) < 0)):
        raise InputError(
            f"{fields.PRICES!r} must hold tables of one length, with a falling one for {HELD!r}. Remove it."
        )
    return tuple(rows.items())


def _with_last_digits(cell: Cell, exact: Any) -> Cell:
    """Undo the rounding of BPX's conversions. A value that has been edited since is left as edited."""
    leaves = parameters(cell)
    same = {
        path: value
        for path, value in (exact.items() if isinstance(exact, dict) else ())
        if isinstance(value, float) and isinstance(leaves.get(path), float)
        if math.isclose(value, leaves[path], rel_tol=1e-9)
    }
    return with_parameters(cell, same)
