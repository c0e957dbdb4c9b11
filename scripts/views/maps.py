"""A charge map's check, and a charge by one, as numbers for JSON and as tables for people."""

import math
from typing import Any

import numpy as np

from spmet_jax.charging.charge_map import ChargeMap
from spmet_jax.charging.limits import broken
from spmet_jax.maps.check import MapCheck, is_uncertain
from spmet_jax.maps.review import Band
from spmet_jax.physics.cell import Cell
from spmet_jax.planning.verification import TOLERANCES
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import output
from spmet_scripts.views.charge import LIMIT_NAMES, Summary, files_view

_SLOW = 1.25  # times the fastest charge's time, from which a band is called slow
_BLAMED = 5  # entries
_IGNORED = {
    "min_temperature": "It charges below the lower temperature limit: add a row of zeros there.",
    "max_temperature": "It charges above the temperature limit: add a row of zeros there.",
    "max_current": "It has entries above the limit on current.",
}


def summary(cell: Cell, table: ChargeMap, found: MapCheck, robust: bool) -> Summary:
    worst = np.argsort(-found.blame, axis=None)[: min(_BLAMED, np.count_nonzero(found.blame))]
    past = broken(found.margins, TOLERANCES)._asdict()
    return {
        "by": "voltage" if table.by_voltage else "soc",
        "grid": np.shape(table.amperes),
        "uncertainty": "fit" if is_uncertain(cell) else "assumed" if robust else None,
        "verified": not (found.is_harmed.any() or found.ignored_limits),
        "cells": len(found.is_harmed),
        "cells_harmed": int(found.is_harmed.sum()),
        "broken_limits": [name for name, each in past.items() if each.any()],
        "ignored_limits": found.ignored_limits,
        "min_anode_potential_mv": 1e3 * float(found.margins.plating.min()),
        "max_voltage_v": float(cell.limits.max_voltage - found.margins.max_voltage.min()),
        "max_core_temperature_c": float(cell.limits.max_temperature - found.margins.max_temperature.min())
        - ZERO_CELSIUS,
        "blamed": [
            {
                "level": table.levels[level],
                "temperature_c": round(table.temperatures[warmth] - ZERO_CELSIUS, 3),
                "health": table.healths[health],
                "current_a": table.amperes[level, warmth, health],
            }
            for level, warmth, health in zip(*np.unravel_index(worst, found.blame.shape), strict=True)
        ],
        "times": [
            {"ambient_c": round(kelvin - ZERO_CELSIUS, 3), "health": health, "minutes": time / 60}
            for kelvin, row in zip(found.temperatures, found.times, strict=True)
            for health, time in zip(found.healths, row, strict=True)
        ],
    }


def verdict(result: Summary) -> str:
    harmed = (
        f"In the DFN, {result['cells_harmed'] or 'none'} of {result['cells']} varied cells passed a limit."
    )
    return " ".join([harmed, *(_IGNORED[name] for name in result["ignored_limits"])])


def views(result: Summary) -> list[Any]:
    rows: dict[str, list[str]] = {}
    for each in result["times"]:
        time = f"{each['minutes']:.0f}" if math.isfinite(each["minutes"]) else "stops short"
        rows.setdefault(f"{each['ambient_c']:zg} °C", []).append(time)
    healths = dict.fromkeys(f"{each['health']:.0%} health" for each in result["times"])
    doubt = {
        "fit": "They include the uncertainty of the cell's fit.",
        "assumed": "They include an assumed uncertainty of the anode.",
        None: "This cell has no fit to logs, so its parameters are taken as right; --robust doubts them.",
    }
    extremes = {
        "Least anode potential": f"{result['min_anode_potential_mv']:.1f} mV",
        "Highest voltage": f"{result['max_voltage_v']:.3f} V",
        "Hottest core": f"{result['max_core_temperature_c']:z.1f} °C",
    }
    title = f"Minutes from 10 to 80% for a typical {result['cell']}"
    return [
        output.table(["Air", *healths], [[air, *times] for air, times in rows.items()], title=title),
        f"{verdict(result)} {doubt[result['uncertainty']]}",
        output.facts(extremes) if math.isfinite(result["min_anode_potential_mv"]) else "It gives no current.",
        "It has run only in simulation, and it replaces no protection circuit.",
        files_view(result),
    ]


def unmet(result: Summary) -> str | None:
    if result["verified"]:
        return None
    if not result["cells_harmed"]:
        return f"The map is not safe. {' '.join(_IGNORED[name] for name in result['ignored_limits'])}"
    limits = ", ".join(LIMIT_NAMES[name] for name in result["broken_limits"]) or "the model's range"
    unit = " V" if result["by"] == "voltage" else " SOC"
    entries = "; ".join(
        f"{each['current_a']:g} A at {each['level']:g}{unit}, {each['temperature_c']:zg} °C and health "
        f"{each['health']:g}"
        for each in result["blamed"]
    )
    return f"The map is not safe. Limits passed: {limits}." + f" Lower these first: {entries}." * bool(
        entries
    )


def bands_summary(bands: list[Band]) -> list[Summary]:
    return [
        {
            "from_soc": each.from_soc,
            "to_soc": each.to_soc,
            "time_s": each.time,
            "least_time_s": each.least_time,
            "min_anode_potential_mv": 1e3 * each.anode_potential,
        }
        for each in bands
    ]


def band_views(result: Summary) -> list[Any]:
    """Nothing, unless the charge was by a map."""

    def finding(band: Summary) -> str:
        if (potential := band["min_anode_potential_mv"]) < result["limits"]["min_anode_potential_mv"]:
            return "plates" if potential < 0 else "inside the plating margin"
        lost = (band["time_s"] - band["least_time_s"]) / 60
        return f"slow, by {lost:.1f} min" if band["time_s"] > _SLOW * band["least_time_s"] else ""

    rows = [
        [
            f"{band['from_soc']:.0%} to {band['to_soc']:.0%}",
            *(
                None if math.isnan(band[key]) else f"{band[key] / 60:.1f}"
                for key in ("time_s", "least_time_s")
            ),
            f"{band['min_anode_potential_mv']:z.1f}",
            finding(band),
        ]
        for band in result.get("bands") or []
    ]
    header = ["SOC", "Map, min", "Fastest, min", "Anode potential, mV", ""]
    note = "The fastest charge knows this very cell. A map that is safe for many must leave some time unused."
    return [output.table(header, rows), note] if rows else []
