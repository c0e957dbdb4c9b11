"""Score every seed of some runs on a fleet that training never saw: first charges, and known cells.

A cell is known by a health and a gauge within 2 points, or by the estimate from three earlier charges. Losses
are those that the policy was trained on, and are compared at the SOC reached. The JSON file also breaks the
scores down by deadline, health and ambient temperature.
"""

import argparse
import dataclasses
import json
from pathlib import Path

import numpy as np

from benchmarks.learning import trials
from spmet_agents import Policy, load_policy, open_run
from spmet_agents.evaluation import blocks
from spmet_agents.evaluation.charges import Charges, charge_all
from spmet_agents.evaluation.comparison import RivalComparison
from spmet_agents.evaluation.fleet import SEED, Fleet
from spmet_agents.evaluation.results import PolicyScores
from spmet_jax.charging.request import Request
from spmet_jax.control.charger import Charger
from spmet_jax.control.field import Field
from spmet_jax.formats.atomic import write_text
from spmet_scripts import output, runtime


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.quality", description=__doc__)
    parser.add_argument("runs", nargs="+", help="run folders or policies, for one cell")
    parser.add_argument("--fleet", type=int, default=4096)
    parser.add_argument("--planned", type=int, default=0, help="calm requests that the planner solves")
    parser.add_argument("--fleet-of", help="the policy whose task and field it is; by default the first")
    parser.add_argument("--nearly-new", choices=("mild", "field"), help="only cells of 99.8%% health or more")
    parser.add_argument("--first-only", action="store_true", help="leave out the known cells")
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--out", type=Path, default=Path("runs/quality.json"))
    options = parser.parse_args()
    runtime.configure()
    blocks.ON_A_CPU = 128  # faster for thousands of cells
    places = [
        place for run in options.runs for place in (open_run(run).folders if Path(run).is_dir() else [run])
    ]
    host = load_policy(options.fleet_of or places[0])
    if options.nearly_new:
        fleet = nearly_new(host.charger, options.fleet, options.seed, options.nearly_new == "mild")
    else:
        fleet = Fleet(host.charger, options.fleet, options.seed)
    rivals = RivalComparison.run(
        host, fleet, options.planned, baselines=("wait-cc", "cc")[: 1 + bool(options.planned)]
    )
    results, comparisons = {}, {}
    for place in places:
        policy = load_policy(place)
        observer = repr(getattr(policy.charger, "calibration", None))  # runs that share one share their rules
        comparison = comparisons[observer] = comparisons.get(observer) or rivals.with_rules(policy)
        for kind, charges in charges_of(policy, fleet, options.first_only).items():
            extra = {"by": comparison.breakdown(charges), "best_rule": str(comparison.best_rule)}
            results[f"{place}, {kind}"] = comparison.score(charges) | extra
        output.note(f"{place}: the best rule is to {comparison.best_rule}.")
        write_text(options.out, json.dumps(results, indent=1) + "\n")
    show(f"Fleet of {options.fleet}", results)


def nearly_new(charger: Charger, size: int, seed: int, mild: bool) -> Fleet:
    """Cells of at least 99.8% health. `mild` ones are rested and undisturbed at 10 to 35 °C.

    Deadlines are log-uniform from 1.3 times the shortest, or 20 min, to 8 h.
    """
    changes = {"health": (0.998, 1.0)} | ({"ambient": (283.15, 308.15)} if mild else {})
    task = charger.task.model_copy(update={"ranges": charger.task.ranges.model_copy(update=changes)})
    field = Field.model_validate("calm") if mild else charger.field
    fleet = Fleet(dataclasses.replace(charger, task=task, field=field), size, seed)
    least = np.clip(fleet.room * fleet.shortest, 1200.0, 8 * 3600.0)
    deadlines = least * (8 * 3600.0 / least) ** np.random.default_rng(seed).uniform(size=size)
    request = Request(5 * np.ceil(deadlines / 5), fleet.scenarios.request.target_soc)
    fleet.scenarios = fleet.scenarios._replace(request=request)
    return fleet


def charges_of(policy: Policy, fleet: Fleet, first_only: bool) -> dict[str, Charges]:
    found = {"first charge": fleet.by_policy(policy)}
    if not first_only and fleet.scenarios.hints is not None and policy.charger.field is not None:
        found["health and gauge"] = fleet.by_policy(policy, known=True)
        known = trials.after_earlier_charges(policy, fleet, fleet.scenarios)
        found["three earlier"] = charge_all(policy, known, fleet.sensor_keys)
    return found


def show(title: str, scores: dict[str, PolicyScores]) -> None:
    def against(each: PolicyScores) -> list[str]:
        ratios = (each["weighted_loss_ratio"] or each["sei_ratio"]).values()
        return ["–" if ratio["mean"] is None else f"{ratio['mean'] - 1:+.2%}" for ratio in ratios]

    rows = [
        [
            name,
            f"{each['success_rate']:.2%}",
            each["broke_a_limit"],
            each["below_0_v"],
            f"{each['min_anode_potential_mv']:.1f}",
            "{mean:+.2f} ± {std:.2f}".format(**each["soc_error_points"]),
            each["sensor_faults"],
            *against(each),
            each["share_of_saving"] and f"{each['share_of_saving']:.0%}",
        ]
        for name, each in scores.items()
    ]
    header = ["", "Success", "Broke a limit", "Below 0 V", "Least mV", "SOC error", "Faults"]
    header += [*next(iter(scores.values()))["sei_ratio"], "Share won"]
    output.report({}, output.table(header, rows, title=title), as_json=False)


if __name__ == "__main__":
    main()
