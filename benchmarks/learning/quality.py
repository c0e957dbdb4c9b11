"""Score every seed of some runs against the planner and the charger alone, on the fleet.

The charger has real sensors, no gauge and no earlier estimate. The JSON file also counts the charges that
went below 0 V, and breaks the scores down by deadline, health and ambient temperature.
"""

import argparse
import json
from pathlib import Path

from spmet_agents import load_policy, open_run
from spmet_agents.evaluation.comparison import Comparison
from spmet_agents.evaluation.fleet import Fleet
from spmet_agents.evaluation.scores import Scores
from spmet_jax.formats.atomic import write_text
from spmet_scripts import output, runtime


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.quality", description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path, help="run folders or policy files of one task")
    parser.add_argument("--fleet", type=int, default=4096)
    parser.add_argument("--planned", type=int, default=256)
    parser.add_argument("--out", type=Path, default=Path("runs/quality.json"))
    options = parser.parse_args()
    runtime.configure()
    places = [place for run in options.runs for place in (open_run(run).folders if run.is_dir() else [run])]
    first = load_policy(places[0])
    fleet = Fleet(first.charger, options.fleet)
    comparison = Comparison.run(first, fleet, options.planned, baselines=("wait-cc",))
    results = {"no network": comparison.score(comparison.no_network)}
    for place in places:
        name, policy = str(place), load_policy(place)
        charges = fleet.by_policy(policy)
        results[name] = comparison.score(charges) | {"by": comparison.breakdown(charges)}
        results[f"{name}, no filter"] = comparison.score(fleet.by_policy(policy.without_filter()))
        write_text(options.out, json.dumps(results, indent=1) + "\n")
    show(f"Fleet of {options.fleet}", results)


def show(title: str, scores: dict[str, Scores]) -> None:
    methods = list(next(iter(scores.values()))["sei_ratio"])
    rows = [
        [
            name,
            f"{each['success_rate']:.2%}",
            each["broke_a_limit"],
            f"{each['min_anode_potential_mv']:.1f}",
            "{mean:+.2f} ± {std:.2f}".format(**each["soc_error_points"]),
            f"{each['filtered_step_share']:.2%}",
            each["variation_ratio"] and f"{each['variation_ratio']:.2f}",
            *(f"{each['sei_ratio'][method]['mean'] - 1:+.2%}" for method in methods),
        ]
        for name, each in scores.items()
    ]
    header = ["", "Success", "Broke a limit", "Least mV", "SOC error", "Filtered", "Variation", *methods]
    output.report({}, output.table(header, rows, title=title), as_json=False)


if __name__ == "__main__":
    main()
