"""The methods at many deadlines, as `spmet charge --sweep` reports them."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from spmet_jax.display.deadlines import draw_sweep
from spmet_jax.display.style import LABELS
from spmet_jax.quantities import format_duration
from spmet_jax.reports.charges import RequestReport, WeighedCharge, report_weighed
from spmet_jax.reports.plans import PlanReport, report_plan
from spmet_jax.reports.report import TableView, View, written
from spmet_jax.units import MILLIAMP_HOUR

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax.planning.cell_setup import Setup
    from spmet_jax.planning.sweep import SweepRow

# Not a class, because of the hyphen.
SweepEntry = TypedDict(
    "SweepEntry",
    {
        "deadline_s": Annotated[float, "Its deadline."],
        "optimal": Annotated[WeighedCharge, "The figures of each method's charge."],
        "cc": WeighedCharge,
        "cccv": WeighedCharge,
        "wait-cc": WeighedCharge,
        "loss_by_longest_mah": Annotated[
            float, "The optimal charge's loss, if the cell then rests until the longest deadline."
        ],
        "half_hour_saves_mah": Annotated[float, "What 30 min more saves of that. Null in the last entry."],
    },
)
SweepEntry.__doc__ = "Of one deadline in `sweep`."


class SweepReport(PlanReport):
    """With --sweep."""

    sweep: Annotated[list[SweepEntry], "An entry for each deadline. All other keys are of the longest."]

    def views(self) -> list[View]:
        by_method = self._by_method()
        rows = [
            [
                format_duration(entry["deadline_s"]),
                *(f"{each.weighted_loss_mah:.4f}{' ' if each.feasible else '*'}" for each in charges),
                f"{entry['loss_by_longest_mah']:.4f}",
                None if math.isnan(entry["half_hour_saves_mah"]) else f"{entry['half_hour_saves_mah']:.4f}",
            ]
            for entry, *charges in zip(self.sweep, *by_method.values(), strict=True)
        ]
        header = [
            "Deadline",
            *(LABELS[name] for name in by_method),
            "Optimal, then rest",
            "30 min more saves",
        ]
        return [
            TableView(header, rows, f"{self.loss_heading} in mAh: {self.title()}"),
            f"* breaks a limit or misses the target{' or the reserve' * bool(self.reserve)}. "
            f"The last two columns count the {self.loss_name} until "
            f"{format_duration(self.deadline_s)}, with the cell resting at its target.",
            self.riskier_rival_line(),
            self.objective_line(),
            written(None, self.plot),
        ]

    def draw(self) -> "Figure":
        return draw_sweep(
            [entry["deadline_s"] for entry in self.sweep],
            {
                method: [(each.weighted_loss_mah, each.feasible) for each in charges]
                for method, charges in self._by_method().items()
            },
            [entry["loss_by_longest_mah"] for entry in self.sweep],
            self.loss_name,
            self.title().replace("; ", "\n", 1),
        )

    def _by_method(self) -> dict[str, list[WeighedCharge]]:
        entries: list[Any] = self.sweep
        return {method: [entry[method] for entry in entries] for method in ("optimal", *self.baselines)}


def report_sweep(
    asked: RequestReport, setup: "Setup", rows: list["SweepRow"], plot: Path | None
) -> SweepReport:
    def entry(row: "SweepRow") -> SweepEntry:
        plan, weights = row.plan, row.plan.weights
        return {
            "deadline_s": row.deadline,
            "optimal": report_weighed(plan, weights),
            "cc": report_weighed(plan.baselines["cc"], weights),
            "cccv": report_weighed(plan.baselines["cccv"], weights),
            "wait-cc": report_weighed(plan.baselines["wait-cc"], weights),
            "loss_by_longest_mah": row.loss_by_longest / MILLIAMP_HOUR,
            "half_hour_saves_mah": row.half_hour_saves / MILLIAMP_HOUR,
        }

    longest = report_plan(asked, setup, rows[-1].plan, plot=plot)
    return SweepReport(**vars(longest), sweep=[entry(row) for row in rows])
