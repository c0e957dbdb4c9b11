"""Hold runs of the `paper` preset against the paper's claims."""

import argparse
from pathlib import Path

import numpy as np

from spmet_agents import load_policy, open_run
from spmet_agents.evaluation.rivals import NO_NETWORK
from spmet_agents.evaluation.scores import score
from spmet_agents.evaluation.standard import Standard
from spmet_agents.evaluation.sweep import Sweep, sweep
from spmet_agents.job.history import Row, read_history
from spmet_jax.units import MILLIAMP_HOUR
from spmet_scripts import output, runtime
from spmet_scripts.figures import plotting


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.paper", description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path)
    parser.add_argument("--plot", type=Path, default=Path("runs/paper.png"))
    options = parser.parse_args()
    runtime.configure()
    folders = {}
    for run in map(open_run, options.runs):
        her = "HER" if run.config.sac.hindsight_goals else "no HER"
        folders |= {
            f"{her}, seed {seed}": folder for seed, folder in zip(run.seeds, run.folders, strict=True)
        }
    policies = [load_policy(folder) for folder in folders.values()]
    histories = {name: read_history(folder) for name, folder in folders.items()}
    swept = sweep(policies, Standard.of(policies[0].charger).spread(40, 0.0), optimal=True)

    others = {name: rival.outcome for name, rival in swept.rivals.items() if name != NO_NETWORK}
    outcomes = {name: each.outcome for name, each in zip(folders, swept.policies, strict=True)} | others
    rows = []
    for name, outcome in outcomes.items():
        scores = score(outcome, others, swept.feasible)
        ratios = [np.mean((outcome.sei_loss / other.sei_loss)[swept.feasible]) for other in others.values()]
        lower = np.sum((outcome.sei_loss < others["cc"].sei_loss)[swept.feasible])
        rows.append(
            [name, scores["feasible"], scores["succeeded"], lower, *(f"{each:.3f}" for each in ratios)]
        )
    header = ["", "Feasible", "Safe and on target", "Less SEI than CC", *(f"SEI / {m}" for m in others)]
    returns = [
        [name, *(f"{row['return_mean']:.0f}" for row in history)] for name, history in histories.items()
    ]
    episodes = [f"{row['episodes']:.0f}" for row in next(iter(histories.values()))]
    views = output.table(header, rows), output.table(["Return at episode", *episodes], returns)
    output.report(
        {}, *views, f"Shortest safe deadline: {swept.shortest_deadline / 60:.1f} min", as_json=False
    )
    draw(histories, swept, options.plot)


def draw(histories: dict[str, list[Row]], swept: Sweep, path: Path) -> None:
    with plotting.style():
        figure, axes = plotting.subplots(1, 3, panel=(3.6, 3.0))
        learning, sei, violations = axes[0]
        lines = [(plotting.method_line(name), swept.rivals[name].outcome) for name in ("cc", "optimal")]
        for (name, rows), charges in zip(histories.items(), swept.policies, strict=True):
            line = {
                "color": "#777777" if name.startswith("no") else plotting.COLOURS["policy"],
                "label": name,
            }
            episodes, mean, low, high = (
                [row[key] for row in rows] for key in ("episodes", "return_mean", "return_min", "return_max")
            )
            learning.plot(episodes, mean, color=line["color"])
            learning.fill_between(episodes, low, high, color=line["color"], alpha=0.12, linewidth=0)
            lines.append((line, charges.outcome))
        for line, outcome in lines:
            sei.plot(swept.deadlines / 60, outcome.sei_loss / MILLIAMP_HOUR, **line)
            violations.plot(swept.deadlines / 60, outcome.violations, color=line["color"])
        learning.set(title="Return: mean and range over 30 deadlines", xlabel="Episodes")
        sei.set(title="SEI, mAh", xlabel="Deadline, min")
        violations.set(title="5 s steps past a limit", xlabel="Deadline, min")
        for panel in (sei, violations):
            panel.axvspan(
                swept.deadlines[0] / 60,
                max(swept.shortest_deadline, swept.deadlines[0]) / 60,
                color="#E4E4E4",
                zorder=0,
            )
        figure.legend(loc="outside upper center", ncols=len(lines))
        plotting.save(figure, path)


if __name__ == "__main__":
    main()
