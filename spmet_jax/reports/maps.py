"""A charge map's check, as `spmet map` reports it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

from spmet_jax.display.heat_maps import draw_heat_maps
from spmet_jax.reports.charges import LIMIT_NAMES
from spmet_jax.reports.report import Facts, Hidden, Report, TableView, View, written
from spmet_jax.units import ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax import Cell, ChargeMap
    from spmet_jax.maps.check import MapCheck

_BLAMED = 5  # entries
_IGNORED = {
    "min_temperature": "It charges below the lower temperature limit: add a row of zeros there.",
    "max_temperature": "It charges above the temperature limit: add a row of zeros there.",
    "max_current": "It has entries above the limit on current.",
}
_DOUBT = {
    "fit": "They include the uncertainty of the cell's fit.",
    "assumed": "They include an assumed uncertainty of the anode.",
    None: "This cell has no fit to logs, so its parameters are taken as right; --robust doubts them.",
}


class MapEntry(Report):
    level: float
    temperature_c: float
    health: float
    current_a: float


class MapTime(Report):
    ambient_c: float
    health: float
    minutes: float


class MapReport(Report):
    """Of the map."""

    cell: Annotated[str, "The cell, `soc` or `voltage`, and the numbers of levels, temperatures and healths."]
    by: str
    grid: tuple[int, ...]
    uncertainty: Annotated[str | None, "That of the parameters: `fit`, `assumed` or null."]
    verified: Annotated[
        bool, "Whether the map is safe, how many cells were tried in the DFN, and how many passed a limit."
    ]
    cells: int
    cells_harmed: int
    ignored_limits: Annotated[
        list[str],
        "Any of `min_temperature`, `max_temperature` and `max_current` beyond which the table gives current.",
    ]
    broken_limits: Annotated[list[str], "Over all the cells."]
    min_anode_potential_mv: float
    max_voltage_v: float
    max_core_temperature_c: float
    blamed: Annotated[list[MapEntry], "Up to five entries that passed a limit."]
    times: Annotated[list[MapTime], "From 10 to 80% for a typical cell; null where the map stops short."]
    out: Annotated[Path | None, "The files written, or null."]
    plot: Path | None
    table: Hidden["ChargeMap"]

    def verdict(self) -> str:
        harmed = f"In the DFN, {self.cells_harmed or 'none'} of {self.cells} varied cells passed a limit."
        return " ".join([harmed, *(_IGNORED[name] for name in self.ignored_limits)])

    def views(self) -> list[View]:
        rows: dict[str, list[str]] = {}
        for each in self.times:
            time = f"{each.minutes:.0f}" if math.isfinite(each.minutes) else "stops short"
            rows.setdefault(f"{each.ambient_c:zg} °C", []).append(time)
        healths = dict.fromkeys(f"{each.health:.0%} health" for each in self.times)
        extremes = {
            "Least anode potential": f"{self.min_anode_potential_mv:.1f} mV",
            "Highest voltage": f"{self.max_voltage_v:.3f} V",
            "Hottest core": f"{self.max_core_temperature_c:z.1f} °C",
        }
        title = f"Minutes from 10 to 80% for a typical {self.cell}"
        return [
            TableView(["Air", *healths], [[air, *times] for air, times in rows.items()], title),
            f"{self.verdict()} {_DOUBT[self.uncertainty]}",
            Facts(extremes) if math.isfinite(self.min_anode_potential_mv) else "It gives no current.",
            "It has run only in simulation, and it replaces no protection circuit.",
            written(self.out, self.plot),
        ]

    def unmet(self) -> str | None:
        if self.verified:
            return None
        if not self.cells_harmed:
            return f"The map is not safe. {' '.join(_IGNORED[name] for name in self.ignored_limits)}"
        limits = ", ".join(LIMIT_NAMES[name] for name in self.broken_limits) or "the model's range"
        unit = "V" if self.by == "voltage" else "SOC"
        entries = "; ".join(
            f"{each.current_a:g} A at {each.level:g} {unit}, {each.temperature_c:zg} °C and health "
            f"{each.health:g}"
            for each in self.blamed
        )
        advice = f" Lower these first: {entries}." if entries else ""
        return f"The map is not safe. Limits passed: {limits}.{advice}"

    def draw(self) -> "Figure":
        return draw_heat_maps(self.table, f"{self.cell}. {self.verdict()}")


def report_map(
    name: str,
    cell: "Cell",
    table: "ChargeMap",
    found: "MapCheck",
    robust: bool,
    out: Path | None,
    plot: Path | None,
) -> MapReport:
    from spmet_jax.charging.limits import broken
    from spmet_jax.maps.check import is_uncertain
    from spmet_jax.planning.verification import TOLERANCES

    limits, margins = cell.limits, found.margins
    worst = np.argsort(-found.blame, axis=None)[: min(_BLAMED, np.count_nonzero(found.blame))]
    return MapReport(
        cell=name,
        by="voltage" if table.by_voltage else "soc",
        grid=np.shape(table.amperes),
        uncertainty="fit" if is_uncertain(cell) else "assumed" if robust else None,
        verified=not (found.is_harmed.any() or found.ignored_limits),
        cells=len(found.is_harmed),
        cells_harmed=int(found.is_harmed.sum()),
        ignored_limits=found.ignored_limits,
        broken_limits=[name for name, each in broken(margins, TOLERANCES)._asdict().items() if each.any()],
        min_anode_potential_mv=1e3 * float(margins.plating.min()),
        max_voltage_v=float(limits.max_voltage - margins.max_voltage.min()),
        max_core_temperature_c=float(limits.max_temperature - margins.max_temperature.min()) - ZERO_CELSIUS,
        blamed=[
            MapEntry(
                level=table.levels[level],
                temperature_c=round(table.temperatures[warmth] - ZERO_CELSIUS, 3),
                health=table.healths[health],
                current_a=table.amperes[level, warmth, health],
            )
            for level, warmth, health in zip(*np.unravel_index(worst, found.blame.shape), strict=True)
        ],
        times=[
            MapTime(ambient_c=round(kelvin - ZERO_CELSIUS, 3), health=health, minutes=time / 60)
            for kelvin, row in zip(found.temperatures, found.times, strict=True)
            for health, time in zip(found.healths, row, strict=True)
        ],
        out=out,
        plot=plot,
        table=table,
    )
