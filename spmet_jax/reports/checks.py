"""What `spmet charge` can add to a plan: other cells, real sensors, a reserve's cost and a map's bands."""

import math
from typing import TYPE_CHECKING, Annotated

from spmet_jax.quantities import format_duration
from spmet_jax.reports.charges import VerdictReport
from spmet_jax.reports.report import Report, TableView, View
from spmet_jax.units import MILLIAMP_HOUR

if TYPE_CHECKING:
    from spmet_jax import Cell, Plan
    from spmet_jax.maps.review import Band
    from spmet_jax.planning.robust import Robust

_SLOW = 1.25  # times the fastest charge's time, from which a band is called slow


class ReplayedVerdict(VerdictReport):
    """How the verdict was reached."""

    replays: Annotated[int, "How many times the DFN ran."]


class RobustReport(Report):
    """Of a robust plan."""

    cells: Annotated[int, "How many were drawn, and whether from a fit's uncertainty."]
    from_a_fit: bool
    min_anode_potential_mv: Annotated[float, "The least in any of them."]
    usual_shortest_deadline_s: Annotated[float, "That of the cell alone, and what the others add to it."]
    extra_minutes: float

    def line(self) -> str:
        source = "the fit's uncertainty" if self.from_a_fit else "an assumed uncertainty of the anode"
        text = (
            f"In {self.cells} cells drawn from {source} and the spread as made, the anode potential stays "
            f"above {self.min_anode_potential_mv:z.1f} mV. The other methods are judged in them all too."
        )
        if not math.isfinite(self.extra_minutes):
            return text
        usual = format_duration(self.usual_shortest_deadline_s)
        return f"{text} Being robust adds {self.extra_minutes:.1f} min to the shortest charge, of {usual}."


def report_robust(robust: "Robust", fresh: "Cell") -> RobustReport:
    return RobustReport(
        cells=robust.plan.robust_cells,
        from_a_fit=bool(fresh.provenance.fit_spread),
        min_anode_potential_mv=1e3 * float(robust.margins.plating + fresh.limits.plating_margin),
        usual_shortest_deadline_s=robust.usual.shortest_deadline,
        extra_minutes=robust.extra_time / 60,
    )


class ReserveCost(Report):
    """What a reserve costs."""

    loss_without_mah: Annotated[float, "The same method's loss without it."]
    extra_loss_mah: Annotated[float, "What the reserve adds to that, in mAh and as a share."]
    share: float | None

    def line(self, loss_name: str) -> str:
        if abs(self.extra_loss_mah) <= 1e-4 * abs(self.loss_without_mah):
            return "The reserve costs nothing."
        share = "" if self.share is None else f", or {self.share:+.1%},"
        return (
            f"The reserve adds {self.extra_loss_mah:.4g} mAh{share} to the "
            f"{self.loss_without_mah:.4g} mAh of {loss_name} without it."
        )


def report_reserve_cost(plan: "Plan", free: "Plan") -> ReserveCost:
    loss, least = (float(each.outcome.weighted_loss(plan.weights)) / MILLIAMP_HOUR for each in (plan, free))
    share = loss / least - 1 if least > 0 else None
    return ReserveCost(loss_without_mah=least, extra_loss_mah=loss - least, share=share)


class BandReport(Report):
    """Of a tenth of SOC."""

    from_soc: Annotated[float, "The SOCs between which this band lies."]
    to_soc: float
    time_s: Annotated[float, "Its time by the map, and in the fastest charge."]
    least_time_s: float
    min_anode_potential_mv: Annotated[float, "The lowest anode potential within the band."]

    def row(self, plating_margin_mv: float) -> list[str | None]:
        finding = ""
        if self.min_anode_potential_mv < plating_margin_mv:
            finding = "plates" if self.min_anode_potential_mv < 0 else "inside the plating margin"
        elif self.time_s > _SLOW * self.least_time_s:
            finding = f"slow, by {(self.time_s - self.least_time_s) / 60:.1f} min"
        times = (
            None if math.isnan(each) else f"{each / 60:.1f}" for each in (self.time_s, self.least_time_s)
        )
        span = f"{self.from_soc:.0%} to {self.to_soc:.0%}"
        return [span, *times, f"{self.min_anode_potential_mv:z.1f}", finding]


def report_band(band: "Band") -> BandReport:
    return BandReport(
        from_soc=band.from_soc,
        to_soc=band.to_soc,
        time_s=band.time,
        least_time_s=band.least_time,
        min_anode_potential_mv=1e3 * band.anode_potential,
    )


def band_views(bands: list[BandReport], plating_margin_mv: float) -> list[View]:
    header = ["SOC", "Map, min", "Fastest, min", "Anode potential, mV", ""]
    return [
        TableView(header, [band.row(plating_margin_mv) for band in bands]),
        "The fastest charge knows this very cell. A map that is safe for many must leave some time unused.",
    ]


class SensorsReport(Report):
    """Of a policy on real sensors."""

    charges: Annotated[int, "How many there were, and how many broke a limit."]
    broke_a_limit: int
    handed_soc: Annotated[bool, "Whether the policy is given the true SOC."]
    final_soc: Annotated[dict[str, float], "The `min`, `p5`, `median`, `p95` and `max` of each."]
    sei_loss_mah: dict[str, float]
    min_anode_potential_mv: dict[str, float]
    max_voltage_v: dict[str, float]


def sensor_views(spread: SensorsReport | None) -> list[View]:
    """What a policy's charge owes to its gauge, and how it spreads without one."""
    note = "In this charge the policy had sensors with no offset, and an exact gauge."
    if spread is None:
        return [f"{note} --sensors real shows how it does without."]
    given = "the true SOC, which this policy needs" if spread.handed_soc else "no gauge"
    rows = [
        [label, *(format(value, form) for value in values.values())]
        for label, values, form in (
            ("Final SOC", spread.final_soc, ".1%"),
            ("SEI, mAh", spread.sei_loss_mah, ".4g"),
            ("Least anode potential, mV", spread.min_anode_potential_mv, ".1f"),
            ("Highest voltage, V", spread.max_voltage_v, ".3f"),
        )
    ]
    return [
        f"{note} Below, it has real sensors and {given}: "
        f"{spread.broke_a_limit} of {spread.charges} charges break a limit.",
        TableView(["", "Least", "5%", "Median", "95%", "Most"], rows, "On real sensors"),
    ]
