"""A plan as a few constant currents, as `spmet export` reports it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from spmet_jax.formats.cyclers import pybamm_steps
from spmet_jax.quantities import format_duration
from spmet_jax.reports.charges import OptimisedCharge, report_limits, report_request, report_weighed
from spmet_jax.reports.plans import BindingLimit, ShortestDeadline, report_plan
from spmet_jax.reports.report import Hidden, Report, View, written
from spmet_jax.units import AMP_HOUR

if TYPE_CHECKING:
    from spmet_jax.formats.plan_file import SavedPlan
    from spmet_jax.formats.protocol_file import Exported


class StepReport(Report):
    current_a: float
    duration_s: float


class ProtocolReport(OptimisedCharge):
    """Of a protocol."""

    steps: Annotated[list[StepReport], "A list, in which no current is a rest."]
    cut_off_v: Annotated[float, "The voltage that ends a charging step early."]
    pybamm_steps: Annotated[list[str], "The same steps, as `pybamm.Experiment` takes them."]
    optimal_weighted_loss_mah: Annotated[
        float, "The objective under the best current of any shape, and the share that the steps add to it."
    ]
    cost_over_optimum: float
    plan: Annotated[Path, "The file that was read, the one written or null, and its format."]
    out: Path | None
    format: str
    start_voltage: Hidden[float]
    robust_cells: Hidden[int]

    def views(self) -> list[View]:
        begin = "as soon as the ride ends," if self.ride else "from a rest"
        added = sum(step.current_a * step.duration_s for step in self.steps) / AMP_HOUR
        robust = f"They keep the limits in all {self.robust_cells} cells of the robust plan."
        return [
            f"{self.plan}: {self.title()}",
            "\n".join(self.pybamm_steps),
            f"Start {begin} at {self.start_voltage:.3f} V. The steps add {added:.4g} Ah.",
            f"These steps reach {self.final_soc:.1%} in {format_duration(self.deadline_s)}, with "
            f"{self.weighted_loss_mah:.4g} mAh of {self.loss_name}: "
            f"{self.cost_over_optimum:+z.1%} against the free optimum.",
            self.objective_line(),
            self.reserve_line(),
            robust if self.robust_cells else None,
            self.limits.beside(self),
            written(self.out),
        ]


class NoProtocol(Report):
    """If no protocol is found."""

    feasible: Annotated[bool, "False."] = False
    plan: Annotated[Path, "What was asked."]
    cell: str
    deadline_s: float
    target_soc: float
    shortest_deadline_s: ShortestDeadline
    binding_limit: BindingLimit
    why: Hidden[str]

    def unmet(self) -> str:
        return f"{self.why} Nothing was written."


def report_protocol(
    source: Path, saved: "SavedPlan", exported: "Exported", count: int | None, form: str, out: Path | None
) -> ProtocolReport | NoProtocol:
    from spmet_jax.physics.reading import observe
    from spmet_jax.planning.stages import MOST_STAGES

    (free, staged, recipe), setup = exported, saved.setup
    asked = report_request(saved.cell_name, setup, saved.start, saved.request)
    optimum = report_plan(asked, setup, free)
    if staged is None or recipe is None:
        tried = count or MOST_STAGES
        advice = "Allow more with --steps, or plan" if tried < MOST_STAGES else "Plan"
        too_few = (
            f"No protocol with {tried} constant current{'s' * (tried > 1)} was found that meets the "
            f"{'reserve and the ' * bool(asked.reserve)}deadline within the limits. "
            f"{advice} for a longer deadline."
        )
        return NoProtocol(
            plan=source,
            cell=asked.cell,
            deadline_s=asked.deadline_s,
            target_soc=asked.target_soc,
            shortest_deadline_s=free.shortest_deadline,
            binding_limit=free.binding_limit,
            why=optimum.unmet() or too_few,
        )
    charge, least = report_weighed(staged, free.weights), optimum.weighted_loss_mah
    return ProtocolReport(
        **vars(asked),
        **vars(charge),
        objective=free.objective,
        weights=free.weights,
        limits=report_limits(setup),
        steps=[StepReport(current_a=current, duration_s=duration) for current, duration in recipe.stages],
        cut_off_v=recipe.max_voltage,
        pybamm_steps=pybamm_steps(recipe),
        optimal_weighted_loss_mah=least,
        cost_over_optimum=(charge.weighted_loss_mah - least) / abs(least) if least else 0.0,
        plan=source,
        out=out,
        format=form,
        start_voltage=float(observe(setup.cell, saved.state).voltage),
        robust_cells=saved.robust_cells,
    )
