"""A run's evaluation, and its self-contained page."""

import base64
import contextlib
import json
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import jinja2
import numpy as np

from spmet_agents.config import Config, EvaluationConfig
from spmet_agents.evaluation import scores
from spmet_agents.evaluation.charges import Charges
from spmet_agents.evaluation.comparison import RivalComparison, unusual_weights
from spmet_agents.evaluation.fleet import Fleet
from spmet_agents.evaluation.results import EvaluationReport, FleetReport, StandardReport
from spmet_agents.evaluation.rivals import beside
from spmet_agents.evaluation.standard import Standard
from spmet_agents.evaluation.sweep import Sweep, sweep
from spmet_agents.evaluation.tables import score_table
from spmet_agents.policy import Policy
from spmet_jax.display import policies as figures
from spmet_jax.display.style import LABELS, style
from spmet_jax.formats.atomic import write_text
from spmet_jax.formats.figure_file import render
from spmet_jax.quantities import format_duration
from spmet_jax.units import ZERO_CELSIUS

Progress: TypeAlias = Callable[[str, float], contextlib.AbstractContextManager[Callable[..., None]]]
"""Given a title and a total, it yields a function of how much is done."""

DEADLINES = 40  # as in the paper
FROM_SHORTEST = 0.75  # so that the sweep shows where safe charging ends
_GROUP_TITLES = {
    "deadline_h": "Deadline, h",
    "health_percent": "Health, %",
    "ambient_c": "Ambient, °C",
    "deadline_over_shortest": "Deadline over the shortest",
}


class FleetResults(NamedTuple):
    """By the policy's label."""

    comparisons: dict[str, RivalComparison]
    charges: dict[str, dict[str, Charges]]  # by the key in `_TRIALS`


# The ways in which each policy meets the fleet, by JSON key, and what they add to its label.
_TRIALS = {"policies": "", "known": ", known cell", "without_filter": ", no filter"}


def silent(title: str, total: float) -> contextlib.AbstractContextManager[Callable[..., None]]:
    return contextlib.nullcontext(lambda done: None)


def run_fleet(
    policies: Mapping[str, Policy],
    settings: EvaluationConfig,
    progress: Progress = silent,
    *,
    together: bool = False,
) -> FleetResults | None:
    """With `together`, every process of the job calls this and does its share."""
    if not (size := settings.fleet):
        return None
    first = next(iter(policies.values()))
    with progress(f"Running the rivals on {size:,} cells", 1.0) as update:
        fleet = Fleet(first.charger, size, together=together)
        comparison = RivalComparison.run(first, fleet, min(settings.planned, size), update)
    results = FleetResults({}, {key: {} for key in _TRIALS})
    with progress("Running the policy and the rules on them", len(policies)) as update:
        for name, policy in policies.items():
            results.charges["policies"][name] = fleet.by_policy(policy)
            if fleet.scenarios.hints is not None:
                results.charges["known"][name] = fleet.by_policy(policy, known=True)
            if policy.charger.task.safety_filter:
                results.charges["without_filter"][name] = fleet.by_policy(policy.without_filter())
            results.comparisons[name] = comparison.with_rules(policy)
            update(len(results.comparisons))
    return results


def report(
    policies: Mapping[str, Policy],
    histories: Sequence[Sequence[Mapping[str, float]]],
    on_fleet: FleetResults | None,
    config: Config,
    page: Path,
    progress: Progress = silent,
) -> EvaluationReport:
    """Compare the policies on a fresh cell, and write the page. It has a learning curve for each history."""
    first = next(iter(policies.values()))
    with progress("Comparing on a fresh cell", 1.0) as update:
        deadlines = Standard.of(first.charger).spread(DEADLINES, FROM_SHORTEST)
        swept = sweep(
            list(policies.values()), deadlines, optimal=config.evaluation.planned > 0, progress=update
        )
    standard, fleet = _on_fresh_cell(policies, swept), on_fleet and _on_fleet(on_fleet)
    with style():
        drawn = _sweep_figures(swept) | ({"fleet": _fleet_figure(on_fleet)} if on_fleet else {})
        drawn |= {"learning": figures.draw_learning(histories)} if histories else {}
    template = resources.files("spmet_agents.evaluation").joinpath("report.html.jinja").read_text("utf-8")
    html = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        cell=first.cell.provenance.name,
        limits=first.cell.limits,
        calibration=getattr(first.charger, "calibration", None),
        config=config,
        settings=json.dumps(config.model_dump(mode="json"), indent=2, ensure_ascii=False),
        version=version("spmet-jax"),
        standard=standard,
        fleet=fleet,
        training=[rows[-1] for rows in histories],
        duration=format_duration,
        images={name: base64.b64encode(render(each, "png")).decode() for name, each in drawn.items()},
    )
    write_text(page, html)
    return EvaluationReport(standard=standard, fleet=fleet or None, report=page)


def _on_fresh_cell(policies: Mapping[str, Policy], swept: Sweep) -> StandardReport:
    by_policy = swept.scores(unusual_weights(next(iter(policies.values()))))
    span = " to ".join(map(format_duration, swept.deadlines[[0, -1]]))
    title = f"Fresh cell, {len(swept.deadlines)} deadlines from {span}"
    return StandardReport(
        start_soc=float(swept.standard.state.soc),
        target_soc=swept.standard.target_soc,
        ambient_c=float(swept.standard.state.ambient_temperature) - ZERO_CELSIUS,
        deadlines_s=swept.deadlines,
        shortest_deadline_s=swept.shortest_deadline,
        policies=by_policy,
        tables=[score_table(title, dict(zip(policies, by_policy, strict=True)), swept.cohort.room)],
    )


def _on_fleet(results: FleetResults) -> FleetReport:
    comparisons, charges = results
    first = next(iter(comparisons.values()))
    scored = {
        key: {name: comparisons[name].score(each) for name, each in by_name.items()}
        for key, by_name in charges.items()
    }
    groups = {name: comparisons[name].breakdown(each) for name, each in charges["policies"].items()}
    overall = {name + _TRIALS[key]: each for key, by_name in scored.items() for name, each in by_name.items()}
    baselines, room = first.baseline_scores(), first.fleet.room
    return FleetReport(
        policies=[
            {**each, "by": groups[name], "best_rule": str(comparisons[name].best_rule)}
            for name, each in scored["policies"].items()
        ],
        known=list(scored["known"].values()),
        without_filter=list(scored["without_filter"].values()),
        room=room,
        baselines=baselines,
        tables=[
            score_table(f"Fleet of {len(first.fleet.health):,} cells and requests", overall, room),
            score_table("The rivals on that fleet", {LABELS[name]: each for name, each in baselines.items()}),
            *(score_table(_GROUP_TITLES[name], by, room) for name, by in next(iter(groups.values())).items()),
        ],
    )


def _sweep_figures(swept: Sweep) -> dict[str, Any]:
    """The profiles are of four deadlines: feasible ones, if there are any."""
    candidates = np.flatnonzero(swept.feasible) if swept.feasible.any() else np.arange(len(swept.deadlines))
    chosen = candidates[np.round(np.array([0.1, 0.3, 0.62, 1.0]) * (len(candidates) - 1)).astype(int)]
    outcomes = [(name, each.outcome) for name, each in swept.rivals.items()]
    outcomes += [("policy", each.outcome) for each in swept.policies]
    limits = swept.standard.cell.limits
    return {
        "profiles": figures.draw_charges_by_deadline(swept.deadlines[chosen], swept.traces(chosen), limits),
        "deadlines": figures.draw_outcomes(swept.deadlines, swept.shortest_deadline, outcomes),
    }


def _fleet_figure(results: FleetResults) -> Any:
    label, first = next(iter(results.comparisons.items()))
    own = results.charges["policies"][label].outcome
    ratios = {
        method: scores.loss_ratios(own, other, first.weights or {"sei": 1.0})
        for method, other in beside(own, first.rivals).items()
        if method != "cccv"  # mostly hidden behind CC
    }
    conditions = list(scores.conditions(first.fleet).items())[:3]
    against = {_GROUP_TITLES[name]: values for name, values in conditions}
    return figures.draw_ratios(against, ratios, "loss" if first.weights else "SEI")
