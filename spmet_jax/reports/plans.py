"""A plan beside its baselines, and why a request cannot be met."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

from spmet_jax.display.style import LABELS
from spmet_jax.quantities import format_duration
from spmet_jax.reports.charges import (
    LIMIT_NAMES,
    OptimisedCharge,
    RequestReport,
    ReserveReport,
    WeighedCharge,
    cold_remedy,
    report_limits,
    report_weighed,
)
from spmet_jax.units import AMP_HOUR, MILLIAMP_HOUR

if TYPE_CHECKING:
    from spmet_jax import Plan
    from spmet_jax.planning.cell_setup import Setup

ShortestDeadline = Annotated[float, "The shortest that works, or null if none up to 24 h does."]
BindingLimit = Annotated[str | None, "The limit that is most to blame, or null if the request can be met."]


class PlanReport(OptimisedCharge):
    """Of the plan."""

    method: Annotated[str, "As `--method`, or `policy` or `map`."]
    wait_s: Annotated[float, "The rest before the charge."]
    charge_ah: Annotated[float, "What the charge puts in."]
    lithium_loss_mah: Annotated[dict[str, float], "By mechanism, the lithium lost by the deadline."]
    shortest_deadline_s: ShortestDeadline
    binding_limit: BindingLimit
    reachable_soc: Annotated[float, "The most that can be reached by the deadline."]
    earliest_reserve_s: Annotated[
        float | None, "The soonest that the reserve's SOC can be reached. Null if never, or if there is none."
    ]
    baselines: Annotated[dict[str, WeighedCharge], "By method, the figures of its charge."]
    plot: Annotated[Path | None, "The figure's file, or null."]

    @property
    def loss_heading(self) -> str:
        return f"{self.loss_name[0].upper()}{self.loss_name[1:]}"

    def riskier_rival_line(self) -> str | None:
        """Why the optimal plan is not the cheapest row, when it gave up a little to stay clear of plating."""
        safe = {name: each for name, each in self.baselines.items() if each.feasible}
        if self.method != "optimal" or not self.feasible or not safe:
            return None
        name = min(safe, key=lambda each: safe[each].weighted_loss_mah)
        theirs, ours = round(safe[name].min_anode_potential_mv), round(self.min_anode_potential_mv)
        if safe[name].weighted_loss_mah >= self.weighted_loss_mah or theirs >= ours:
            return None
        return (
            f'At {format_duration(self.deadline_s)}, "{LABELS[name]}" costs less, but comes nearer to '
            f"plating. It takes the anode down to {theirs} mV, and the optimal plan to {ours} mV."
        )

    def unmet(self) -> str | None:
        if self.feasible:
            return None
        warmth = self.start_temperature_c
        low, high = self.limits.min_core_temperature_c, self.limits.max_core_temperature_c
        if low < self.ambient_temperature_c < high and not low - 1e-3 <= warmth <= high + 1e-3:
            return (
                f"The cell starts at {warmth:z.1f} °C, outside its limits of {low:z.1f} to {high:z.1f} °C. "
                f"Let it {'warm' if warmth < low else 'cool'} first, and plan from then."
            )
        if "min_temperature" in (self.binding_limit, *self.broken_limits):
            return f"The cell is too cold for this charge. {cold_remedy(low, self.min_core_temperature_c)}"
        if self.binding_limit:
            cause = f"cannot be met: the {LIMIT_NAMES[self.binding_limit]} limit binds."
            if self.reserve and (earliest := self.earliest_reserve_s or 0.0) > self.reserve.by_s:
                return f"The reserve {cause} {self._reserve_that_works(self.reserve, earliest)}"
            return f"The request {cause} {self._request_that_works()}"
        if problems := self.problems():
            return f"This charge {problems}. --method optimal meets the request within the limits."
        return None

    def _request_that_works(self) -> str:
        later = "No deadline up to 24 h works."
        if not math.isinf(self.shortest_deadline_s):
            later = f"The shortest deadline that works is {_time_up(self.shortest_deadline_s)}."
        soc = _soc_down(self.reachable_soc)
        return f"{later} In {format_duration(self.deadline_s)} the cell can reach {soc}."

    def _reserve_that_works(self, reserve: ReserveReport, earliest: float) -> str:
        if math.isinf(earliest):
            return f"The cell cannot reach {reserve.soc:.1%} within 24 h."
        text = f"The earliest that {reserve.soc:.1%} can be reached is {_time_up(earliest)}."
        if self.method == "optimal" and self.reserve_soc is not None:  # whose charge is then the fastest
            text += f" By {format_duration(reserve.by_s)} the cell can reach {_soc_down(self.reserve_soc)}."
        if (shortest := self.shortest_deadline_s) > self.deadline_s:
            needs = "is out of reach" if math.isinf(shortest) else f"needs a deadline of {_time_up(shortest)}"
            text += f" The target, too, {needs}."
        return text


def report_plan(
    asked: RequestReport, setup: "Setup", plan: "Plan", method: str = "optimal", plot: Path | None = None
) -> PlanReport:
    charging = np.flatnonzero(plan.currents > 0)
    return PlanReport(
        **vars(asked),
        **vars(report_weighed(plan, plan.weights)),
        objective=plan.objective,
        weights=plan.weights,
        limits=report_limits(setup),
        method=method,
        wait_s=plan.dt[: charging[0]].sum() if charging.size else plan.dt.sum(),
        charge_ah=float(plan.currents @ plan.dt) / AMP_HOUR,
        lithium_loss_mah={
            name: float(loss / MILLIAMP_HOUR) for name, loss in plan.outcome.lithium_loss.items()
        },
        shortest_deadline_s=plan.shortest_deadline,
        binding_limit=plan.binding_limit,
        reachable_soc=plan.reachable_soc,
        earliest_reserve_s=plan.earliest_reserve,
        baselines={name: report_weighed(each, plan.weights) for name, each in plan.baselines.items()},
        plot=plot,
    )


def _time_up(seconds: float) -> str:
    """Rounded up, so that it works as it is printed."""
    return format_duration(seconds if seconds < 3600 else 60 * math.ceil(seconds / 60))


def _soc_down(soc: float) -> str:
    return f"{math.floor(1e3 * soc + 0.01) / 1e3:.1%}"
