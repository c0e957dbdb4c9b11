"""A fleet's life under each method, and where a gain of life comes from."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from spmet_jax.display.fade import Percentiles, percentiles
from spmet_jax.display.style import LABELS
from spmet_jax.reports.charges import LIMIT_NAMES
from spmet_jax.reports.report import Report
from spmet_jax.units import MILLIAMP_HOUR

if TYPE_CHECKING:
    from spmet_jax import Life

USUAL = "at-once"

_ON_TARGET = 0.995  # of a day's charge


class HealthCurve(NamedTuple):
    days: np.ndarray
    p5: np.ndarray
    median: np.ndarray
    p95: np.ndarray


class MethodReport(Report):
    """For each cell and method."""

    health: Annotated[Percentiles, "Over the cells, on the last day. Null is below 80%."]
    days_to_80: Annotated[Percentiles, "The time to 80%. Null is beyond the horizon."]
    curve: Annotated[HealthCurve, "Health against time."]
    life_gained: Annotated[
        dict[str, float | None],
        "By other method, the median share by which a cell outlasts itself under that.",
    ]
    life_gained_interval_90: Annotated[
        dict[str, list[float] | None],
        "By other method, the interval of that share for a typical cell, from the cell's fit. Null unless it "
        "was fitted to cycling tests.",
    ]
    lithium_loss_mah: Annotated[dict[str, float], "By mechanism, the mean by the last day."]
    anode_material_loss: Annotated[float, "Means by the last day."]
    cathode_material_loss: float
    film_growth_nm: float
    cells_ended: Annotated[int, "How many cells had reached 80% before it."]
    min_anode_potential_mv: Annotated[
        float,
        "The worst on the days when currents were chosen: about once for each 4 points of health, to the "
        "cells' ends. What is delivered is a share of a day's charge.",
    ]
    broken_limits: list[str]
    least_delivered: float
    fault: str | None
    soc_missed: Annotated[float | None, "With `--stays`, the mean SOC below the target on leaving; or null."]
    simulated_days: Annotated[int, "How many days were simulated. The rest are integrated over."]

    def problems(self) -> list[str]:
        problems = [f"passes its {LIMIT_NAMES[limit]} limit" for limit in self.broken_limits]
        if self.min_anode_potential_mv < 0:
            problems.append(f"may plate (anode at {self.min_anode_potential_mv:.0f} mV)")
        if self.least_delivered < _ON_TARGET:
            problems.append(f"needs {1 - self.least_delivered:.1%} of a day's charge made up")
        return problems


def report_methods(
    lives: Mapping[str, "Life"], days: int, stays: np.ndarray | None = None
) -> dict[str, MethodReport]:
    from spmet_jax.charging.limits import Margins, broken_names
    from spmet_jax.physics.reading import Fault
    from spmet_jax.planning.verification import TOLERANCES

    def one(life: "Life") -> MethodReport:
        broken = broken_names(Margins(*map(np.min, life.margins)), TOLERANCES)
        return MethodReport(
            health=percentiles(life.final_health),
            days_to_80=percentiles(life.days_to_80),
            curve=HealthCurve(life.days, *percentiles(life.health)),
            life_gained={name: _median(life.gain_over(each)) for name, each in lives.items()},
            life_gained_interval_90={name: _interval(life, each) for name, each in lives.items()},
            lithium_loss_mah={name: lost.mean() / MILLIAMP_HOUR for name, lost in life.lithium_loss.items()},
            anode_material_loss=life.anode_material_loss.mean(),
            cathode_material_loss=life.cathode_material_loss.mean(),
            film_growth_nm=1e9 * life.film_growth.mean(),
            cells_ended=int(np.sum(life.days_to_80 < days)),
            min_anode_potential_mv=1e3 * life.min_anode_potential.min(),
            broken_limits=[name for name in broken if name != "plating"],  # which is reported apart
            least_delivered=life.least_delivered.min(),
            fault=Fault(life.fault.max()).description if life.fault.any() else None,
            soc_missed=None if stays is None else life.soc_missed(stays).mean(),
            simulated_days=life.simulated_days,
        )

    return {method: one(life) for method, life in lives.items()}


class Gain(NamedTuple):
    gain: float | None
    interval_90: list[float] | None

    def said(self) -> str:
        return f"{self.gain:+z.1%}" + (f" ({span(self.interval_90)})" if self.interval_90 else "")


class GainSources(Report):
    """Where the gain of life comes from."""

    best: Annotated[str, "The method that gains most."]
    total: Annotated[Gain, "Its gain over charging at once."]
    timing: Annotated[Gain, "The gain from delaying that charge to end at the deadline."]
    shaping: Annotated[Gain, "What the best method adds to that."]

    def verdict(self, shaping: str) -> str | None:
        if any(part.gain is None for part in (self.total, self.timing, self.shaping)):
            return None
        return (
            f"The best is {LABELS[self.best]!r}, with {self.total.said()} of life. "
            f"Delaying the charge alone gives {self.timing.said()}, and {shaping} {self.shaping.said()} more."
        )


def sources_of_gain(lives: Mapping[str, "Life"]) -> GainSources:
    def gain(method: str, over: str) -> Gain:
        # A cell with a fault stops ageing, and so seems to last.
        if lives[method].fault.any() or lives[over].fault.any():
            return Gain(None, None)
        return Gain(_median(lives[method].gain_over(lives[over])), _interval(lives[method], lives[over]))

    best = max(lives, key=lambda method: gain(method, USUAL).gain or 0.0)
    return GainSources(
        best=best, total=gain(best, USUAL), timing=gain("delayed", USUAL), shaping=gain(best, "delayed")
    )


def span(interval: list[float] | None) -> str | None:
    return None if interval is None else f"{100 * interval[0]:+z.1f} to {100 * interval[1]:+z.1f}"


def _median(values: np.ndarray) -> float | None:
    return float(np.nanmedian(values)) if np.isfinite(values).mean() >= 0.5 else None


def _interval(life: "Life", other: "Life") -> list[float] | None:
    """Of a typical cell's gain, over the sets of ageing parameters that the cell's fit allows."""
    if life.draws is None or other.draws is None:
        return None
    gains = life.draws.gain_over(other.draws)
    return None if _median(gains) is None else np.nanpercentile(gains, [5, 95]).tolist()
