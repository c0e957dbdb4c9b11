"""Train with the default settings for other physics, and score each policy on its own fleet.

`circuit` and `dissolution` are the model and the mechanism of the tutorials. Anything else names a cell.
"""

import argparse
import re
import sys
import types
from pathlib import Path

import numpy as np

import spmet_jax as sj
from spmet_agents import load_config, load_policy, train
from spmet_agents.evaluation import blocks
from spmet_agents.evaluation.fleet import Fleet
from spmet_agents.evaluation.scores import score_charger
from spmet_scripts import output, runtime

TUTORIALS = Path(__file__).parents[2] / "docs" / "tutorials"


def from_tutorial(page: str) -> sj.Cell:
    """Its `cell`, by running its code until that is defined."""
    module = sys.modules[page] = types.ModuleType(page)  # dataclasses look their module up
    text = (TUTORIALS / f"{page}.md").read_text("utf-8")
    for code in re.findall(r"^```\{code-cell\}[^\n]*\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        exec(re.sub(r"(?m)^(:tags:|sj\.tune_cpu).*", "", code), vars(module))
        if "cell" in vars(module):
            break
    return module.cell


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.any_cell", description=__doc__)
    parser.add_argument("cells", nargs="+")
    parser.add_argument("--fleet", type=int, default=4096)
    parser.add_argument("--out", type=Path, default=Path("runs/any-cell"))
    options = parser.parse_args()
    runtime.configure()
    blocks.ON_A_CPU = 128
    rows = []
    for name in options.cells:
        page = {"circuit": "model", "dissolution": "mechanism"}.get(name)
        cell = from_tutorial(page) if page else sj.load_cell(name)
        weights = {"sei": 1.0} | ({name: 1.0} if name in cell.mechanisms else {})
        config = load_config(task={"reward": {"mechanisms": weights}})
        run = train(config, options.out / Path(name).stem, cell, say=output.note)
        policy = load_policy(run.path, model=cell.model)
        fleet = Fleet(policy.charger, options.fleet)
        for known in (False, True):
            charges = fleet.by_policy(policy, known=known)
            scores, kind = score_charger(charges, fleet.roomy), "known" if known else "first charge"
            figures = (
                f"{np.mean(charges.outcome.violations == 0):.2%}",
                scores["below_0_v"],
                scores["sensor_faults"],
            )
            rows.append([f"{Path(name).stem}, {kind}", *figures, f"{scores['success_rate']:.1%}"])
            output.note(str(rows[-1]))
    output.report(
        {}, output.table(["", "Within limits", "Below 0 V", "Faults", "Success"], rows), as_json=False
    )


if __name__ == "__main__":
    main()
