"""The part of `spmet export` that handles a plan."""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spmet_jax.errors import InputError, import_extra
from spmet_jax.formats import cyclers
from spmet_jax.formats.atomic import write_bytes
from spmet_jax.formats.quantities import format_duration
from spmet_scripts import output

if TYPE_CHECKING:
    from spmet_jax.planning.files import SavedPlan


class Format(enum.StrEnum):
    pybamm = "pybamm"
    biologic = "biologic"
    neware = "neware"
    unicycler = "unicycler"
    csv = "csv"


def choose_format(asked: Format | None, out: Path | None) -> Format:
    suffixes = cyclers.SUFFIXES | {".csv": "csv"}
    if out is None and asked not in (None, Format.pybamm):
        raise InputError(f"--format {asked} writes a file. Name it with --out.")
    if asked is None and out is not None and out.suffix.lower() not in suffixes:
        raise InputError(f"{out}: end the name in one of {', '.join(suffixes)}, or give --format.")
    chosen = asked or (Format.pybamm if out is None else Format(suffixes[out.suffix.lower()]))
    if chosen not in (Format.pybamm, Format.csv):
        import_extra("aurora_unicycler", "cyclers")
    return chosen


def run(
    source: Path, saved: "SavedPlan", count: int | None, form: Format, out: Path | None, as_json: bool
) -> None:
    from spmet_jax.planning.cell_setup import warn_of_doubts
    from spmet_jax.planning.files import write_plan
    from spmet_jax.planning.stages import MOST_STAGES, in_stages, stages_of
    from spmet_scripts.views import charge as views

    if saved.currents.min() < 0 or saved.request.target_soc > 1.001:
        problem = "discharges the cell" if saved.currents.min() < 0 else "charges the cell past 100%"
        raise InputError(f"{source} {problem}, so it is not a charge to export. Check --cell and --start.")
    setup, state = saved.setup, saved.state
    free, staged = in_stages(
        setup.planning_cell, state, saved.request, saved.currents, saved.dt, count, saved.weights
    )
    result: dict[str, Any] = {"plan": source} | views.request_summary(
        saved.cell_name, setup, state, saved.request
    )
    if staged is None:
        result |= views.plan_summary(setup, free)
        tried = count or MOST_STAGES
        advice = "Allow more with --steps, or plan" if tried < MOST_STAGES else "Plan"
        unmet = views.unmet(result) or (
            f"No protocol with {tried} constant current{'s' * (tried > 1)} was found that meets the deadline "
            f"within the limits. {advice} for a longer deadline."
        )
        output.report(
            {"feasible": False} | _only(result), as_json=as_json, unmet=f"{unmet} Nothing was written."
        )
        return

    warn_of_doubts(setup.cell, staged)
    limits, stages = setup.fresh.limits, stages_of(staged)
    recipe = cyclers.Recipe(source.stem, stages, float(limits.min_voltage), float(limits.max_voltage))
    if out is not None and form == Format.csv:
        write_plan(out, setup, state, staged, free.weights)
    elif out is not None:
        write_bytes(out, cyclers.render(recipe, form))
    result |= views.weighed_summary(staged, free.weights)
    least = views.weighed_summary(free, free.weights)["weighted_loss_mah"]
    result |= {
        "weights": free.weights,
        "optimal_weighted_loss_mah": least,
        "cost_over_optimum": result["weighted_loss_mah"] / least - 1 if least else 0.0,
        "limits": views.limits_summary(setup),
        "steps": [{"current_a": current, "duration_s": duration} for current, duration in stages],
        "cut_off_v": recipe.max_voltage,
        "pybamm_steps": cyclers.pybamm_steps(recipe),
        "format": form,
        "out": out,
    }
    output.report(
        result,
        f"{source}: {views.title(result)}",
        "\n".join(result["pybamm_steps"]),
        f"These steps reach {result['final_soc']:.1%} in {format_duration(result['deadline_s'])}, with "
        f"{result['weighted_loss_mah']:.4g} mAh of {views.loss_name(result)}: "
        f"{result['cost_over_optimum']:+z.1%} against the free optimum.",
        views.limits_view(result["limits"], result),
        views.files_view(result),
        as_json=as_json,
    )


def _only(result: dict[str, Any]) -> dict[str, Any]:
    """What still holds when there is no protocol."""
    kept = ("plan", "cell", "deadline_s", "target_soc", "shortest_deadline_s", "binding_limit")
    return {key: result[key] for key in kept}
