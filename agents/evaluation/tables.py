"""Scores as a table."""

from collections.abc import Mapping
from typing import Any

from spmet_agents.evaluation.results import LossRatio, Scores
from spmet_jax.display.style import LABELS
from spmet_jax.reports.report import TableView


def score_table(title: str, columns: Mapping[str, Any], room: float = 1.0) -> TableView:
    """One column for the `Scores` of each policy or group."""

    def row(label: str, key: str, style: str, part: str | None = None) -> list[Any]:
        values = (each[key] if part is None else each[key][part] for each in columns.values())
        return [label, *("–" if value is None else format(value, style) for value in values)]

    def success(each: Scores) -> str:
        return (
            f"{each['succeeded']:,} ({each['succeeded'] / each['feasible']:.2%})" if each["feasible"] else "–"
        )

    def against(ratio: LossRatio) -> str:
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
            label = f"{loss} against {LABELS[method]} (requests)"
            rows.append([label, *(against(each[key][method]) for each in columns.values())])
    if any(each["share_of_saving"] is not None for each in columns.values()):
        rows.append(row("Share won of the planner's saving over CC", "share_of_saving", ".0%"))
    return TableView(["", *columns], rows, title)
