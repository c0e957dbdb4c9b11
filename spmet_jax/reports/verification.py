"""A charge in a DFN and in its own model, as `spmet verify` reports it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from spmet_jax.display.style import COLOURS
from spmet_jax.reports.charges import (
    JudgedCharge,
    RequestReport,
    VerdictReport,
    cold_remedy,
    report_judged,
    report_request,
    report_verdict,
)
from spmet_jax.reports.report import Hidden, TableView, View, formatted, written
from spmet_jax.units import ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax import Arrival, Cell, Request, Reserve, State
    from spmet_jax.formats.plan_file import SavedPlan
    from spmet_jax.planning.charge import Charge


class VerifyReport(VerdictReport, RequestReport):
    """Of the replay."""

    plan: Annotated[Path, "The file that was read, and the figure's or null."]
    plot: Path | None
    spmet: Annotated[JudgedCharge, "The same charge in the plan's own model."]
    tolerances: Annotated[
        dict[str, float],
        "How far the DFN may pass `max_current` in A; `min_voltage`, `max_voltage` and `plating` in V; and "
        "`min_temperature` and `max_temperature` in K.",
    ]
    bare: Hidden["Cell"]  # without a plating margin
    charges: Hidden["tuple[Charge, Charge]"]  # in its own model, and in the DFN
    due: Hidden["Reserve | None"]

    def views(self) -> list[View]:
        from spmet_jax.charging.outcome import SOC_TOLERANCE

        limits, allowed = self.bare.limits, self.tolerances
        hottest = limits.max_temperature - ZERO_CELSIUS
        shown: list[tuple[Any, ...]] = [
            ("Lowest anode potential, mV", "min_anode_potential_mv", "z.1f", 0.0, 1e3 * allowed["plating"]),
            ("Highest voltage, V", "max_voltage_v", ".3f", limits.max_voltage, allowed["max_voltage"]),
            ("Hottest core, °C", "max_core_temperature_c", ".1f", hottest, allowed["max_temperature"]),
            ("Highest current, A", "max_current_a", ".3f", limits.max_current, allowed["max_current"]),
            ("Lithium lost to SEI, mAh", "sei_loss_mah", ".4g", None, None),
        ]
        if self.reserve:
            shown.append(("SOC at the reserve's time", "reserve_soc", ".1%", self.reserve.soc, SOC_TOLERANCE))
        rows = [
            [
                label,
                *(formatted(each, form) for each in (getattr(self, key), getattr(self.spmet, key), *more)),
            ]
            for label, key, form, *more in shown
        ]
        header = ["", "DFN", f"In our {type(self.bare.model).__name__}", "Limit", "Tolerance"]
        return [
            TableView(header, rows, f"{self.plan}: {self.title()}"),
            self.conclusion() if self.verified else None,
            written(None, self.plot),
        ]

    def unmet(self) -> str | None:
        advice = "`spmet charge --verify` plans until it agrees."
        if "min_temperature" in self.broken_limits:
            limit = float(self.bare.limits.min_temperature) - ZERO_CELSIUS
            advice = cold_remedy(limit, self.min_core_temperature_c)
        elif self.reserve_met is False and not self.broken_limits:
            advice = "Plan for this start with `spmet charge --reserve`."
        return None if self.verified else f"{self.conclusion()} {advice}"

    def draw(self) -> "Figure":
        from spmet_jax.planning.result import draw_charges

        looks: list[dict[str, Any]] = [
            {"label": f"Our {type(self.bare.model).__name__}", "color": COLOURS["model"]},
            {"label": self.judge_name, "color": COLOURS["measured"], "linewidth": 1.0},
        ]
        lines = list(zip(self.charges, looks, strict=True))
        return draw_charges(lines, self.bare.limits, self.title().replace("; ", "\n", 1), self.due)


def report_verification(
    path: Path, saved: "SavedPlan", start: "State | Arrival", request: "Request", plot: Path | None
) -> VerifyReport:
    from spmet_jax.charging.arrival import state_of
    from spmet_jax.planning.cell_setup import with_limits
    from spmet_jax.planning.charge import run_charge
    from spmet_jax.planning.verification import TOLERANCES, verify

    bare = with_limits(saved.setup.cell, plating_margin=0.0, plating_at_face=True)
    verdict = verify(saved.setup.cell, start, saved.currents, saved.dt, reserve=request.reserve)
    ours = run_charge(bare, state_of(bare, start), request, saved.currents, saved.dt)
    return VerifyReport(
        **vars(report_request(saved.cell_name, saved.setup, start, request)),
        **vars(report_verdict(verdict)),
        plan=path,
        plot=plot,
        spmet=report_judged(ours),
        tolerances=TOLERANCES._asdict(),
        bare=bare,
        charges=(ours, verdict),
        due=request.reserve,
    )
