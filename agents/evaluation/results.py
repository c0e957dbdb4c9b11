"""The scores of a policy, as types. This loads without JAX, so that the help is quick."""

from pathlib import Path
from typing import Annotated, TypedDict

import numpy as np

from spmet_jax.reports.report import Facts, Hidden, InJson, Report, TableView, View


class LossRatio(TypedDict):
    mean: float | None
    max: float | None
    requests: int


class SocError(TypedDict):
    mean: float | None
    std: float | None
    largest: float | None


class Scores(TypedDict):
    """Every score."""

    requests: Annotated[int, "How many there are, and how many the planner can meet."]
    feasible: int
    succeeded: Annotated[int, "Of the feasible, how many were on target and safe, and how many off target."]
    missed_target: int
    broke_a_limit: Annotated[int, "How many of all requests did."]
    min_anode_potential_mv: Annotated[float | None, "The least in any charge."]
    min_plating_margin_mv: Annotated[float | None, "The least margins."]
    min_voltage_margin_mv: float | None
    min_temperature_margin_k: float | None
    sei_loss_mah: Annotated[float | None, "The mean over the feasible requests."]
    sei_ratio: Annotated[
        dict[str, LossRatio], "By other method, the SEI over that method's, where both succeed."
    ]
    weighted_loss_ratio: Annotated[
        dict[str, LossRatio], "The same for the reward's whole loss. Empty if the reward weighs only the SEI."
    ]
    share_of_saving: Annotated[
        float | None, "Of what the planner saves over a constant current, the share that is won; or null."
    ]


class LoopScores(TypedDict):
    """Also in a policy's score."""

    roomy: Annotated[
        int,
        "How many requests allow 1.3 times the shortest deadline, or 1.2 times for a charger not learned.",
    ]
    success_rate: Annotated[
        float | None,
        "The share of those that were on target and safe. A limit broken on any other request counts as a "
        "failure too.",
    ]
    below_0_v: Annotated[int, "In how many charges the anode went below 0 V."]
    soc_error_points: Annotated[SocError, "The final SOC less the target on the roomy requests, in points."]
    filtered_step_share: Annotated[
        float | None, "The shares of charging steps, and of charges, in which the safety filter acted."
    ]
    filtered_charge_share: float | None
    sensor_faults: Annotated[int, "In how many charges a sensor was reported dead."]
    variation_ratio: Annotated[float | None, "The current's total variation over the planner's, or null."]


class PolicyScores(Scores, LoopScores):
    pass


class FleetScores(PolicyScores):
    """Also in each of the fleet's policies."""

    by: Annotated[
        dict[str, dict[str, PolicyScores]],
        "By `deadline_h`, `health_percent`, `ambient_c` and `deadline_over_shortest`, and then by range, a "
        "policy's score.",
    ]
    best_rule: Annotated[str, "The rival `best-rule`, in words."]


class StandardReport(Report):
    """On a fresh cell."""

    start_soc: Annotated[float, "The requests."]
    target_soc: float
    ambient_c: float
    deadlines_s: np.ndarray
    shortest_deadline_s: Annotated[float, "The shortest that the planner can meet."]
    policies: Annotated[list[PolicyScores], "A list, with a score for each seed."]
    tables: Hidden[list[TableView]]  # the first also goes to the terminal


class FleetReport(Report):
    """On the fleet."""

    policies: Annotated[list[FleetScores], "A list, with a score for each seed."]
    known: Annotated[
        list[PolicyScores],
        "The same for cells that come with a health and a gauge. Empty unless the charger is learned.",
    ]
    without_filter: Annotated[
        list[PolicyScores], "The same with the safety filter off. Empty if the policy has none."
    ]
    room: Annotated[
        float,
        "The multiple of the shortest deadline from which a request is roomy: 1.3 for a learned charger, "
        "else 1.2.",
    ]
    baselines: Annotated[dict[str, Scores], "By method, its score."]
    tables: Hidden[list[TableView]]


class EvaluationReport(Report):
    """Of the evaluation."""

    standard: Annotated[
        StandardReport | None, InJson.unless_none, "The results on a fresh cell, if this call wrote the page."
    ] = None
    fleet: Annotated[FleetReport | None, InJson.unless_none, "The results on the fleet, if it has one."] = (
        None
    )
    report: Annotated[Path | None, "The page's file, or null."]

    def views(self) -> list[View]:
        return [*(each.tables[0] for each in (self.standard, self.fleet) if each), Facts(self._files())]

    def _files(self) -> dict[str, Path | None]:
        return {"Report": self.report}


class JobEnd(Report):
    """In every result."""

    finished: Annotated[bool, "False if a signal stopped the job, and then the only key."]


class TrainingReport(JobEnd, EvaluationReport):
    """Once it has finished."""

    run: Annotated[Path, "The folder, and the policy's file."]
    policy: Path
    seeds: Annotated[list[int], "A list of the seeds."]

    def _files(self) -> dict[str, Path | None]:
        return {"Run": self.run, "Policy": self.policy, "Report": self.report}
