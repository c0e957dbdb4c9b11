"""The part of `spmet export` that handles a plan."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from spmet_jax.formats import cyclers
from spmet_jax.quantities import format_duration
from spmet_jax.units import AMP_HOUR
from spmet_scripts import output
from spmet_scripts.files import Files

if TYPE_CHECKING:
    from spmet_jax.formats.plan_file import SavedPlan


def run(
    source: Path,
    saved: "SavedPlan",
    count: int | None,
    form: cyclers.Format,
    out: Path | None,
    files: Files,
    as_json: bool,
) -> None:
    from spmet_jax.formats.protocol_file import export_saved
    from spmet_jax.physics.reading import observe
    from spmet_jax.planning.stages import MOST_STAGES
    from spmet_scripts.views import charge as views

    setup, state = saved.setup, saved.state
    with files.writing():
        free, staged, recipe = export_saved(saved, source, count, form, out, files.reserved)
    result: dict[str, Any] = {"plan": source} | views.request_summary(
        saved.cell_name, setup, saved.start, saved.request
    )
    if staged is None or recipe is None:
        result |= views.plan_summary(setup, free)
        tried = count or MOST_STAGES
        advice = "Allow more with --steps, or plan" if tried < MOST_STAGES else "Plan"
        unmet = views.unmet(result | {"method": "optimal"}) or (
            f"No protocol with {tried} constant current{'s' * (tried > 1)} was found that meets the "
            f"{'reserve and the ' * bool(result['reserve'])}deadline within the limits. "
            f"{advice} for a longer deadline."
        )
        output.report(
            {"feasible": False} | _only(result), as_json=as_json, unmet=f"{unmet} Nothing was written."
        )
        return

    result |= views.weighed_summary(staged, free.weights)
    least = views.weighed_summary(free, free.weights)["weighted_loss_mah"]
    result |= {
        "objective": free.objective,
        "weights": free.weights,
        "optimal_weighted_loss_mah": least,
        "cost_over_optimum": (result["weighted_loss_mah"] - least) / abs(least) if least else 0.0,
        "limits": views.limits_summary(setup),
        "steps": [{"current_a": current, "duration_s": duration} for current, duration in recipe.stages],
        "cut_off_v": recipe.max_voltage,
        "pybamm_steps": cyclers.pybamm_steps(recipe),
        "format": form,
        "out": out,
    }
    begin = "as soon as the ride ends," if result["ride"] else "from a rest"
    output.report(
        result,
        f"{source}: {views.title(result)}",
        "\n".join(result["pybamm_steps"]),
        f"Start {begin} at {float(observe(setup.cell, state).voltage):.3f} V. The steps add "
        f"{sum(current * duration for current, duration in recipe.stages) / AMP_HOUR:.4g} Ah.",
        f"These steps reach {result['final_soc']:.1%} in {format_duration(result['deadline_s'])}, with "
        f"{result['weighted_loss_mah']:.4g} mAh of {views.loss_name(result)}: "
        f"{result['cost_over_optimum']:+z.1%} against the free optimum.",
        views.objective_line(result),
        result["reserve"] and views.reserve_line(result),
        f"They keep the limits in all {saved.robust_cells} cells of the robust plan."
        if saved.robust_cells
        else None,
        views.limits_view(result["limits"], result),
        views.files_view(result),
        as_json=as_json,
    )


def _only(result: dict[str, Any]) -> dict[str, Any]:
    """What still holds when there is no protocol."""
    kept = ("plan", "cell", "deadline_s", "target_soc", "shortest_deadline_s", "binding_limit")
    return {key: result[key] for key in kept}
