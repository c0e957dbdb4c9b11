"""A run's evaluation, as a JSON result, as tables for the terminal, and as one self-contained page."""

import base64
import contextlib
import json
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jinja2

from spmet_agents.config import Config, EvaluationConfig
from spmet_agents.evaluation import scores
from spmet_agents.evaluation.charges import Charges
from spmet_agents.evaluation.comparison import RivalComparison, unusual_weights
from spmet_agents.evaluation.fleet import Fleet
from spmet_agents.evaluation.rivals import beside
from spmet_agents.evaluation.scores import Scores
from spmet_agents.evaluation.standard import Standard
from spmet_agents.evaluation.sweep import sweep
from spmet_agents.job.history import Row, read_history
from spmet_agents.policy import Policy
from spmet_agents.policy_file import load_policy
from spmet_jax.formats.atomic import write_text
from spmet_jax.quantities import format_duration
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import output
from spmet_scripts.figures import plotting
from spmet_scripts.figures import report as report_figures

DEADLINES = 40  # as in the paper
FROM_SHORTEST = 0.75  # so that the sweep shows where safe charging ends
_GROUP_TITLES = {
    "deadline_h": "Deadline, h",
    "health_percent": "Health, %",
    "ambient_c": "Ambient, °C",
    "deadline_over_shortest": "Deadline over the shortest",
}


class _Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[Any]]


class _Section(NamedTuple):
    """One part of the report. The first table also goes to the terminal."""

    result: dict[str, Any]
    tables: list[_Table]
    figures: dict[str, Any]


class FleetResults(NamedTuple):
    """By the policy's label."""

    comparisons: dict[str, RivalComparison]
    charges: dict[str, dict[str, Charges]]  # by the key in `_TRIALS`


# The ways in which each policy meets the fleet, by JSON key, and what they add to its label.
_TRIALS = {"policies": "", "known": ", known cell", "without_filter": ", no filter"}


def run_fleet(
    policies: Mapping[str, Policy], settings: EvaluationConfig, *, together: bool = False
) -> FleetResults | None:
    """With `together`, every process of the job calls this and does its share. The first shows progress."""
    if not (size := settings.fleet):
        return None
    first = next(iter(policies.values()))

    def progress(title: str, total: float) -> contextlib.AbstractContextManager[Callable[..., None]]:
        is_quiet = together and jax.process_index() > 0
        return contextlib.nullcontext(lambda done: None) if is_quiet else output.progress(title, total=total)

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


def read_seeds(folders: Sequence[Path], config: Config) -> tuple[dict[str, Policy], list[list[Row]]]:
    """Each seed's policy, by its label, and its learning curve."""
    policies = {f"Seed {config.seed + index}": load_policy(folder) for index, folder in enumerate(folders)}
    return policies, [read_history(folder) for folder in folders]


def report(
    policies: Mapping[str, Policy],
    histories: Sequence[list[Row]],
    on_fleet: FleetResults | None,
    config: Config,
    page: Path,
) -> tuple[dict[str, Any], list[Any]]:
    """The JSON result and the terminal's tables. The page shows a learning curve for each history."""
    sections = {}
    with plotting.style():
        sections["standard"] = _standard_section(policies, optimal=config.evaluation.planned > 0)
        if on_fleet is not None:
            sections["fleet"] = _fleet_section(policies, on_fleet)
        figures = {"learning": report_figures.learning_curve(histories)} if histories else {}
    for section in sections.values():
        figures |= section.figures

    first = next(iter(policies.values()))
    template = resources.files("spmet_scripts.views").joinpath("report.html.jinja").read_text("utf-8")
    html = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        cell=first.cell.provenance.name,
        limits=first.cell.limits,
        calibration=getattr(first.charger, "calibration", None),
        config=config,
        settings=json.dumps(config.model_dump(mode="json"), indent=2, ensure_ascii=False),
        version=version("spmet-jax"),
        sections=sections,
        training=[rows[-1] for rows in histories],
        duration=format_duration,
        images={
            name: base64.b64encode(plotting.render(each, "png")).decode() for name, each in figures.items()
        },
    )
    write_text(page, html)
    shown = [section.tables[0] for section in sections.values()]
    views = [output.table(table.header, table.rows, title=table.title) for table in shown]
    return {name: section.result for name, section in sections.items()}, views


def _standard_section(policies: Mapping[str, Policy], optimal: bool) -> _Section:
    standard = Standard.of(next(iter(policies.values())).charger)
    with output.progress("Comparing on a fresh cell", total=1.0) as update:
        deadlines = standard.spread(DEADLINES, FROM_SHORTEST)
        swept = sweep(list(policies.values()), deadlines, optimal=optimal, progress=update)
    by_policy = swept.scores(unusual_weights(next(iter(policies.values()))))
    result = {
        "start_soc": float(standard.state.soc),
        "target_soc": standard.target_soc,
        "ambient_c": float(standard.state.ambient_temperature) - ZERO_CELSIUS,
        "deadlines_s": deadlines,
        "shortest_deadline_s": swept.shortest_deadline,
        "policies": by_policy,
    }
    title = (
        f"Fresh cell, {len(deadlines)} deadlines from {' to '.join(map(format_duration, deadlines[[0, -1]]))}"
    )
    figures = {"profiles": report_figures.profiles(swept), "deadlines": report_figures.deadlines(swept)}
    return _Section(
        result, [_summary(title, dict(zip(policies, by_policy, strict=True)), swept.cohort.room)], figures
    )


def _fleet_section(policies: Mapping[str, Policy], results: FleetResults) -> _Section:
    comparisons, charges = results
    label, first = next(iter(comparisons.items()))
    fleet = first.fleet
    scored = {
        key: {name: comparisons[name].score(each) for name, each in by_name.items()}
        for key, by_name in charges.items()
    }
    groups = [comparisons[name].breakdown(charges["policies"][name]) for name in policies]
    result: dict[str, Any] = {key: list(by_name.values()) for key, by_name in scored.items()}
    result["policies"] = [
        each | {"by": by, "best_rule": str(comparison.best_rule)}
        for each, by, comparison in zip(result["policies"], groups, comparisons.values(), strict=True)
    ]
    result |= {"baselines": first.baseline_scores(), "room": fleet.room}
    overall = {name + _TRIALS[key]: each for key, by_name in scored.items() for name, each in by_name.items()}
    tables = [
        _summary(f"Fleet of {len(fleet.health):,} cells and requests", overall, fleet.room),
        _summary("The rivals on that fleet", {plotting.LABELS[k]: v for k, v in result["baselines"].items()}),
        *(_summary(_GROUP_TITLES[name], by, fleet.room) for name, by in groups[0].items()),
    ]
    against = {_GROUP_TITLES[name]: values for name, values in list(scores.conditions(fleet).items())[:3]}
    own = charges["policies"][label].outcome
    others = beside(own, first.rivals)
    return _Section(result, tables, {"fleet": report_figures.fleet(against, own, others, first.weights)})


def _summary(title: str, columns: Mapping[str, Scores], room: float = 1.0) -> _Table:
    """One column for each policy or group."""

    def row(label: str, key: str, style: str, part: str | None = None) -> list[Any]:
        values = (each[key] if part is None else each[key][part] for each in columns.values())
        return [label, *("–" if value is None else format(value, style) for value in values)]

    def success(each: Scores) -> str:
        return (
            f"{each['succeeded']:,} ({each['succeeded'] / each['feasible']:.2%})" if each["feasible"] else "–"
        )

    def against(ratio: Scores) -> str:
        return "–" if ratio["mean"] is None else f"{ratio['mean'] - 1:+.1%} ({ratio['requests']:,})"

    rows = [
        row("Requests", "requests", ","),
        row("Feasible, by the planner", "feasible", ","),
        ["Of those, on target and safe", *map(success, columns.values())],
        row("Of those, off the target", "missed_target", ","),
        row("Requests with a limit broken", "broke_a_limit", ","),
        row("Least room above the plating margin, mV", "min_plating_margin_mv", ".1f"),
        row("Least margin to the voltage limit, mV", "min_voltage_margin_mv", ".1f"),
        row("Least margin to the temperature limit, K", "min_temperature_margin_k", ".1f"),
    ]
    if "success_rate" in next(iter(columns.values())):
        rows += [
            row(f"Success, given {room:g} times the shortest deadline", "success_rate", ".2%"),
            row("Requests with the anode below 0 V", "below_0_v", ","),
            row("Final SOC less the target, mean, points", "soc_error_points", "+.2f", "mean"),
            row("Its standard deviation", "soc_error_points", ".2f", "std"),
            row("Charging steps that the filter cut back", "filtered_step_share", ".2%"),
            row("Charges in which it acted", "filtered_charge_share", ".1%"),
            row("Sensor faults reported", "sensor_faults", ","),
        ]
        if any(each["variation_ratio"] for each in columns.values()):
            rows.append(row("Variation of the current, over the planner's", "variation_ratio", ".2f"))
    for key, loss in (("sei_ratio", "SEI"), ("weighted_loss_ratio", "Weighted loss")):
        for method in next(iter(columns.values()))[key]:
            label = f"{loss} against {plotting.LABELS[method]} (requests)"
            rows.append([label, *(against(each[key][method]) for each in columns.values())])
    if any(each["share_of_saving"] is not None for each in columns.values()):
        rows.append(row("Share won of the planner's saving over CC", "share_of_saving", ".0%"))
    return _Table(title, ["", *columns], rows)
