"""One charge, as `spmet charge` reports it."""

import dataclasses
import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

from spmet_jax.display.style import LABELS, method_line
from spmet_jax.quantities import format_duration
from spmet_jax.reports import checks
from spmet_jax.reports.charges import WeighedCharge, report_request, report_verdict
from spmet_jax.reports.plans import PlanReport, report_plan
from spmet_jax.reports.report import Hidden, InJson, TableView, View, written

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax import Plan
    from spmet_jax.planning.answer import Answer

_BRIEF_ROWS = 6
_CLEAR_PEAK = 1.05  # times the larger of a row's first and last current
_LONG_REST = 600.0  # s, from which a pause has a row of its own


class ChargeReport(PlanReport):
    """Without --sweep."""

    dfn: Annotated[
        checks.ReplayedVerdict | None,
        "Null without `--verify`. With it, the plan is `feasible` only if this has `verified`.",
    ]
    robust: Annotated[checks.RobustReport | None, "Null without `--robust`."]
    reserve_cost: Annotated[checks.ReserveCost | None, "Null unless a reserve is met."]
    bands: Annotated[list[checks.BandReport] | None, "Null without `--map`."]
    real_sensors: Annotated[checks.SensorsReport | None, InJson.unless_none, "Only with `--sensors real`."]
    out: Annotated[Path | None, "The plan's file, or null if none was written."]
    answer: Hidden["Answer"]
    is_withheld: Hidden[bool]  # a file was asked for

    def views(self) -> list[View]:
        heading = f"{LABELS[self.method]} charge: {self.title(robust=bool(self.robust))}"
        if self.method == "optimal" and self.binding_limit:
            heading = f"The most that the limits allow: {self.title(robust=bool(self.robust))}"
        reserve = self.reserve_line()
        shortest = f"The shortest charge puts in {self.charge_ah:.3f} Ah in {self.deadline_s / 60:.1f} min."
        currents = ["From", "For", "Current, A", "SOC after"]
        return [
            TableView(currents, _brief(self.answer.plan), heading),
            self._comparison(),
            self.riskier_rival_line(),
            self.objective_line(),
            f"{reserve} {self.reserve_cost.line(self.loss_name)}" if self.reserve_cost else reserve,
            self.limits.beside(self, self.dfn),
            self.dfn.conclusion() if self.dfn else None,
            self.robust.line() if self.robust else None,
            written(self.out, self.plot),
            shortest if self.answer.wishes.fastest and self.feasible else None,
            *(checks.sensor_views(self.real_sensors) if self.method == "policy" else []),
            *(checks.band_views(self.bands, self.limits.min_anode_potential_mv) if self.bands else []),
        ]

    def unmet(self) -> str | None:
        why = super().unmet()
        if why is None and self.dfn and not self.feasible:
            why = f"This charge is not verified: in {self.dfn.judge_name} it {self.dfn.problems()}."
        return f"{why} No plan was written." if self.is_withheld else why

    def draw(self) -> "Figure":
        """The plan over the baselines. One that is not within the limits is dashed."""
        from spmet_jax.display.traces import charge_line
        from spmet_jax.planning.result import draw_charges

        plan, method = self.answer.plan, self.method
        charges = {name: each for name, each in plan.baselines.items() if name != method} | {method: plan}
        lines = [
            (each, charge_line(method_line(name), bold=name in (method, "cc"), feasible=each.feasible))
            for name, each in charges.items()
        ]
        title = self.title(robust=bool(self.robust)).replace("; ", "\n", 1)
        return draw_charges(lines, self.answer.setup.planning_cell.limits, title, plan.reserve)

    def _comparison(self) -> TableView:
        def row(method: str, charge: WeighedCharge, change: str | None) -> list[str | None]:
            status = f"no: {problems}" if (problems := charge.problems()) else "yes"
            return [LABELS[method], f"{charge.weighted_loss_mah:.4g}", change, status]

        rivals = (
            row(name, each, _change(self, each))
            for name, each in self.baselines.items()
            if name != self.method
        )
        header = ["Method", f"{self.loss_heading}, mAh", f"This plan's {self.loss_name}", "Within limits"]
        return TableView(header, [row(self.method, self, ""), *rivals])


def report_charge(
    answer: "Answer",
    cell: str,
    method: str,
    out: Path | None,
    plot: Path | None,
    real_sensors: checks.SensorsReport | None = None,
) -> ChargeReport:
    """An optimal plan that fails gets no `out`. A baseline that fails is still what was asked for."""
    from spmet_jax.maps.review import bands
    from spmet_jax.planning.planner import make_problem

    plan, setup, start, request = answer.plan, answer.setup, answer.start, answer.request
    planned = report_plan(report_request(cell, setup, start, request), setup, plan, method, plot)
    is_withheld = out is not None and method == "optimal" and not answer.feasible
    found = bands(make_problem(setup.planning_cell, start, request), plan) if method == "map" else None
    verdict = answer.verdict and report_verdict(answer.verdict)
    return ChargeReport(
        **vars(dataclasses.replace(planned, feasible=answer.feasible)),
        dfn=checks.ReplayedVerdict(**vars(verdict), replays=answer.replays) if verdict else None,
        robust=checks.report_robust(answer.robust, setup.fresh) if answer.robust else None,
        reserve_cost=checks.report_reserve_cost(plan, answer.unreserved) if answer.unreserved else None,
        bands=None if found is None else [checks.report_band(each) for each in found],
        real_sensors=real_sensors,
        out=None if is_withheld else out,
        answer=answer,
        is_withheld=is_withheld,
    )


def _change(ours: WeighedCharge, theirs: WeighedCharge) -> str | None:
    """Only between charges that deliver. A life cost can be negative, and then a ratio says nothing."""
    if not all(each.on_target and each.reserve_met is not False for each in (ours, theirs)):
        return None
    loss, other = ours.weighted_loss_mah, theirs.weighted_loss_mah
    return f"{loss / other - 1:+.1%}" if loss >= 0 and other > 0 else f"{loss - other:+.3g} mAh"


def _brief(charge: "Plan") -> list[tuple[str, str, str, str]]:
    """The rests, and each charge between them in a few equal spans. One ends where a reserve is due."""
    flows = charge.currents > min(1e-3 * charge.currents.max(), 0.005)  # a policy's wait can be a trickle
    times, on = np.append(0.0, np.cumsum(charge.dt)), np.flatnonzero(flows)
    due = np.searchsorted(times, charge.reserve.by, "right") - 1 if charge.reserve else 0
    breaks = (np.diff(times[on]) > _LONG_REST) | np.diff(on >= due)
    legs, edges = np.split(on, np.flatnonzero(breaks) + 1) if on.size else [], {0, len(charge.dt)}
    for leg in legs:
        is_level = np.ptp(charge.currents[leg]) < 1e-3 * charge.currents.max()
        spans = 1 if is_level else max(_BRIEF_ROWS // len(legs), 1)
        edges |= set(np.linspace(leg[0], leg[-1] + 1, spans + 1).astype(int).tolist())
    rows = []
    for first, last in itertools.pairwise(sorted(edges)):
        # The last step of a charge only makes up what is missing.
        final = last - 2 if last - first > 2 and any(last == leg[-1] + 1 for leg in legs) else last - 1
        ends = _course(charge.currents[first : final + 1])
        minutes, seconds = divmod(int(times[first]), 60)
        rows.append(
            (
                f"{minutes // 60}:{minutes % 60:02}:{seconds:02}",
                format_duration(times[last] - times[first]),
                ends if flows[first:last].any() else "rest",
                f"{charge.trace.soc[last - 1]:.1%}",
            )
        )
    return rows


def _course(currents: np.ndarray) -> str:
    """The first and the last current, and between them any peak that stands clear of both."""
    has_peak = currents.max() > _CLEAR_PEAK * max(currents[0], currents[-1])
    shown = [currents[0], *[currents.max()] * bool(has_peak), currents[-1]]
    return " to ".join(text for text, _ in itertools.groupby(f"{each:.2f}" for each in shown))
