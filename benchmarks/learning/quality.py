"""Score every seed of some runs against the planner: on a fresh cell, and on the fleet."""

import argparse
import copy
import json
from pathlib import Path

import numpy as np

from spmet_agents import load_policy, open_run
from spmet_agents.evaluation.fleet import Fleet
from spmet_agents.evaluation.scores import Scores, breakdown, score
from spmet_agents.evaluation.sweep import sweep
from spmet_agents.policy import Policy
from spmet_jax.charging.baselines import BASELINES
from spmet_jax.formats.atomic import write_text
from spmet_scripts import output, runtime

DEADLINES = 5 * np.round(np.linspace(45 * 60, 120 * 60, 40) / 5)  # s


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.quality", description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path, help="run folders or policy files of one task")
    parser.add_argument("--fleet", type=int, default=4096)
    parser.add_argument("--planned", type=int, default=256)
    parser.add_argument("--out", type=Path, default=Path("runs/quality.json"))
    options = parser.parse_args()
    runtime.configure()
    places = [place for run in options.runs for place in (open_run(run).folders if run.is_dir() else [run])]
    policies = {str(place): load_policy(place) for place in places}
    first = next(iter(policies))
    policies["no learning: always wait"] = always_waiting(policies[first])

    swept = sweep(list(policies.values()), DEADLINES, optimal=True)
    pairs = zip(policies, swept.policies, strict=True)
    results = {"fresh": {name: score(own, swept.others, swept.feasible) for name, own in pairs}}
    show("Fresh cell, 45 min to 2 h", results["fresh"])

    fleet = Fleet(policies[first].charger, options.fleet)
    others = {name: fleet.by_baseline(name) for name in BASELINES}
    others["optimal"] = fleet.by_planner(options.planned)
    policies[f"{first}, no filter"] = policies[first].without_filter()
    outcomes = {name: fleet.by_policy(policy) for name, policy in policies.items()} | {
        name: others[name] for name in BASELINES
    }
    results["fleet"] = {name: score(own, others, fleet.feasible) for name, own in outcomes.items()}
    show(f"Fleet of {options.fleet}", results["fleet"])
    for quantity, groups in breakdown(fleet, outcomes[first], others).items():
        results[quantity] = groups
        show(f"{first} by {quantity}", groups)
    write_text(options.out, json.dumps(results, indent=1) + "\n")


def always_waiting(policy: Policy) -> Policy:
    """The action −1 at every decision: what the charger achieves with no learning at all."""
    actor = copy.deepcopy(policy.actor)
    last = actor.body.last
    assert last.bias is not None
    last.kernel[...], last.bias[...] = 0 * last.kernel[...], 0 * last.bias[...] - 20
    return Policy(actor, policy.charger)


def show(title: str, scores: dict[str, Scores]) -> None:
    def excess(ratio: Scores) -> str | None:
        return ratio["mean"] and f"{ratio['mean'] - 1:+.2%} (at most {ratio['max'] - 1:+.1%})"

    counts = ("feasible", "succeeded", "missed_target", "broke_a_limit")
    methods = list(next(iter(scores.values()))["sei_ratio"])
    rows = [
        [
            name,
            *(each[count] for count in counts),
            f"{each['min_anode_potential_mv']:.1f}",
            *(excess(each["sei_ratio"][method]) for method in methods),
        ]
        for name, each in scores.items()
    ]
    output.report({}, output.table(["", *counts, "least mV", *methods], rows, title=title), "", as_json=False)


if __name__ == "__main__":
    main()
